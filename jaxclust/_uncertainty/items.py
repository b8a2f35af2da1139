"""How each item stands to each cluster."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._kernels.contingency import Cells, cell_blocks
from jaxclust._kernels.lookups import Entries, add_rows
from jaxclust._memory import require
from jaxclust._uncertainty.clusters import held_sizes
from jaxclust._uncertainty.subject import Subject


def stands_for(found: Cells) -> tuple[Cells, np.ndarray]:
    """The largest cells of each cluster of each draw, and for each how many tie for that."""
    new = found.opens_row()
    row = np.cumsum(new) - 1
    largest = found.size == np.maximum.reduceat(found.size, np.flatnonzero(new))[row]
    return Cells(*(part[largest] for part in found)), np.bincount(row[largest])[row[largest]]


def _zeros(subject: Subject, memory_limit: float | None, what: str) -> np.ndarray:
    n, k = len(subject.labels), subject.n_clusters
    fix = "`summarize` gives each item's confidence and runner-up without it."
    require(8 * n * k, memory_limit, f"The {n:,} x {k:,} array of {what}", fix)
    return np.zeros((n, k))


def membership(labels: Any, draws: Any, *, memory_limit: float | None = None) -> np.ndarray:
    """The probability that each item belongs to each cluster of a clustering.

    In each draw, every cluster stands for the cluster of `labels` with which it shares most items
    (ties split evenly). Entry (i, k) is the weighted share of the draws holding item i in which its
    cluster stands for k. An item's confidence is its entry for its own cluster.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.
        memory_limit: The most bytes that the result may take; by default half of the machine's.

    Returns:
        (n, K) rows that sum to 1. Items are in the order of `draws`, and clusters in the sorted
        order of their labels.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> membership([0, 0, 1, 1, 1], draws)[1:4].tolist()
    [[1.0, 0.0], [0.25, 0.75], [0.0, 1.0]]
    """
    subject = Subject.of(labels, draws)
    out, draws = _zeros(subject, memory_limit, "memberships"), subject.draws

    def parts() -> Iterator[Entries]:
        for rows, found in cell_blocks(subject.labels, draws):
            largest, ties = stands_for(found)
            yield Entries.of(draws, rows, largest, draws.weights[rows][largest.draw] / ties)

    add_rows(out, parts(), draws)
    out /= out.sum(axis=1, keepdims=True)
    return out


def item_similarity(labels: Any, draws: Any, *, memory_limit: float | None = None) -> np.ndarray:
    """Each item's mean posterior similarity to the other items of each cluster.

    Entry (i, k) is the mean of PSM[i, j] over the items j of cluster k other than i, and 1 if i is
    alone in k. With absent items, a pair counts by the weight of the draws that hold both.

    The arguments and the shape, (n, K), are those of `membership`.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> item_similarity([0, 0, 1, 1, 1], draws)[1:4].tolist()
    [[1.0, 0.08333333333333333], [0.25, 0.75], [0.0, 0.875]]
    """
    subject = Subject.of(labels, draws)
    out, draws = _zeros(subject, memory_limit, "similarities"), subject.draws
    k = subject.n_clusters
    held = np.zeros((draws.n_draws if draws.has_missing else 0, k), np.int32)

    def parts() -> Iterator[Entries]:
        for rows, found in cell_blocks(subject.labels, draws):
            if draws.has_missing:
                held[rows] = held_sizes(found, len(rows), k)
            yield Entries.of(draws, rows, found, draws.weights[rows][found.draw] * found.size)

    add_rows(out, parts(), draws)
    weighted = draws.weights[:, None] * held if draws.has_missing else subject.sizes[None]
    for items in spans(len(out), 2**21 // max(k, len(weighted))):
        size = items.stop - items.start
        if draws.has_missing:
            present = (draws.block(items=items) >= 0).T.astype(float)
            itself = present @ draws.weights
        else:
            present, itself = np.ones((size, 1)), np.ones(size)
        together, pairs, own = out[items], present @ weighted, (range(size), subject.labels[items])
        together[own] -= itself
        pairs[own] -= itself
        met = pairs > 1e-9 * itself[:, None]  # less than that is left by rounding
        together[...] = np.clip(np.divide(together, pairs, np.zeros_like(pairs), where=met), 0, 1)
    alone = np.flatnonzero(subject.sizes[subject.labels] == 1)
    out[alone, subject.labels[alone]] = 1
    return out
