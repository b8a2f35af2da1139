"""Give each cell of some tables a value, and add up for each item those of its own cells.

An item lies in one cell of each draw's table. Its support and its share of the VI are such sums.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.contingency import CELLS, THREADS, Cells
from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import capacity, get, native, put, repeat
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans, thread_map


def sum_own_cells(values: Array, labels: Array, block: Array, shape: Array) -> Array:
    """Each item's sum over the flat (m, 1 + L, K) `values`, for the flat (m, n) `block`."""
    m, n, k, width = shape

    def one_draw(draw: Array, sums: Array) -> Array:
        def one_item(item: Array, sums: Array) -> Array:
            row = draw * width + 1 + get(block, draw * n + item)
            return put(sums, get(sums, item) + get(values, row * k + get(labels, item)), item)

        return repeat(n, one_item, sums)

    return repeat(m, one_draw, jnp.zeros(len(labels), jnp.float64))


_SUM_OWN_CELLS = native(sum_own_cells)


def own_cell_sums(
    labels: np.ndarray, draws: Draws, rows: np.ndarray, found: Cells, values: np.ndarray
) -> np.ndarray:
    """(n,) sums of the `values` of the cells `found` in the draws `rows`. Absent items get none."""
    m, n = len(rows), draws.n_items
    k, width = int(labels.max()) + 1, int(draws.n_labels[rows].max()) + 1
    keys = (found.draw * width + 1 + found.label) * k + found.cluster
    if m * width * k > max(CELLS, 8 * n):  # mostly empty tables: search the occupied cells
        block = draws.block(rows)
        own = (np.arange(m)[:, None] * width + 1 + block) * k + labels
        return np.where(block >= 0, values[np.searchsorted(keys, own)], 0).sum(axis=0)
    table, length = flat(values[:0], capacity(m * width * k, CELLS)), capacity(m, buffers.LABELS)
    table[keys] = values

    def add_up(items: slice) -> np.ndarray:
        block, own = draws.block(rows, items), flat(labels[items], buffers.ITEMS, np.int32)
        shape = np.array([*block.shape, k, width], np.int32)
        with on_host():
            return np.asarray(_SUM_OWN_CELLS(table, own, flat(block, length), shape))[: shape[1]]

    return np.concatenate(thread_map(add_up, spans(n, min(buffers.ITEMS, length // m)), THREADS))
