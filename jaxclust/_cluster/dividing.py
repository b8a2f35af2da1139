"""Divide or join clusters by their places alone, to reach a number that was asked for."""

import numpy as np

from jaxclust._cluster.cells import sums_by
from jaxclust._draws import by_size
from jaxclust._search.hierarchy.tree import Tree
from jaxclust._uncertainty.items.cluster_tree import linkage_of


def joined(
    labels: np.ndarray, places: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """(n,) `labels`, joined by Ward's rule on the resampled `places` into at most `n_clusters`.

    >>> joined(np.arange(3), np.array([[0.0], [99], [1]]), 2, np.random.default_rng(0)).tolist()
    [0, 1, 0]
    """
    labels, weights = by_size(labels), rng.exponential(size=len(labels))
    counts = np.bincount(labels, weights)
    if (k := len(counts)) <= n_clusters:
        return labels
    means = sums_by(places * weights[:, None], labels, k) / counts[:, None]
    return Tree(linkage_of(1 - np.eye(k), counts, means)).cut(n_clusters)[labels]


def divided(
    labels: np.ndarray, places: np.ndarray, n_clusters: int, rng: np.random.Generator | None = None
) -> np.ndarray:
    """(n,) labels by size, after the widest cluster has been halved until there are `n_clusters`.

    A cluster is cut at its mean, across its first principal axis in the (n, d) `places`. Equal
    rows stay together, so there may be fewer clusters than were asked for. With `rng`, the
    cluster and its axis are chosen on resampled rows, as one run of many would choose them.

    >>> divided(np.array([0, 0, 0, 0, 1]), np.array([[0.0], [0], [1], [5], [90]]), 3).tolist()
    [0, 0, 0, 1, 2]
    """
    labels = labels.astype(np.int32)
    members = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
    weights = np.ones(len(labels)) if rng is None else rng.exponential(size=len(labels))
    widths = [_sum_of_squares(places[rows], weights[rows]) for rows in members]
    while len(members) < n_clusters and max(widths) > 0:
        k = int(np.argmax(widths))
        rows, is_far = members[k], _far_side(places[members[k]], weights[members[k]])
        labels[rows[is_far]] = len(members)
        members[k] = rows[~is_far]
        members.append(rows[is_far])
        widths[k] = _sum_of_squares(places[members[k]], weights[members[k]])
        widths.append(_sum_of_squares(places[members[-1]], weights[members[-1]]))
    return by_size(labels)


def _centred(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    shifted = places.astype(float) - places[0]  # so that equal rows give exactly 0
    return shifted - np.average(shifted, axis=0, weights=weights)


def _sum_of_squares(places: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ (_centred(places, weights) ** 2).sum(axis=1))


def _far_side(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(n,) whether each row is beyond the mean. Of rows that differ, some are and some are not."""
    centred = _centred(places, weights)
    return (centred * np.linalg.eigh(centred.T * weights @ centred)[1][:, -1]).sum(axis=1) > 0
