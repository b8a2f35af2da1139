"""Time courses: section 6 of Smith, Anderson and Liverani, their size, and a yeast cell cycle.

python benchmarks/time_courses.py outliers
python benchmarks/time_courses.py size [--items 22000]   (exits with 1 past 120 s or 2 GB)
python benchmarks/time_courses.py yeast --table spellman_cell_cycle.csv.gz
"""

import argparse
import itertools
import resource
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

import jaxclust as jc
from jaxclust import models

FAMILIES = {"fixed": models.Regression, "proportional": models.ProportionalRegression}
TIMES = np.arange(26.0, 75, 4)
SHAPES = RATES = np.geomspace(0.01, 1, 6)
PARTITIONS = {
    (1, 1, 0, 0, 0, 0, 2): "right",
    (1, 1, 0, 0, 0, 0, 1): "outliers joined",
    (0, 0, 0, 0, 0, 0, 0): "one cluster",
}


def outliers() -> None:
    """Each setting gets data of its own, which the two models share."""
    rng = np.random.default_rng(0)
    for title, shrinkages in (
        ("1 to 10", np.geomspace(1, 10, 6)),
        ("0.1 to 1", np.geomspace(0.1, 1, 6)),
    ):
        found: dict[str, Counter[str]] = {name: Counter() for name in FAMILIES}
        for g, a, b in itertools.product(shrinkages, SHAPES, RATES):
            data = rng.normal([-1000, -1000, 0, 0, 0, 0, 1000], 0.05**0.5)
            for name, family in FAMILIES.items():
                tree = models.agglomerate(data, family([[1]], shape=a, rate=b, shrinkage=g))
                found[name][PARTITIONS.get(tuple(tree.labels), "other")] += 1
        for name, counts in found.items():
            print(f"6.1, g from {title}, {name}: {dict(counts)}")

    basis = models.fourier_basis(TIMES, 6)
    for title, low, high in (("1 to 1000", 1, 1000), ("0.001 to 1", 0.001, 1)):
        for variance in 10.0 ** np.arange(1, 7):
            joined: Counter[str] = Counter()
            for g, a, b in itertools.product(np.geomspace(low, high, 12), SHAPES, RATES):
                curve = basis @ rng.normal(0, variance**0.5, basis.shape[1])
                data = rng.normal(np.outer([1, 0, 0, 0, 0, 0, -1], curve))
                for name, family in FAMILIES.items():
                    tree = models.agglomerate(data, family(basis, shape=a, rate=b, shrinkage=g))
                    joined[f"{name}, first"] += int(set(tree.merges[0]) == {0, 6})
                    joined[f"{name}, best"] += int(tree.labels[0] == tree.labels[6])
            print(f"6.2, g from {title}, variance {variance:g}, of 432: {dict(joined)}")


def size(n: int) -> bool:
    """Forty curves with noise of their own, and half the profiles flat."""
    rng = np.random.default_rng(0)
    curves = rng.normal(0, 0.5, (41, 7)) @ models.fourier_basis(TIMES, 3).T
    curves[0] = 0
    truth = rng.integers(1, 41, n) * (rng.random(n) < 0.5)
    data = rng.normal(curves[truth], rng.uniform(0.2, 0.4, 41)[truth, None])
    began = time.perf_counter()
    tree = models.agglomerate(data, models.ProportionalRegression(models.fourier_basis(TIMES, 6)))
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"{tree}: {seconds:.1f} s, peak {peak / 1e9:.2f} GB")
    print(f"ARI {jc.adjusted_rand(tree.labels, truth):.3f} with the 41 true clusters")
    return seconds <= 120 and peak <= 2e9


def yeast(path: str) -> None:
    """The complete rows of the alpha series, judged on the genes that have a phase."""
    table = pd.read_csv(path, index_col=0)
    series = table.filter(like="alpha").dropna()
    phases = table["class"][series.index]
    known, times = phases.notna().to_numpy(), [float(name[5:]) for name in series.columns]
    truth, raw = phases[known].to_numpy(str), series.to_numpy()
    shapes = (raw - raw.mean(axis=1, keepdims=True)) / raw.std(axis=1, keepdims=True)
    print(f"{len(raw)} genes, {known.sum()} with a phase")

    def show(title: str, labels: np.ndarray, judged: np.ndarray) -> None:
        purity = pd.crosstab(judged, truth).max(axis=1).sum() / len(truth)
        ari = jc.adjusted_rand(judged, truth)
        print(f"{title}: {labels.max() + 1} clusters, ARI {ari:.3f}, purity {purity:.2f}")

    basis = models.spline_basis(times)
    for title, data, judged in (
        ("all, log ratios", raw, known),
        ("all, standardised", shapes, known),
        ("phased, standardised", shapes[known], slice(None)),
    ):
        for name, family in FAMILIES.items():
            labels = models.agglomerate(data, family(basis)).labels
            show(f"{title}, {name}", labels, labels[judged])
        labels = KMeans(labels.max() + 1, n_init=3, random_state=0).fit_predict(data)
        show(f"{title}, k-means with as many", labels, labels[judged])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("outliers", "size", "yeast"))
    parser.add_argument("--items", type=int, default=22_000)
    parser.add_argument("--table", default="spellman_cell_cycle.csv.gz")
    args = parser.parse_args()
    if args.study == "size":
        sys.exit(not size(args.items))
    outliers() if args.study == "outliers" else yeast(args.table)
