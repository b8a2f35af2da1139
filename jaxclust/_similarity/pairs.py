"""Blocks of the PSM of some draws, made by comparing their labels."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import aligned_zeros, get, native, put, repeat
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans

SIDE = 512
"""The most rows, columns and draws of one tile. Its counts fit 16 bits, and it fits the cache."""

TILE_BYTES = 48 * SIDE**2
"""What a thread needs to make a tile, at the widest labels and with weights."""

_GROUP = 16
"""The draws that are compared between two writes of a row's counts."""


def count_equal(left: Array, right: Array, weights: Array | None, shape: Array) -> Array:
    """Entry i, j counts, or weighs, the draws d with `left[d, i] == right[d, j]`."""
    groups, rows = shape

    def add_group(group: Array, counts: Array) -> Array:
        def add_row(i: Array, counts: Array) -> Array:
            same = [get(right, group, d) == get(left, group, d, i) for d in range(_GROUP)]
            if weights is None:
                found = sum((s.astype(jnp.uint8) for s in same), jnp.uint8(0))
            else:
                shares = (jnp.where(s, get(weights, group, d), 0) for d, s in enumerate(same))
                found = sum(shares, jnp.float64(0))
            return put(counts, get(counts, i) + found, i)

        return repeat(rows, add_row, counts)

    dtype = jnp.uint16 if weights is None else jnp.float64
    return repeat(groups, add_group, jnp.zeros((left.shape[-1],) * 2, dtype))


_COUNT_EQUAL = native(count_equal)


def _grouped(block: np.ndarray, absent: int) -> np.ndarray:
    """A block in a tile's buffer. Absent items and spare draws get `absent`, which matches none."""
    buffer = aligned_zeros((-(-SIDE // _GROUP) * _GROUP, SIDE), block.dtype)
    part = buffer[: len(block), : block.shape[1]]
    part[...] = block
    if block.min() < 0:
        part[block < 0] = absent
    buffer[len(block) : len(block) + _GROUP] = absent
    return buffer.reshape(-1, _GROUP, SIDE)


class Pairs:
    """The PSM of `draws`. Their renumbered labels are kept if they take at most `spare_bytes`."""

    def __init__(self, draws: Draws, spare_bytes: int) -> None:
        self.draws = draws
        self._is_even = bool((draws.weights == draws.weights[0]).all())
        size = draws.n_draws * draws.n_items * draws.block(0, 0).itemsize
        self._holds = size <= spare_bytes

    @cached_property
    def _held(self) -> np.ndarray:
        return self.draws.block()

    def labels(self, draws: slice, items: slice | np.ndarray = slice(None)) -> np.ndarray:
        """As `Draws.block`, but read only."""
        if isinstance(items, np.ndarray) and (np.diff(items) == 1).all():
            items = slice(items[0], items[-1] + 1)
        return self._held[draws, items] if self._holds else self.draws.block(draws, items)

    def _count(self, left: np.ndarray, right: np.ndarray, draws: slice) -> np.ndarray:
        sides = _grouped(left, -1), _grouped(right, -2)
        weights = None
        if not self._is_even:
            weights = flat(self.draws.weights[draws], len(sides[0]) * _GROUP).reshape(-1, _GROUP)
        shape = np.array([-(-len(left) // _GROUP), left.shape[1]], np.int32)
        with on_host():
            counts = _COUNT_EQUAL(*sides, weights, shape)
        return np.asarray(counts)[: left.shape[1], : right.shape[1]]

    @cached_property
    def _total(self) -> float:
        """The weight of all draws, added as a tile adds it, so that certainty is exactly 1."""
        total, same = 0.0, np.zeros((SIDE, 1), self.draws.block(0, 0).dtype)
        for draws in spans(self.draws.n_draws, SIDE):
            part = same[: draws.stop - draws.start]
            total += float(self._count(part, part, draws)[0, 0])
        return total

    def tile(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The float64 entries at 1 to `SIDE` positions each way."""
        sums = np.zeros((1 + self.draws.has_missing, len(rows), len(cols)))
        for draws in spans(self.draws.n_draws, SIDE):
            left, right = self.labels(draws, rows), self.labels(draws, cols)
            sums[0] += self._count(left, right, draws)
            if self.draws.has_missing:
                sums[1] += self._count(np.minimum(left, 0), np.minimum(right, 0), draws)
        whole = np.where(sums[1] > 0, sums[1], 1) if self.draws.has_missing else self._total
        return np.divide(sums[0], whole, out=sums[0])
