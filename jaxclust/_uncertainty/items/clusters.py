"""How well each cluster holds together, and how close the clusters are to each other."""

from typing import Any

import numpy as np

from jaxclust._core.contingency import Cells, cell_blocks
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.items.gram import add_gram
from jaxclust._uncertainty.subject import Subject


def held_sizes(found: Cells, m: int, k: int) -> np.ndarray:
    """(m, K) items of each cluster that each draw holds."""
    return np.bincount(found.draw * k + found.cluster, found.size, m * k).reshape(m, k)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A share, at most 1. It is 0 where `below`, and so `above`, is."""
    return np.minimum(above / np.where(below > 0, below, 1), 1)


class ClusterScores:
    """Cohesion and stability, added up over blocks of draws."""

    def __init__(self, labels: np.ndarray) -> None:
        self._sizes = np.bincount(labels)
        self._sums = np.zeros((4, len(self._sizes)))

    def add(self, found: Cells, weights: np.ndarray) -> None:
        m, k = len(weights), len(self._sizes)
        held, cell = held_sizes(found, m, k), found.draw * k + found.cluster
        row = found.draw * (int(found.label.max()) + 1) + found.label
        union = held.ravel()[cell] + np.bincount(row, found.size)[row] - found.size
        best = np.zeros(m * k)
        np.maximum.at(best, cell, found.size / union)
        together = np.bincount(cell, found.size * (found.size - 1), m * k)
        for total, part in zip(
            self._sums, (together, held * (held - 1), best, held > 0), strict=True
        ):
            total += weights @ part.reshape(m, k)

    @property
    def cohesion(self) -> np.ndarray:
        return np.where(self._sizes == 1, 1.0, ratio(*self._sums[:2]))

    @property
    def stability(self) -> np.ndarray:
        return ratio(*self._sums[2:])


def block_means(
    groups: np.ndarray, draws: Draws, scores: ClusterScores | None = None
) -> np.ndarray:
    """(K, K) means of the PSM, diagonal included, over the blocks that (n,) `groups` cut it into.

    With absent items, a pair counts by the weight of the draws that hold both. `scores` is given
    the same cells.
    """
    sizes = np.bincount(groups).astype(float)
    k = len(sizes)
    out, pairs = np.zeros((k, k)), np.zeros((k, k) if draws.has_missing else 0)
    for rows, found in cell_blocks(groups, draws):
        add_gram(out, found, draws.weights[rows])
        if draws.has_missing:
            add_gram(pairs, found._replace(label=0 * found.label), draws.weights[rows])
        if scores is not None:
            scores.add(found, draws.weights[rows])
    for part in spans(k, 2**21 // k):
        out[part] = ratio(
            out[part], pairs[part] if draws.has_missing else sizes[part, None] * sizes
        )
    return out


def cluster_similarity(labels: Any, draws: Any, *, memory_limit: float | None = None) -> np.ndarray:
    """The mean posterior similarity between the items of each two clusters.

    Entry (k, l) is the mean of PSM[i, j] over the pairs of distinct items i in k and j in l, so the
    diagonal is the clusters' cohesion: 1 for a singleton. With absent items, a pair counts by the
    weight of the draws that hold both.

    The arguments are those of `membership`. The result is (K, K), in the labels' sorted order.

    >>> cluster_similarity([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 0, 1]]).tolist()
    [[1.0, 0.25], [0.25, 0.5]]
    """
    subject = Subject.of(labels, draws)
    k, fix = subject.n_clusters, "`summarize` gives its diagonal, the cohesion, without it."
    size = 8 * k * k * (1 + subject.draws.has_missing)
    require(size, memory_limit, f"The {k:,} x {k:,} array of similarities", fix)
    scores = ClusterScores(subject.labels)
    out = block_means(subject.labels, subject.draws, scores)
    np.fill_diagonal(out, scores.cohesion)
    return out
