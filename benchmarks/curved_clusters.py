"""b-DBSCAN beside scikit-learn, after sections 5 and 6 of Argiento, Cremaschi and Guglielmi.

python benchmarks/curved_clusters.py [--sets 5]          (exits with 1 if an ARI is below 0.9)
python benchmarks/curved_clusters.py --cell-cycle cho_cell_cycle.csv [--seeds 3]
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.stats import zscore
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.metrics import silhouette_samples

import jaxclust as jc
from jaxclust import models, priors

LINKAGES = ("single", "complete", "average")
RUN = {"burn_in": 500, "thin": 4, "n_draws": 125}


def blob_and_arc(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    angles = rng.uniform(-np.pi / 2, np.pi / 2, 650)
    arc = rng.normal(np.column_stack([np.cos(angles), np.sin(angles)]), 0.1)
    return np.vstack([rng.normal(0, 0.2, (350, 2)), arc]), np.repeat([0, 1], [350, 650])


def binder(draws: jc.Draws) -> np.ndarray:
    return jc.estimate(draws, "binder", effort="quick").labels


def simulated(n_sets: int) -> bool:
    family = models.Full(mean=0, shrinkage=0.001, df=10, scale=0.1)
    prior = priors.DirichletProcess(priors.Gamma(11**2 / 4, 11 / 4))
    scores = defaultdict(list)
    for seed in range(n_sets):
        data, truth = blob_and_arc(seed)
        paper, own = models.sample(data, family, prior, **RUN), models.sample(data, **RUN)
        tree = models.ComponentTree(paper, strays=0)
        found = {
            f"kl, {rule}": binder(tree.merge(rule))
            for rule in ("stability", "silhouette", "predictive")
        }
        found["unmerged"] = binder(paper)
        for distance in ("hellinger", "l2"):
            found[f"{distance}, stability"] = binder(
                models.ComponentTree(paper, distance, strays=0).merge()
            )
        for strays in (0, 0.05):
            merged = models.ComponentTree(own, strays=strays).merge()
            found[f"default priors, strays {strays}"] = binder(merged)
        found["DBSCAN(0.1, 6)"] = DBSCAN(0.1, min_samples=6).fit_predict(data)
        found["DBSCAN(0.075, 1)"] = DBSCAN(0.075, min_samples=1).fit_predict(data)
        for name, labels in found.items():
            scores[name].append((jc.adjusted_rand(labels, truth), labels.max() + 1))
        for name in ("k-means", *LINKAGES):  # given the truth, to choose K by
            each = [(jc.adjusted_rand(heuristic(name, k, data), truth), k) for k in (2, 3, 4)]
            scores[f"{name}, best K of 2 to 4"].append(max(each))
    for name, rows in scores.items():
        aris, counts = np.transpose(rows)
        print(
            f"{name:32} ARI {aris.mean():.3f} ({aris.min():.3f} to {aris.max():.3f}), "
            f"{counts.min():.0f} to {counts.max():.0f} clusters"
        )
    return min(scores["kl, stability"])[0] >= 0.9


def heuristic(name: str, k: int, data: np.ndarray) -> np.ndarray:
    if name == "k-means":
        return KMeans(k, n_init=10, random_state=0).fit_predict(data)
    return AgglomerativeClustering(k, linkage=name).fit_predict(data)


def widths(data: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """The mean silhouette over items, and the mean of each cluster's mean."""
    if len(clusters := np.unique(labels)) == 1:
        return np.nan, np.nan
    each = silhouette_samples(data, labels)
    return each.mean(), np.mean([each[labels == k].mean() for k in clusters])


def readings(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Ways to take the paper's data from a file whose rows are standardised over all 17 times."""
    found = {"all times": table.loc[:, "t0":"t160"].to_numpy()}
    for first, last in [(0, 80), (80, 160)]:
        data = table.loc[:, f"t{first}" : f"t{last}"].to_numpy()
        found[f"{first} to {last}, as in the file"] = data
        found[f"{first} to {last}, standardised again"] = zscore(data, axis=1, ddof=1)
    return found


def conventions(table: pd.DataFrame) -> None:
    """The three printed silhouettes that owe nothing to the model."""
    print("The phases; the best peer with 5 clusters; with 8. Printed: 0.129 0.259 0.187")
    for name, data in readings(table).items():
        found = [widths(data, table["class"].to_numpy())]
        for k in (5, 8):
            peers = [widths(data, heuristic(peer, k, data)) for peer in ("k-means", *LINKAGES)]
            found.append(np.max(peers, axis=0))
        items, clusters = (" ".join(f"{x:.3f}" for x in row) for row in np.transpose(found))
        print(f"{name:32} over items {items}, over clusters {clusters}")


def cell_cycle(data: np.ndarray, phases: np.ndarray, n_seeds: int) -> None:
    family = models.Spherical(mean=0, shrinkage=0.01, shape=2.1, rate=0.11)
    prior = priors.DirichletProcess(priors.Gamma(2, 0.01))
    choices = {f"log(1 + epsilon) {x}": np.expm1(x) for x in (0, 2.3, 2.4, 2.8)}
    choices |= {f"printed {x}, summed KL": np.expm1(x) / 2 for x in (2.8, 3.15)}
    results = defaultdict(list)
    for seed in range(n_seeds):
        posterior = models.sample(data, family, prior, seed=seed)
        for strays in (0, 0.05):
            tree = models.ComponentTree(posterior, strays=strays)
            peaks = tree.predictive_index()[:, [1, 2, 3, 5, 7]].sum(axis=1)  # times 10-12, 14, 16
            for title, epsilon in (choices | {"predictive": tree.grid[peaks.argmin()]}).items():
                merged = tree.merge(epsilon)
                for method in ("greedy", "draws"):
                    fit = jc.estimate(merged, "binder", method=method, effort="quick")
                    ari = jc.adjusted_rand(fit, phases)
                    row = np.log1p(epsilon), fit.n_clusters, *widths(data, fit.labels), ari
                    results[f"strays {strays}, {title}, {method}"].append(row)
    print("The ranges of log(1 + epsilon), clusters, silhouette over items, over clusters, ARI")
    for title, rows in results.items():
        ranges = (f"{min(values):.3g} to {max(values):.3g}" for values in zip(*rows, strict=True))
        print(f"{title:48}", *(f"{text:20}" for text in ranges))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=5, help="simulated data sets")
    parser.add_argument("--cell-cycle", help="the table of genes, in place of the simulation")
    parser.add_argument("--seeds", type=int, default=3, help="runs of the sampler on that table")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "No epsilon gives")
    if args.cell_cycle:
        conventions(genes := pd.read_csv(args.cell_cycle, index_col=0))
        for name in ("80 to 160, as in the file", "80 to 160, standardised again"):
            print(f"\n{name}")
            cell_cycle(readings(genes)[name], genes["class"].to_numpy(), args.seeds)
    else:
        sys.exit(not simulated(args.sets))
