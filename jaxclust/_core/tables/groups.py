"""Estimate the gain of moving a group of items whole: a cluster, or a piece of one.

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
from jaxclust._runtime.blocks import spans

WIDEST = 8
"""The cells of one row that are paired up: the fullest."""

CELLS = 2**16
"""The cells that are read at a time."""

SAMPLED = 32, 256
"""The least and most items that stand for a piece: one in 8. Too few make a split look good."""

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


def piece_gains(
    tables: Tables, pieces: list[np.ndarray], homes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(P, K + 1) the gains and stakes of moving `pieces` from home to each cluster or a new one."""
    packed, columns = tables.packed, tables.packed.columns
    sizes, lengths = np.append(np.trim_zeros(tables.sizes(), "b"), 0), np.array([*map(len, pieces)])
    entries, weights, cost = _some_draws(tables, 64)

    # The table of the pieces against those draws, scaled up from a few items of each.
    steps = -(-lengths // np.clip(lengths // 8, *SAMPLED))
    samples = [piece[::step] for piece, step in zip(pieces, steps, strict=True)]
    items, taken = np.concatenate(samples), np.array([*map(len, samples)])
    codes = np.empty((len(items), columns.length), columns.dtype)
    columns.read(items, codes)
    keys = (codes[:, entries] + columns.first_row[entries]) * len(pieces)
    keys, _, x = distinct((keys + np.arange(len(pieces)).repeat(taken)[:, None]).ravel())
    rows, piece = np.divmod(keys, len(pieces))
    weights = weights[np.searchsorted(columns.first_row[entries], rows, "right") - 1]
    x = x * lengths[piece] // taken[piece]

    pulls = np.zeros(len(pieces) * len(sizes))
    for part in spans(len(rows), CELLS // len(sizes)):
        cell, cluster, y = tables.occupied(rows[part], len(sizes) - 1)
        cell += part.start
        is_home = cluster == homes[piece[cell]]
        ours = np.minimum(x[cell], np.where(is_home, y, len(packed.terms) - 1 - y))
        terms = weights[cell] * _joined(packed, ours, y - ours * is_home)
        pulls += np.bincount(piece[cell] * len(sizes) + cluster, terms, len(pulls))
        tables.work += 60.0 * len(cell)
    at_home, x = np.arange(len(sizes)) == homes[:, None], lengths[:, None]
    stakes = _joined(packed, x, sizes - x * at_home)
    scores = pulls.reshape(at_home.shape) - cost * stakes
    tables.work += 3e5 + 20.0 * len(items) * len(entries)
    gains = (scores - scores[at_home][:, None]).astype(np.float32)  # hides the order of sums
    return gains, np.maximum(stakes, stakes[at_home][:, None])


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


def merge_gains(tables: Tables, among: np.ndarray | None = None) -> Merges:
    """Of the clusters that meet in some draw, or only of the pairs with one of `among`.

    Merging a singleton is left to its own move.
    """
    packed, columns = tables.packed, tables.packed.columns
    sizes, m, n = np.trim_zeros(tables.sizes(), "b"), columns.draws.n_draws, columns.draws.n_items
    cells_per_draw = columns.n_used / len(columns.order) * min(int((sizes > 1).sum()) + 1, WIDEST)
    wanted = int(np.clip(m * n / (25 * cells_per_draw), 16, 64))
    entries, weights, cost = _some_draws(tables, wanted)
    is_real, k = entries < m, len(sizes)
    heights = columns.heights[entries[is_real]]
    row, cluster, count = tables.occupied(ranges(columns.first_row[entries[is_real]], heights), k)

    is_wanted = np.ones(k, bool) if among is None else np.isin(np.arange(k), among)
    has_wanted = np.bincount(row, is_wanted[cluster]) > 0
    cells = np.flatnonzero((sizes[cluster] > 1) & has_wanted[row])
    one, other = _meetings(row, cluster, count, cells)
    tables.work += 60.0 * len(one) + 30.0 * len(row) + 3e5
    is_kept = is_wanted[cluster[one]] | is_wanted[cluster[other]]
    one, other = one[is_kept], other[is_kept]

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
