"""The best one-to-one matching of two clusterings' clusters, for many tables at once."""

import numpy as np

from jaxclust._core.contingency import Cells

_AT_ONCE = 2**11
"""Cells given to the solver in one call. Its time grows faster than their number."""


def _best_rival(line: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For each cell, the size of the largest other cell in its `line` (row or column), or 0."""
    first, second = np.zeros((2, line.max() + 1), size.dtype)
    np.maximum.at(first, line, size)
    is_first = size == first[line]
    np.maximum.at(second, line[~is_first], size[~is_first])
    is_tied = np.bincount(line[is_first], minlength=len(first)) > 1
    return np.where(is_first & ~is_tied[line], second[line], first[line])


def _dominant(row: np.ndarray, column: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Cells that some best matching holds: each outweighs any two that it would displace."""
    cells = np.flatnonzero(size >= _best_rival(row, size) + _best_rival(column, size))
    for line in (row, column):
        cells = cells[np.unique(line[cells], return_index=True)[1]]
    return cells


def _solve(row: np.ndarray, column: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The mask of a best matching, by SciPy's sparse Jonker-Volgenant algorithm."""
    from scipy.sparse import csr_array, eye_array, hstack  # slow to load, and often not needed
    from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

    row, column = (np.unique(line, return_inverse=True)[1] for line in (row, column))
    table = csr_array((size + 1, (row, column)))
    if size.min() == size.max():  # the most cells are then best, and Hopcroft-Karp is far quicker
        return maximum_bipartite_matching(table, "column")[row] == column
    # Each row also gets a column of its own, worth 1, for staying unmatched.
    padded = hstack([table, eye_array(table.shape[0], dtype=np.int64)], format="csr")
    return min_weight_full_bipartite_matching(padded, maximize=True)[1][row] == column


def _linked(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The part of each cell. Parts share no row or column, so each can be matched by itself."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    row, column = (np.unique(line, return_inverse=True)[1] for line in (row, column))
    column, n_lines = column + row.max() + 1, row.max() + column.max() + 2
    links = csr_array((np.ones(len(row), bool), (row, column)), (n_lines, n_lines))
    return connected_components(links, directed=False)[1][row]


def best_matching(found: Cells) -> np.ndarray:
    """The mask of the cells that hold most items, with at most one in each row and column."""
    row = np.cumsum(found.opens_row()) - 1
    column = found.draw * (int(found.cluster.max()) + 1) + found.cluster
    matched, rest = np.zeros(len(row), bool), np.arange(len(row))
    while before := len(rest):
        sure = rest[_dominant(row[rest], column[rest], found.size[rest])]
        matched[sure] = True
        rest = rest[~np.isin(row[rest], row[sure]) & ~np.isin(column[rest], column[sure])]
        if len(rest) > 0.9 * before:
            break
    if len(rest):
        part = _linked(row[rest], column[rest])
        rest, part = rest[np.argsort(part, kind="stable")], np.sort(part)
        batch = np.searchsorted(part, part) // _AT_ONCE  # a part is never cut in two
        for cells in np.split(rest, np.flatnonzero(np.diff(batch)) + 1):
            matched[cells] = _solve(row[cells], column[cells], found.size[cells])
    return matched


def matched_shares(found: Cells) -> np.ndarray:
    """`best_matching`, in a form that does not depend on how a draw numbers its clusters.

    A draw's clusters are put in an order that their cells alone decide. Those with the same cells,
    such as the halves of an even split, could take each other's place, and so share the credit.
    """
    opens, k = found.opens_row(), int(found.cluster.max()) + 1
    codes = (found.size * k + found.cluster).astype(np.uint64)
    for _ in range(2):  # scramble, so that only equal rows have equal sums
        codes *= np.uint64(0x9E3779B97F4A7C15)
        codes ^= codes >> np.uint64(29)
    prints = np.add.reduceat(codes, np.flatnonzero(opens))[np.cumsum(opens) - 1]
    order = np.lexsort((prints, found.draw))
    ordered, prints = Cells(*(part[order] for part in found)), prints[order]
    kind = np.cumsum(np.r_[False, (np.diff(ordered.draw) != 0) | (np.diff(prints) != 0)])
    twins = np.unique(kind * k + ordered.cluster, return_inverse=True)[1]
    shares = np.empty(len(order))
    shares[order] = (np.bincount(twins, best_matching(ordered)) / np.bincount(twins))[twins]
    return shares
