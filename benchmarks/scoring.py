"""Time `adjusted_rand` against a scikit-learn loop, and the dense PSM against `salso::psm`.

Usage: python benchmarks/scoring.py [--indices DRAWS.npz] [--psm DRAWS.npz]

Without files it simulates 500 draws, of 50,000 and of 10,000 items. Our times run from a NumPy
array to the result: cold is the first call, compiling included, and warm the best of three more.
It exits with 1 if the warm `adjusted_rand` is not 30 times faster, or the warm PSM is slower.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from peer import run_salso
from sklearn.metrics import adjusted_rand_score

import jaxclust as jc


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def report(title: str, ours: Callable[[], Any], peer: str, theirs: float, target: float) -> bool:
    """Time `ours`, print it beside the peer's time, and say whether the ratio meets `target`."""
    cold, warm = seconds(ours), min(seconds(ours) for _ in range(3))
    print(
        f"{title}: {warm:.3f} s warm, {cold:.3f} s cold; {peer} {theirs:.3f} s; "
        f"{theirs / warm:.1f} times faster warm (target {target:g})"
    )
    return theirs / warm >= target


def indices(draws: np.ndarray) -> bool:
    labels, want = draws[0], []
    theirs = seconds(lambda: want.extend(adjusted_rand_score(labels, draw) for draw in draws))
    title = "adjusted_rand, {:,} draws x {:,} items".format(*draws.shape)
    is_met = report(title, lambda: jc.adjusted_rand(labels, draws), "scikit-learn", theirs, 30)
    np.testing.assert_allclose(jc.adjusted_rand(labels, draws), want, rtol=0, atol=1e-10)
    return is_met


def matrix(draws: np.ndarray) -> bool:
    salso = run_salso(draws, "psm", "default")
    if "failed" in salso:
        sys.exit(f"salso failed: {salso['failed']}")
    title = "dense PSM, {:,} draws x {:,} items".format(*draws.shape)
    return report(title, lambda: jc.psm(draws).dense(), "salso::psm", salso["seconds"], 1)


def load(path: str | None, n_items: int) -> np.ndarray:
    return np.load(path)["draws"] if path else jc.simulate_draws(n_items=n_items, n_draws=500)[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--indices", metavar="DRAWS.npz", help="the draws for adjusted_rand")
    parser.add_argument("--psm", metavar="DRAWS.npz", help="the draws for the dense PSM")
    args = parser.parse_args()
    # salso goes first: a process should not fork once JAX has started its threads.
    met = [matrix(load(args.psm, 10_000)), indices(load(args.indices, 50_000))]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
