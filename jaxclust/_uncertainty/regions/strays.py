"""Mark the items that a draw parts from the anchor of their cluster, for the confident core."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.contingency import THREADS
from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import flat, item_capacity, on_host
from jaxclust._core.kernels.native import get, native, put, repeat
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans, thread_map


def mark_strays(owners: Array, wanted: Array, block: Array, shape: Array) -> Array:
    """Whether each label of `block` has another of the flat (m, L) `owners` than is `wanted`."""
    m, n, width = shape

    def one_draw(draw: Array, out: Array) -> Array:
        def one_item(item: Array, out: Array) -> Array:
            owner = get(owners, draw * width + get(block, draw * n + item))
            return put(out, owner != get(wanted, item), draw * n + item)

        return repeat(n, one_item, out)

    return repeat(m, one_draw, jnp.zeros(len(block), bool))


_MARK_STRAYS = native(mark_strays)


def strays(anchors: np.ndarray, wanted: np.ndarray, draws: Draws) -> np.ndarray:
    """(M, n) bits, packed in whole 8-byte words: whether an item is not with the anchor it wants.

    A draw's cluster belongs to the first of the items `anchors` that it holds. `wanted` gives each
    item's place in `anchors`, or `len(anchors)` for a cluster with none. No item may be absent.
    """
    n, length = draws.n_items, item_capacity(draws.n_items)
    bits = np.zeros((draws.n_draws, -(-n // 64) * 8), np.uint8)
    goals = flat(wanted, length, np.int32)

    def mark(rows: slice) -> None:
        block = draws.block(rows)
        owners = np.full((len(block), int(draws.n_labels[rows].max())), len(anchors), np.int32)
        places = np.tile(np.arange(len(anchors), dtype=np.int32), len(block))
        keys = block[:, anchors] + owners.shape[1] * np.arange(len(block))[:, None]
        np.minimum.at(owners.ravel(), keys.ravel(), places)
        size = max(length, buffers.LABELS)
        shape = np.array([*block.shape, owners.shape[1]], np.int32)
        with on_host():
            found = _MARK_STRAYS(flat(owners, size), goals, flat(block, size), shape)
        marks = np.asarray(found)[: block.size].reshape(block.shape)
        bits[rows, : -(-n // 8)] = np.packbits(marks, axis=1)

    thread_map(mark, spans(draws.n_draws, buffers.LABELS // n), THREADS)
    return bits
