"""The contingency table of two clusterings, and the index that needs the whole of it."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from jaxclust._draws import Draws
from jaxclust._kernels import contingency
from jaxclust._losses.comparison import Comparison
from jaxclust._memory import require

_DENSE = 2**16
"""The most cells of a table that is matched as a dense array."""


def _sparse_table(labels: np.ndarray, draws: Draws, row: int) -> csr_array:
    cells = contingency.cells(labels, draws, np.array([row]))
    shape = int(labels.max()) + 1, int(draws.n_labels[row])
    return csr_array((cells.size, (cells.cluster, cells.label)), shape=shape)


def contingency_table(
    a: Any, b: Any, *, sparse: bool = False, memory_limit: float | None = None
) -> Any:
    """The (K, L) int64 table whose entry k, l counts the items in cluster k of `a` and l of `b`.

    Args:
        a, b: (n,) labels or an `Estimate`. Rows and columns follow the labels' sorted order.
        sparse: Return a SciPy `csr_array`, which takes O(n) memory for any K and L.
        memory_limit: The most bytes that a dense table may take.

    >>> contingency_table([0, 0, 1, 1], ["x", "y", "y", "y"]).tolist()
    [[1, 1], [0, 2]]
    """
    both = Comparison(a, b)
    if (most := max(len(both.candidates), len(both.draws))) > 1:
        raise ValueError(f"`a` and `b` must each be one clustering, got a stack of {most:,}.")
    table = _sparse_table(both.candidates.block(0, both.order)[0], both.draws, 0)
    table = table.T.tocsr() if both.swapped else table
    if sparse:
        return table
    what = "A table of {:,} x {:,} clusters".format(*table.shape)
    require(8 * table.shape[0] * table.shape[1], memory_limit, what, "Pass sparse=True.")
    return table.toarray()


def _match_sparse(table: csr_array) -> int:
    """The most items that a matching of clusters holds, from the occupied cells alone."""
    # A cell that outweighs the rest of its row and column together is in a best matching.
    row, column = table.tocoo().coords
    rivals = table.sum(axis=1)[row] + table.sum(axis=0)[column] - 2 * table.data
    sure = table.data > rivals
    rest = table[np.setdiff1d(row, row[sure])][:, np.setdiff1d(column, column[sure])]
    if not rest.nnz:
        return int(table.data[sure].sum())
    rest.data += 1  # each row also gets a column of its own, worth 1, for staying unmatched
    padded = hstack([rest, eye_array(rest.shape[0], dtype=np.int64)], format="csr")
    chosen = min_weight_full_bipartite_matching(padded, maximize=True)
    return int(table.data[sure].sum() + padded[chosen].sum()) - rest.shape[0]


def _matched(labels: np.ndarray, draws: Draws) -> np.ndarray:
    """(M,) the most items that a one-to-one matching of clusters holds."""
    k, held = int(labels.max()) + 1, np.empty(draws.n_draws)
    for rows in contingency.draw_groups(draws, k):
        if k * int(draws.n_labels[rows].max()) <= _DENSE:
            tables = contingency.tables(labels, draws, rows, k)
            held[rows] = [t[linear_sum_assignment(t, maximize=True)].sum() for t in tables]
        else:
            held[rows] = [_match_sparse(_sparse_table(labels, draws, row)) for row in rows]
    return held


def matching_index(a: Any, b: Any, *, paired: bool = False) -> Any:
    """The share of items that agree under the best one-to-one matching of clusters.

    This is max_r sum_k n[k, r(k)] / n over the contingency table, also called the clustering
    accuracy. Arguments and shapes are those of `adjusted_rand`.

    >>> matching_index([0, 0, 1, 1], [5, 5, 5, 7])
    0.75
    """
    both = Comparison(a, b, paired)
    held = [
        _matched(
            both.candidates.block(c, both.order)[0],
            both.draws.select(c) if both.paired else both.draws,
        )
        for c in range(len(both.candidates))
    ]
    return both.shaped((np.concatenate(held) if both.paired else held) / both.draws.n_present)
