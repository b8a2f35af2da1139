"""The PSM of some draws: its blocks, by comparing labels, and its products, from cluster totals."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._blocks import spans, thread_map
from jaxclust._draws import Draws
from jaxclust._kernels import buffers
from jaxclust._kernels.buffers import flat, item_capacity, on_host
from jaxclust._kernels.native import aligned_zeros, get, native, put, repeat
from jaxclust._kernels.sums import PAIRS

SIDE = 512
"""The most rows, columns and draws of one tile. Its counts fit 16 bits, and it fits the cache."""

TILE_BYTES = 48 * SIDE**2
"""What a thread needs to make a tile, at the widest labels and with weights."""

COLUMNS = 8
"""The columns of one product: a vector of float64."""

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


def spread_totals(
    values: Array, block: Array, weights: Array, n_labels: Array, shape: Array
) -> Array:
    """For each item, the weighted sum over the draws of the total of `values` in its cluster."""
    m, n = shape
    State = tuple[Array, Array]

    def one_draw(draw: Array, state: State) -> State:
        def collect(i: Array, totals: Array) -> Array:
            label = lax.optimization_barrier(get(block, draw * n + i))
            return put(totals, get(totals, label) + get(values, i), label)

        def hand_out(i: Array, result: Array) -> Array:
            share = get(weights, draw) * get(totals, get(block, draw * n + i))
            return put(result, get(result, i) + share, i)

        totals = repeat(n, collect, state[0])
        result = repeat(n, hand_out, state[1])
        zero = jnp.zeros(COLUMNS)
        return repeat(get(n_labels, draw), lambda i, t: put(t, zero, i), totals), result

    return repeat(m, one_draw, (jnp.zeros_like(values), jnp.zeros_like(values)))[1]


_COUNT_EQUAL = native(count_equal)
_SPREAD_TOTALS = native(spread_totals)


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

    def _labels(self, draws: slice, items: slice | np.ndarray = slice(None)) -> np.ndarray:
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
            left, right = self._labels(draws, rows), self._labels(draws, cols)
            sums[0] += self._count(left, right, draws)
            if self.draws.has_missing:
                sums[1] += self._count(np.minimum(left, 0), np.minimum(right, 0), draws)
        whole = np.where(sums[1] > 0, sums[1], 1) if self.draws.has_missing else self._total
        return np.divide(sums[0], whole, out=sums[0])

    def product_bytes(self) -> int:
        """What a thread of `product` needs."""
        length = item_capacity(self.draws.n_items)
        return 4 * 8 * COLUMNS * length + 12 * max(length, buffers.LABELS)

    def product(self, values: np.ndarray, threads: int) -> np.ndarray:
        """PSM @ (n, C) `values`, in O(M n) a column. No item may be absent."""
        draws, n = self.draws, len(values)
        length, result = item_capacity(n), np.zeros(values.shape)

        def multiply(columns: slice) -> None:
            padded, width = aligned_zeros((length, COLUMNS), float), columns.stop - columns.start
            padded[:n, :width] = values[:, columns]
            for rows in spans(draws.n_draws, min(buffers.LABELS // n, PAIRS)):
                block = self._labels(rows)
                with on_host():
                    part = _SPREAD_TOTALS(
                        padded,
                        flat(block, max(length, buffers.LABELS)),
                        flat(draws.weights[rows], PAIRS),
                        flat(draws.n_labels[rows], PAIRS, np.int32),
                        np.array(block.shape, np.int32),
                    )
                result[:, columns] += np.asarray(part)[:n, :width]

        thread_map(multiply, spans(values.shape[1], COLUMNS), threads)
        return result
