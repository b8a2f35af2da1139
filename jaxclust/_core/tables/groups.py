"""Estimate the gain of moving a group of items whole, as in a merge of two clusters.

These only propose, so they read a sample of the draws, at a small part of a pass's cost.
Under the linearised loss, joining x items to y others in a row adds f(x + y) - f(x) - f(y) to J.

A move's *stake* is what it would add to J, or take away, if the groups were together in every draw.
Its *promise* is its gain as a share of that, and says well whether a repair can make it pay.
"""

from typing import NamedTuple

import numpy as np

from jaxclust._core.tables.layouts import ranges
from jaxclust._core.tables.packed import PackedDraws
from jaxclust._core.tables.tables import Tables
from jaxclust._core.thinning import spread_draws

WIDEST = 8
"""The cells of one row that are paired up: the fullest."""

EXCERPT_ROWS = 1200
"""About the clusters of draws in an excerpt."""


class Merges(NamedTuple):
    """Pairs of clusters, with estimates for merging each. The greatest gain comes first."""

    pairs: np.ndarray  # (P, 2)
    gains: np.ndarray
    promise: np.ndarray


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct `keys`, each key's place among them, and their counts. Sorts only if it must."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True, return_counts=True)
    counts = np.bincount(keys)
    found = np.flatnonzero(counts)
    return found, (np.cumsum(counts > 0) - 1)[keys], counts[found]


def _joined(packed: PackedDraws, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    f = packed.terms
    return (f[x + y] - f[x] - f[y]) * packed.unit


def _some_draws(tables: Tables, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The entries of up to `count` draws in a column, their weights, and the cost of size."""
    columns, gradient = tables.packed.columns, tables.gradient()
    draws, weights = columns.draws, np.asarray(gradient.weights).ravel()
    entries, shares = spread_draws(draws.weights, count)
    scale = shares / draws.weights[entries]
    if count < draws.n_draws:
        scale *= weights[: draws.n_draws].sum() / ((scale * weights[entries]).sum() or 1)
    if tables.packed.spec.masked:
        entries, scale = np.append(entries, entries + len(columns.order)), np.tile(scale, 2)
    return entries, scale * weights[entries], gradient.cost


class Excerpt(NamedTuple):
    """Some items in some draws. A cluster of them is worth sum_r weights[r] f(its items in row r),
    less cost f(its size), and the linearised loss falls as the clusters' worth rises."""

    rows: np.ndarray  # (draws, items), with any companions after the real draws
    n_draws: int  # that are real
    is_held: np.ndarray  # for each row, False if it is that of a draw's absent items
    weights: np.ndarray  # for each row
    cost: float
    terms: np.ndarray  # f, as float32


def excerpt(tables: Tables, items: np.ndarray) -> Excerpt:
    """Of `items`. The draws, and so the rows, are the same in every call."""
    packed, columns = tables.packed, tables.packed.columns
    n_draws = int(np.clip(EXCERPT_ROWS / columns.draws.n_labels.mean(), 24, 96))
    entries, weights, cost = _some_draws(tables, n_draws)
    heights = columns.heights[entries]
    first, weights = heights.cumsum() - heights, np.repeat(weights, heights)
    is_held = np.ones(len(weights), bool)
    is_held[first] = not packed.spec.masked
    terms = (packed.terms[: len(items) + 1] * packed.unit).astype(np.float32)
    rows = np.add(columns.entries(items, entries), first[:, None], order="C")
    n_real = int(np.count_nonzero(entries < len(columns.order)))
    return Excerpt(rows, n_real, is_held, weights * is_held, cost, terms)


def _meetings(
    row: np.ndarray, cluster: np.ndarray, count: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every two of `cells` that share a row, among its `WIDEST` fullest. They are sorted by row."""
    lengths = np.bincount(row[cells])
    if lengths.max(initial=0) > WIDEST:
        cells = cells[np.lexsort((cluster[cells], -count[cells], row[cells]))]
        cells = cells[ranges(np.zeros_like(lengths), lengths) < WIDEST]
        lengths = np.minimum(lengths, WIDEST)
    later = np.repeat(lengths, lengths) - 1 - ranges(np.zeros_like(lengths), lengths)
    return np.repeat(cells, later), cells[ranges(np.arange(len(cells)) + 1, later)]


def merge_gains(tables: Tables) -> Merges:
    """Of the clusters that meet in some draw. Merging a singleton is left to its own move."""
    packed, columns = tables.packed, tables.packed.columns
    sizes, m, n = np.trim_zeros(tables.sizes(), "b"), columns.draws.n_draws, columns.draws.n_items
    cells_per_draw = columns.n_used / len(columns.order) * min(int((sizes > 1).sum()) + 1, WIDEST)
    wanted = int(np.clip(m * n / (25 * cells_per_draw), 16, 64))
    entries, weights, cost = _some_draws(tables, wanted)
    is_real, k = entries < m, len(sizes)
    heights = columns.heights[entries[is_real]]
    row, cluster, count = tables.occupied(ranges(columns.first_row[entries[is_real]], heights), k)

    one, other = _meetings(row, cluster, count, np.flatnonzero(sizes[cluster] > 1))
    tables.work += 60.0 * len(one) + 30.0 * len(row) + 3e5

    a, b = cluster[one].astype(np.int64), cluster[other]
    keys, pair, _ = distinct(np.minimum(a, b) * k + np.maximum(a, b))
    pairs, row_weights = np.stack(np.divmod(keys, k), axis=1), np.repeat(weights[is_real], heights)
    pulls = np.bincount(pair, row_weights[row[one]] * _joined(packed, count[one], count[other]))

    # With absent items the cost of size lies with the companions, and every pair bears it.
    if packed.spec.masked:
        held = np.zeros((np.count_nonzero(~is_real), k), np.int64)
        row, cluster, count = tables.occupied(columns.first_row[entries[~is_real]] + 1, k)
        held[row, cluster] = count
        for weight, counts in zip(weights[~is_real], held, strict=True):
            pulls = pulls + weight * _joined(packed, *counts[pairs.T])
    stakes = _joined(packed, *sizes[pairs.T])
    gains = (pulls - cost * stakes).astype(np.float32)
    order = np.argsort(-gains, kind="stable")
    return Merges(pairs[order], gains[order], (gains / stakes)[order])
