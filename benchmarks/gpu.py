"""Check that a GPU gives the CPU's results, and print both times.

    python benchmarks/gpu.py [--items 1000000] [--draws 500] [--minutes 7] [--only WORD ...]

Install jaxclust[cuda] first. Each job runs twice on each side, and the second, warm, time is shown.
No job starts once `--minutes` have passed. It exits with 1 if any result differs. With no GPU,
`--pretend` runs the GPU's kernels on the CPU, which checks the results and says nothing of speed.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from vmapped import small_problems

import jaxclust as jc
from jaxclust._core.kernels.passes import kernels
from jaxclust._runtime.devices import Devices, host_device


def close(ours: Any, theirs: Any) -> bool:
    return bool(np.allclose(ours, theirs, rtol=1e-10, atol=1e-12))


def as_good(ours: Any, theirs: Any) -> bool:
    """Devices round a search's prices differently, so it may end at another, close optimum."""
    return bool(np.abs(np.subtract(ours, theirs)).mean() < 1e-5)


def alike(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """A sampler's rounding differs between devices, so its runs do too."""
    return jc.adjusted_rand(ours, theirs) > 0.95


@partial(jax.jit, static_argnums=1)
def search_each(problems: jax.Array, k: int) -> jax.Array:
    return jax.vmap(partial(jc.ops.greedy, n_clusters=k, n_labels=k))(problems).expected_loss


def jobs(n: int, m: int) -> dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], bool]]]:
    """Each takes `devices`, and has a test of whether two results agree."""
    labels, truth = jc.simulate_draws(n_draws=m, n_items=n, n_clusters=20)
    draws, few = jc.Draws(labels), jc.Draws(labels[:, : n // 100])
    rng = np.random.default_rng(0)
    table = 6 * rng.normal(size=(20, 10))[truth[: n // 10]] + rng.normal(size=(n // 10, 10))
    small, tenth = small_problems(max(16, n // 1000)), draws.block(items=slice(n // 10))

    def searched(on: Any, problems: np.ndarray) -> np.ndarray:
        device = on.local[0] if isinstance(on, Devices) else on
        return np.asarray(search_each(jax.device_put(problems, device), int(problems.max()) + 1))

    def best(on: Any, loss: str = "pear", descent: str = "auto") -> jc.Estimate:
        return jc.estimate(draws, loss, method=jc.Greedy(descent=descent), devices=on)

    return {
        "estimate, PEAR": (lambda on: best(on).expected_loss, as_good),
        "estimate, VI": (lambda on: best(on, "vi").expected_loss, as_good),
        "estimate, host's descent": (lambda on: best(on, descent="host").labels, np.array_equal),
        f"ops.greedy, {n // 10:,} items": (lambda on: searched(on, tenth[None]), as_good),
        f"vmap of it, {len(small):,} problems": (lambda on: searched(on, small), as_good),
        "estimate_many of those": (
            lambda on: [fit.expected_loss for fit in jc.estimate_many(small, devices=on)],
            as_good,
        ),
        "score 10 candidates": (lambda on: jc.pear(labels[:10], draws, devices=on), close),
        f"dense PSM, {few.n_items:,} items": (lambda on: jc.psm(few, devices=on).dense(), close),
        "its product": (lambda on: jc.psm(few, devices=on) @ table[: few.n_items], close),
        "summarize": (lambda on: jc.summarize(truth, draws, devices=on).items.support, close),
        f"cluster, {len(table):,} rows": (lambda on: jc.cluster(table, devices=on).labels, alike),
    }


def warm(job: Callable[[Any], Any], devices: Any) -> tuple[Any, float]:
    job(devices)
    started = time.perf_counter()
    return job(devices), time.perf_counter() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=10**6)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--minutes", type=float, default=7)
    parser.add_argument("--only", nargs="+", default=[""], help="jobs with such a word")
    parser.add_argument("--pretend", action="store_true")
    args, started, agree = parser.parse_args(), time.perf_counter(), True
    gpu: Any = jax.devices()[0]
    if args.pretend:
        kernels.BY_PLATFORM["cpu"], gpu = kernels.ARRAYS, Devices((host_device(),))
    elif gpu.platform == "cpu":
        parser.error("JAX finds no GPU. Install jaxclust[cuda], or pass --pretend.")
    name = "pretend" if args.pretend else gpu.device_kind
    print(f"{args.draws:,} draws of {args.items:,} items, JAX {jax.__version__}")
    print(f"{'seconds':28}{'CPU':>8}  {name}")
    for title, (job, same) in jobs(args.items, args.draws).items():
        if not any(word in title for word in args.only):
            continue
        if time.perf_counter() - started > 60 * args.minutes:
            print(f"{title:28}not run: out of time")
            continue
        (ours, here), (theirs, there) = warm(job, host_device()), warm(job, gpu)
        agree &= (is_same := same(ours, theirs))
        verdict = "agrees" if is_same else "DIFFERS"
        print(f"{title:28}{here:8.2f}{there:9.2f}  {verdict}", flush=True)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
