"""Count the pairs of items that draws put together, between each two clusters of a clustering."""

import numpy as np

from jaxclust._core.contingency import Cells
from jaxclust._runtime.blocks import spans

_ENTRIES = 2**22
"""The most entries of a dense array that is made on the way."""


def add_gram(out: np.ndarray, found: Cells, weights: np.ndarray) -> None:
    """Add sum_m w_m T_m T_m' to the (K, K) `out`, T_m being the K x L table of draw m.

    Cells that repeat are added up. Nothing else of the size of `out` is made.
    """
    k = len(out)
    new = found.opens_row()
    row, scale = np.cumsum(new) - 1, weights[found.draw[new]]
    parts = spans(k, _ENTRIES // k)
    if len(scale) * k <= min(32 * len(row), _ENTRIES):
        table = np.bincount(row * k + found.cluster, found.size, len(scale) * k).reshape(-1, k)
        weighted = scale[:, None] * table
        for part in parts:
            out[part] += table[:, part].T @ weighted
        return
    from scipy.sparse import csr_array

    left = csr_array((found.size, (found.cluster, row)), (k, len(scale)), float)
    right = csr_array((found.size * scale[row], (row, found.cluster)), (len(scale), k))
    for part in parts:
        product = (left[part] @ right).tocoo()
        out[part][product.row, product.col] += product.data
