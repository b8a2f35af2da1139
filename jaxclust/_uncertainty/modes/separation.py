"""Whether groups of draws are distinct modes, or only the two sides of one.

Any cloud of draws can be cut in two, and each side is then nearer to its own centre. So a fall in
the distance shows little. What shows two modes is a gap between the groups.
"""

from itertools import combinations

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._losses import Loss
from jaxclust._uncertainty.differences import aligned
from jaxclust._uncertainty.modes.search import Centres
from jaxclust._uncertainty.modes.sketch import Sketch, restricted
from jaxclust._uncertainty.subject import Subject, completed, distances

LEAST_WEIGHT, LEAST_DRAWS = 0.05, 5
"""A lighter group is no mode. A few draws are near their own estimate just by having made it."""

GAP = 5.0
"""Standard deviations between two groups' means. A normal's halves have 2.6, a uniform's 3.5."""

LEAST_MARGIN = 0.15
"""How much nearer a draw must be to its own mode than to another, as a share of the distance."""

LEAST_MOVED, LEAST_MOVED_SHARE = 3, 0.01
"""Modes must differ in so many items (or a quarter, of a few), and in this share of them."""

_GLANCE_DRAWS, _GLANCE_ITEMS = 80, 500

_MOST_GLANCED = 20_000
"""Items. Where the clusters are so small that a sketch needs more, a glance is not cheap."""


def _gap(values: np.ndarray, weights: np.ndarray, *groups: np.ndarray) -> tuple[float, float]:
    """The difference between the means of two groups of `values`, and their pooled deviation."""
    means = [np.average(values[group], weights=weights[group]) for group in groups]
    variances = [
        np.average((values[group] - mean) ** 2, weights=weights[group])
        for group, mean in zip(groups, means, strict=True)
    ]
    return abs(means[0] - means[1]), np.sqrt(np.mean(variances))


def count_distinct(centres: Centres, draws: Draws) -> int:
    """The number of the modes that are not too light, if each two of them are distinct; else 1."""
    nearest, weights, n = centres.nearest, draws.weights, draws.n_items
    away = centres.away.min(axis=0)
    needed = np.where(np.bincount(nearest, away) > 0, LEAST_DRAWS, 2)  # equal draws are no chance
    # Draws that hold different items can all match one clustering, so each counts by its items.
    counts = np.bincount(nearest, draws.n_present / n)
    heavy = (np.bincount(nearest, weights) >= LEAST_WEIGHT) & (counts >= needed)
    distance = weights @ away
    for a, b in combinations(np.flatnonzero(heavy), 2):
        gap, spread = _gap(centres.away[a] - centres.away[b], weights, nearest == a, nearest == b)
        if gap < max(GAP * spread, 2 * LEAST_MARGIN * distance):
            return 1
        moved = (aligned(centres.labels[a], centres.labels[b]) != centres.labels[a]).sum()
        if moved < max(min(LEAST_MOVED, n / 4), LEAST_MOVED_SHARE * n):
            return 1
    return max(int(heavy.sum()), 1)


def may_have_modes(subject: Subject, loss: Loss, memory_limit: float | None) -> bool:
    """A glance, with no search: whether a few draws fall in two groups along a principal axis."""
    if subject.draws.n_draws < 2 * LEAST_DRAWS:
        return False
    rng = np.random.default_rng(0)
    draws, _, items = Sketch.of(subject.draws, _GLANCE_DRAWS, _GLANCE_ITEMS, rng)
    if len(items) > _MOST_GLANCED:
        return False
    labels, (m, weights) = restricted(subject.labels[None], items)[0], (len(draws), draws.weights)
    block = draws.block()
    if draws.has_missing:
        block = np.array([by_size(completed(draw, labels)) for draw in block])
    away = distances(block, draws, loss, memory_limit)
    centring = np.eye(m) - 1 / m
    axes = np.linalg.eigh(centring @ (away + away.T) @ centring)[1].T[:2]
    for axis in axes:
        order = np.argsort(axis)
        sums, sizes = np.cumsum(axis[order])[:-1], np.arange(1, m)
        between = (sums**2 / (sizes * (m - sizes)))[2:-2]  # each side has at least 3 draws
        if not len(between):
            return False
        low = axis <= axis[order[2 + between.argmax()]]
        if low.all():
            continue
        gap, spread = _gap(axis, weights, low, ~low)
        same = low[:, None] == low
        within, across = away[same & ~np.eye(m, dtype=bool)].mean(), away[~same].mean()
        # Laxer than `count_distinct`: noise blurs the distances between draws more.
        if gap > 0.8 * GAP * spread and across > 1.02 * within:
            return True
    return False
