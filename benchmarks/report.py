"""The report's size, and its time beside `summarize`: python benchmarks/report.py [ITEMS ...]

Each problem has 32 independent runs of 40 clusters, 10 columns, a map and an annotation.
"""

import os
import sys
import tempfile
import time

import numpy as np

import jaxclust as jc


def measure(n: int, path: str) -> None:
    raw, truth = jc.simulate_draws(n_draws=32, n_items=n, n_clusters=40)
    rng, draws = np.random.default_rng(0), jc.Draws(raw, independent=True)
    data = rng.normal(size=(n, 10)) + 3 * rng.normal(size=(40, 10))[truth]
    halves = jc.compare_halves(truth, draws)
    jc.summarize(truth, draws)  # compiles
    start = time.perf_counter()
    jc.summarize(truth, draws)
    middle = time.perf_counter()
    more = {"data": data, "coordinates": data[:, :2], "annotation": truth // 4}
    jc.write_report(path, truth, draws, chains=halves, **more)
    seconds = time.perf_counter() - middle
    size, ratio = os.path.getsize(path) / 1e6, seconds / (middle - start)
    print(f"{n:,} items: {size:.2f} MB, {seconds:.2f} s, {ratio:.1f} times summarize")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for items in sys.argv[1:] or ["1000", "30000", "1000000"]:
            measure(int(items), os.path.join(folder, "report.html"))
