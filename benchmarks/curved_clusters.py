"""b-DBSCAN beside scikit-learn, after sections 5 and 6 of Argiento, Cremaschi and Guglielmi.

python benchmarks/curved_clusters.py [--sets 5]          (exits with 1 if an ARI is below 0.9)
python benchmarks/curved_clusters.py --cell-cycle cho_cell_cycle.csv
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.metrics import silhouette_score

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
        tree = models.ComponentTree(paper)
        found = {
            f"kl, {rule}": binder(tree.merge(rule))
            for rule in ("stability", "silhouette", "predictive")
        }
        found["unmerged"] = binder(paper)
        for distance in ("hellinger", "l2"):
            found[f"{distance}, stability"] = binder(models.ComponentTree(paper, distance).merge())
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


def cell_cycle(path: str) -> None:
    table = pd.read_csv(path, index_col=0)
    data = table.loc[:, "t80":"t160"].to_numpy()
    data = (data - data.mean(axis=1, keepdims=True)) / data.std(axis=1, ddof=1, keepdims=True)
    family = models.Spherical(mean=0, shrinkage=0.01, shape=2.1, rate=0.11)
    posterior = models.sample(data, family, priors.DirichletProcess(priors.Gamma(2, 0.01)))
    tree = models.ComponentTree(posterior)

    def show(title: str, labels: np.ndarray) -> None:
        k = len(np.unique(labels))
        width = silhouette_score(data, labels) if k > 1 else np.nan
        ari = jc.adjusted_rand(labels, table["class"].to_numpy())
        print(f"{title:48} {k:2} clusters, silhouette {width:.3f}, ARI {ari:.3f}")

    peaks = tree.predictive_index()[:, [1, 2, 3, 5, 7]].sum(axis=1)  # times 10, 11, 12, 14 and 16
    choices = {"unmerged": 0, "predictive, at the peaks": tree.grid[peaks.argmin()]}
    choices |= {rule: rule for rule in ("predictive", "silhouette", "stability")}
    choices |= {"printed 2.8, mean KL": np.expm1(2.8)}
    choices |= {f"printed {x}, summed KL": np.expm1(x) / 2 for x in (2.8, 3.15)}
    for title, choice in choices.items():
        merged = tree.merge(choice)
        show(f"{title}, log(1 + epsilon) {np.log1p(merged.epsilon):.2f}", binder(merged))
    show("the phases", table["class"].to_numpy())
    for name in ("k-means", *LINKAGES):
        show(name, heuristic(name, 8, data))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=5, help="simulated data sets")
    parser.add_argument("--cell-cycle", help="the table of genes, in place of the simulation")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "No epsilon gives")
    if args.cell_cycle:
        cell_cycle(args.cell_cycle)
    else:
        sys.exit(not simulated(args.sets))
