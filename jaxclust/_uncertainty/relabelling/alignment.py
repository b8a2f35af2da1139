"""Choose, for each draw, which cluster each of its labels stands for.

That choice is `targets`: (M, W) integers, each row a permutation of 0..W-1. Entries beyond a
draw's own labels stand for the clusters that it lacks.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from jaxclust._core.contingency import dense_tables, draw_groups
from jaxclust._draws import Draws
from jaxclust._uncertainty.relabelling.allocations import allocations, label_sums

NEVER = 1e30
"""Stands for -log 0."""


class Alignment(NamedTuple):
    targets: np.ndarray
    probabilities: np.ndarray  # (n, K)
    log_loss: float  # the mean over the draws of the sum over the items of -log p


def most_common(draws: Draws) -> Draws:
    """The draws whose number of clusters has most weight; of equals, the least."""
    shares = np.bincount(draws.n_labels, draws.weights)
    return draws.select(draws.n_labels == np.argmax(shares >= shares.max() - 1e-12))


def by_overlap(draws: Draws, labels: np.ndarray, k: int | None = None) -> np.ndarray:
    """The targets that agree with `labels` on most items. Labels left over follow, by size."""
    k = k or int(labels.max()) + 1
    width = max(k, int(draws.n_labels.max()))
    targets = np.empty((draws.n_draws, width), np.int32)
    for rows in draw_groups(draws, k):
        for row, padded in zip(rows, dense_tables(labels, draws, rows, k), strict=True):
            table = padded[:, : draws.n_labels[row]]
            clusters, matched = linear_sum_assignment(table, maximize=True)
            rank = np.zeros(width)  # the matched first, then the rest from the largest
            rank[: table.shape[1]] = -table.sum(axis=0)
            rank[matched] = -np.inf
            lacking = np.ones(width, bool)
            lacking[clusters] = False
            targets[row, np.argsort(rank, kind="stable")[len(matched) :]] = np.flatnonzero(lacking)
            targets[row, matched] = clusters
    return targets


def assess(draws: Draws, targets: np.ndarray, k: int) -> Alignment:
    """The probabilities of the first `k` clusters. An item that no draw holds gets 1/k for each."""
    weights = allocations(draws, targets, k)
    held = weights.sum(axis=1, keepdims=True)
    shares = np.divide(weights, held, out=np.full_like(weights, 1 / k), where=held > 0)
    log_loss = -(weights * np.log(np.where(weights > 0, shares, 1))).sum()
    return Alignment(targets, shares[:, :k].copy(), float(log_loss) + 0.0)


def improve(draws: Draws, current: Alignment) -> Alignment | None:
    """One round of Algorithm 5.1 of Fritsch (2010), or None if no draw would change."""
    chances, targets = current.probabilities, current.targets.copy()
    surprise = -np.log(chances, out=np.full_like(chances, -NEVER), where=chances > 0)
    for rows, costs in label_sums(draws, surprise):
        now = np.take_along_axis(costs, targets[rows, :, None], axis=2).sum(axis=(1, 2))
        enough = now * (1 - 1e-12) - 1e-12
        for at in np.flatnonzero(costs.min(axis=2).sum(axis=1) < enough):
            cost = np.where(costs[at] >= NEVER, np.inf, costs[at])
            best = linear_sum_assignment(cost)
            if cost[best].sum() < enough[at]:
                targets[rows.start + at] = best[1]
    if np.array_equal(targets, current.targets):
        return None
    return assess(draws, targets, chances.shape[1])


def rounds(draws: Draws, targets: np.ndarray) -> Iterator[Alignment]:
    """`targets`, and then each improvement until no draw changes."""
    current: Alignment | None = assess(draws, targets, targets.shape[1])
    while current is not None:
        yield current
        current = improve(draws, current)


def settle(draws: Draws, targets: np.ndarray) -> Alignment:
    """The last of `rounds`."""
    return deque(rounds(draws, targets), maxlen=1)[0]


def as_given(draws: Draws) -> np.ndarray:
    """The targets that change nothing, for draws that all have one number of clusters."""
    return np.tile(np.arange(draws.n_labels[0], dtype=np.int32), (draws.n_draws, 1))


def aligned_labels(draws: Draws, targets: np.ndarray) -> np.ndarray:
    """The (M, n) draws under `targets`, with -1 for an absent item."""
    labels = draws.block().astype(np.min_scalar_type(-targets.shape[1]), copy=False)
    for row, target in zip(labels, targets, strict=True):
        np.take(np.append(target, -1).astype(labels.dtype), row, out=row, mode="wrap")
    return labels
