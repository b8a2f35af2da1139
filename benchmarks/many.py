"""`estimate_many` against a loop over salso, on problems of 400 items x 500 draws.

Usage: python benchmarks/many.py [PROBLEMS]
"""

import sys
import time

import numpy as np
from peer import run_salso

import jaxclust as jc


def main(count: int) -> None:
    problems = [
        jc.simulate_draws(n_items=400, n_clusters=8, separation=3 + i % 3, seed=i)[0]
        for i in range(count)
    ]
    jc.estimate(problems[0])
    for effort, settings in [("default", "default"), ("quick", "lean")]:
        started = time.perf_counter()
        fits = jc.estimate_many(problems, effort=effort)
        ours = time.perf_counter() - started
        runs = [run_salso(draws, "pear", settings) for draws in problems]
        theirs = sum(run["seconds"] for run in runs)  # without starting R
        gaps = [
            fit.expected_loss - jc.expected_loss(run["labels"], draws)
            for fit, run, draws in zip(fits, runs, problems, strict=True)
        ]
        print(
            f"{effort}: {ours:.2f} s; salso ({settings}) {theirs:.2f} s, {theirs / ours:.1f} times "
            f"as long. Our loss less salso's: mean {np.mean(gaps):+.1e}, worst {max(gaps):+.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
