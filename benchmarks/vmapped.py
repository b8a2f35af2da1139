"""`ops.greedy` and `estimate_many` against `estimate`.

    python benchmarks/vmapped.py speed [--problems 1000] [--earlier CHECKOUT]
    python benchmarks/vmapped.py quality [--seeds 0 12] [--kinds KIND ...] [--salso]

`speed` times small problems, warm: a loop, `estimate_many`, `vmap(ops.greedy)`, and the
`estimate_many` of an earlier checkout. `quality` takes the problems of quality.py. With `--salso`,
set RSCRIPT to the Rscript that has salso. It compiles for every problem, so it takes half an hour.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import jax
import numpy as np
from peer import run_salso

import jaxclust as jc


def small_problems(count: int) -> np.ndarray:
    """(count, 200, 100) draws, each numbered from 0."""
    simulate = partial(jc.simulate_draws, n_draws=200, n_items=100, n_clusters=5)
    return np.array(
        [jc.Draws(simulate(separation=3 + i % 3, seed=i)[0]).labels for i in range(count)]
    )


def timed(title: str, solve: Callable[[], list[float]]) -> np.ndarray:
    started, used = time.perf_counter(), time.process_time()
    losses = np.asarray(solve())
    wall, cpu = time.perf_counter() - started, time.process_time() - used
    print(f"{title:28}{wall:7.2f} s{cpu:7.2f} CPU s   mean loss {losses.mean():.8f}", flush=True)
    return losses


def speed(count: int, earlier: str | None, is_earlier: bool) -> None:
    problems = small_problems(count)
    jc.estimate_many(problems[:20])

    def many() -> list[float]:
        return [fit.expected_loss for fit in jc.estimate_many(problems)]

    if is_earlier:
        timed("estimate_many, earlier", many)
        return
    k = int(problems.max()) + 1
    search = jax.vmap(
        lambda d: jc.ops.greedy(d, n_clusters=k, n_labels=k, max_clusters=d.max() + 1)
    )
    compiled = jax.jit(search).lower(problems).compile()
    loop = timed("a loop over estimate", lambda: [jc.estimate(d).expected_loss for d in problems])
    timed("estimate_many, first call", many)
    others = {"estimate_many": many, "vmap(ops.greedy)": lambda: compiled(problems).expected_loss}
    for title, solve in others.items():
        excess = timed(title, solve) - loop
        print(
            f"{'':28}{(excess > 1e-6).sum()} worse than the loop, {(excess < -1e-6).sum()} better"
        )
    if earlier:
        again = [sys.executable, __file__, "speed", f"--problems={count}", "--is-earlier"]
        subprocess.run(again, env=os.environ | {"PYTHONPATH": earlier}, check=True)


def quality(seeds: range, kinds: list[str] | None, with_salso: bool) -> None:
    from problems import KINDS, problem

    over_estimate, over_salso = [], []
    for seed, kind in product(seeds, kinds or KINDS):
        draws = jc.Draws(problem(kind, seed))
        k = int(draws.n_labels.max())
        for loss in ("pear", "vi", "binder"):
            found = jc.ops.greedy(draws.labels, loss=loss, n_clusters=k, n_labels=k)
            ours = jc.expected_loss(np.asarray(found.labels), draws, loss)
            over_estimate.append(ours - jc.estimate(draws, loss).expected_loss)
            if with_salso:
                theirs = run_salso(draws.labels, loss, "lean")["labels"]
                over_salso.append(ours - jc.expected_loss(theirs, draws, loss))
            print(
                f"{kind}_{seed} {loss}: {over_estimate[-1]:+.1e} in {found.n_rounds} rounds",
                flush=True,
            )
        jax.clear_caches()
    close = np.less_equal(over_estimate, 1e-4)
    print(f"Within 1e-4 of estimate in {close.sum()} of {len(close)} cases")
    if with_salso:
        print(f"Our loss less lean salso's: mean {np.mean(over_salso):+.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "quality"])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--earlier", metavar="CHECKOUT")
    parser.add_argument("--is-earlier", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 12), metavar=("FROM", "TO"))
    parser.add_argument("--kinds", nargs="+", help="of problems.py; by default all")
    parser.add_argument("--salso", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.what == "speed":
        speed(args.problems, args.earlier, args.is_earlier)
    else:
        quality(range(*args.seeds), args.kinds, args.salso)


if __name__ == "__main__":
    main()
