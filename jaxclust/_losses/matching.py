"""The contingency table of two clusterings, and the index that needs the whole of it."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from jaxclust._core.contingency import cell_blocks, cells
from jaxclust._draws import Draws
from jaxclust._losses.assignment import best_matching
from jaxclust._losses.comparison import Comparison
from jaxclust._runtime.memory import require


def _sparse_table(labels: np.ndarray, draws: Draws, row: int) -> csr_array:
    found = cells(labels, draws, np.array([row]))
    shape = int(labels.max()) + 1, int(draws.n_labels[row])
    return csr_array((found.size, (found.cluster, found.label)), shape=shape)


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


def _matched(labels: np.ndarray, draws: Draws) -> np.ndarray:
    """(M,) the most items that a one-to-one matching of clusters holds."""
    held = np.empty(draws.n_draws)
    for rows, found in cell_blocks(labels, draws):
        held[rows] = np.bincount(found.draw, found.size * best_matching(found), len(rows))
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
