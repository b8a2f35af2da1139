"""The gain of merging two clusters, estimated from the tables alone."""

import numpy as np

from jaxclust._tables.layouts import ranges
from jaxclust._tables.tables import Tables

WIDEST = 8
"""The cells of one row that are paired up: the fullest."""


def merge_gains(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """(P, 2) clusters that meet in some draw, and each pair's gain under the linearised loss.

    This only proposes, so it reads an even sample of the draws, at a small part of a pass's cost.
    Singletons are left out, since merging one is an item's move.
    """
    packed, columns, sizes = (
        tables.packed,
        tables.packed.columns,
        np.trim_zeros(tables.sizes(), "b"),
    )
    f, m = packed.terms, columns.draws.n_draws
    gradient = tables.gradient()
    weights, cost = np.asarray(gradient.weights).ravel(), gradient.cost
    cells_per_draw = columns.n_used / len(columns.order) * min(int((sizes > 1).sum()) + 1, WIDEST)
    wanted = int(np.clip(m * len(f) / (25 * cells_per_draw), 16, 64))
    entries = np.linspace(0, m - 1, min(m, wanted)).astype(int)
    scale = weights[:m].sum() / (weights[entries].sum() or 1)
    if packed.spec.masked:
        entries = np.concatenate([entries, entries + len(columns.order)])
    heights = columns.heights[entries]
    row_weights = np.repeat(scale * weights[entries], heights)

    row, cluster, count = tables.occupied(ranges(columns.first_row[entries], heights), len(sizes))
    cells = np.flatnonzero(sizes[cluster] > 1)
    lengths = np.bincount(row[cells], minlength=len(row_weights))
    if lengths.max(initial=0) > WIDEST:
        cells = cells[np.lexsort((cluster[cells], -count[cells], row[cells]))]
        cells = cells[ranges(np.zeros_like(lengths), lengths) < WIDEST]
        lengths = np.minimum(lengths, WIDEST)
    later = np.repeat(lengths, lengths) - 1 - ranges(np.zeros_like(lengths), lengths)
    one, other = np.repeat(cells, later), cells[ranges(np.arange(len(cells)) + 1, later)]

    def joined(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (f[x + y] - f[x] - f[y]) * packed.unit

    a, b = cluster[one].astype(np.int64), cluster[other]
    keys, pair = np.unique(np.minimum(a, b) * len(sizes) + np.maximum(a, b), return_inverse=True)
    pulls = np.bincount(pair, row_weights[row[one]] * joined(count[one], count[other]))
    pairs = np.stack(np.divmod(keys, len(sizes)), axis=1)
    gains = (pulls - cost * joined(*sizes[pairs.T])).astype(np.float32)  # hides the order of sums
    tables.work += 60.0 * len(one) + 3e5
    order = np.argsort(-gains, kind="stable")
    return pairs[order], gains[order]
