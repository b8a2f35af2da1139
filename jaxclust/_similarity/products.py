"""Products with the PSM of complete draws, in O(M n) a column.

Each draw's clusters collect the totals of their items' values, and hand them back to those items.
Both steps read a tile of labels at a time, so their shapes do not depend on n or M.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import aligned_zeros, capacity, get, native, put, repeat
from jaxclust._draws import Draws
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans, thread_map
from jaxclust._similarity.pairs import Pairs

COLUMNS = 16
"""The columns of one pass, which costs little more than one column would."""

ITEMS, DRAWS = 1024, 512
"""The sides of a tile."""

CLUSTERS = 2**14
"""The least room for the clusters of a tile's draws."""

_GROUP = 16
"""The draws whose totals an item receives in one step."""


@partial(stored.jit, donate_argnums=0)
def collect(totals: Array, values: Array, tile: Array, firsts: Array, m: Array) -> Array:
    """Add each item's `values` to row `firsts[d] + label` of `totals`, in each of m draws."""

    def one_draw(d: Array, totals: Array) -> Array:
        rows = get(tile, d).astype(jnp.uint32) + get(firsts, d)
        return totals.at[rows].add(values, mode="promise_in_bounds")

    return repeat(m, one_draw, totals)


def hand_out(totals: Array, tile: Array, firsts: Array, shape: Array) -> Array:
    """For each item, the sum of its rows of `totals`. Spare draws must point to a row of zeros."""
    groups, n = shape

    def one_group(group: Array, result: Array) -> Array:
        def one_item(i: Array, result: Array) -> Array:
            labels = lax.dynamic_slice(tile, (group * _GROUP, i), (_GROUP, 1))[:, 0]
            rows = labels.astype(jnp.uint32) + get(firsts.reshape(-1, _GROUP), group)
            shares = (get(totals, row) for row in jnp.unstack(lax.optimization_barrier(rows)))
            return put(result, sum(shares, get(result, i)), i)

        return repeat(n, one_item, result)

    return repeat(groups, one_group, jnp.zeros((tile.shape[1], COLUMNS)))


_HAND_OUT = native(hand_out)


def _room(draws: Draws) -> int:
    """Rows for the clusters of a few of the widest draws, and for one that stays zero."""
    return capacity(4 * int(draws.n_labels.max()) + 1, CLUSTERS)


def bytes_needed(draws: Draws) -> int:
    """What a thread of `product` needs."""
    return 24 * COLUMNS * _room(draws) + 12 * ITEMS * DRAWS


def _padded(block: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    buffer = aligned_zeros(shape, block.dtype)
    buffer[: len(block), : block.shape[1]] = block
    return buffer


def _add_product(pairs: Pairs, rows: slice, values: np.ndarray, out: np.ndarray) -> None:
    draws, room = pairs.draws, _room(pairs.draws)
    n_labels, parts = draws.n_labels[rows], spans(len(values), ITEMS)
    m, firsts = len(n_labels), np.full(DRAWS, room - 1, np.uint32)
    firsts[:m] = np.cumsum(n_labels) - n_labels

    def tile(items: slice) -> np.ndarray:
        return _padded(pairs.labels(rows, items), (DRAWS, ITEMS))

    totals = jax.device_put(np.zeros((room, COLUMNS)))
    for items in parts:
        some = _padded(values[items], (ITEMS, COLUMNS))
        totals = collect(totals, some, tile(items), firsts, np.int32(m)).block_until_ready()
    weights = np.repeat(draws.weights[rows], n_labels)[:, None]
    weighted = flat(np.asarray(totals)[: len(weights)] * weights, totals.size).reshape(room, -1)
    for items in parts:
        shape = np.array([-(-m // _GROUP), items.stop - items.start], np.int32)
        part = np.asarray(_HAND_OUT(weighted, tile(items), firsts, shape))
        out[items] += part[: shape[1], : out.shape[1]]


def product(pairs: Pairs, values: np.ndarray, threads: int) -> np.ndarray:
    """PSM @ (n, C) float64 `values`. No item may be absent."""
    draws, result = pairs.draws, np.zeros(values.shape)
    at_once = min(DRAWS, (_room(draws) - 1) // int(draws.n_labels.max()))

    def multiply(columns: slice) -> None:
        with on_host():
            for rows in spans(draws.n_draws, at_once):
                _add_product(pairs, rows, values[:, columns], result[:, columns])

    thread_map(multiply, spans(values.shape[1], COLUMNS), threads)
    return result
