"""Each item's row of the PSM, summed over its own cluster, in O(M n)."""

from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._blocks import spans, thread_map
from jaxclust._draws import Draws
from jaxclust._kernels import buffers
from jaxclust._kernels.buffers import by_cluster, flat, item_capacity, on_host
from jaxclust._kernels.native import get, native, put, repeat
from jaxclust._kernels.sums import PAIRS, next_in_cell, plan_threads

_row_sums: WeakKeyDictionary[Draws, np.ndarray] = WeakKeyDictionary()


def sum_companions(
    order: Array, starts: Array, block: Array, weights: Array, n_labels: Array, shape: Array
) -> Array:
    """For each place in `order`, the weighted number of other items in its cell of each draw."""
    m, n = shape
    State = tuple[Array, Array, Array]

    def one_draw(draw: Array, state: State) -> State:
        def label(place: Array) -> Array:
            return get(block, draw * n + get(order, place))

        def forwards(place: Array, state: State) -> State:
            counts, ranks, total = state
            counts, rank = next_in_cell(counts, label(place), get(starts, place))
            return counts, put(ranks, rank, place), total

        def backwards(step: Array, state: State) -> State:
            # The last of a cell has its size as rank, and the first clears it for the next cell.
            sizes, ranks, total = state
            place = n - 1 - step
            held, rank = get(sizes, label(place)), get(ranks, place)
            size = jnp.where(held > 0, held, rank)
            sizes = put(sizes, jnp.where(rank > 1, size, -size), label(place))
            others = jnp.abs(get(sizes, label(place))) - 1
            return sizes, ranks, put(total, get(total, place) + get(weights, draw) * others, place)

        counts, ranks, total = repeat(n, forwards, state)
        counts = repeat(get(n_labels, draw), lambda i, c: put(c, 0, i), counts)
        return repeat(n, backwards, (counts, ranks, total))

    empty = jnp.zeros_like(order), jnp.zeros_like(order), jnp.zeros(len(order), jnp.float64)
    return repeat(m, one_draw, empty)[2]


_SUM_COMPANIONS = native(sum_companions)


def overlaps(labels: np.ndarray, draws: Draws, memory_limit: float | None = None) -> np.ndarray:
    """(n,) sums of PSM[i, j] over the j in i's cluster, i included. No item may be absent."""
    n, length = draws.n_items, item_capacity(draws.n_items)
    if not labels.any() and draws in _row_sums:
        return _row_sums[draws]
    order, starts = by_cluster(labels)
    if starts[-1] == n - 1 and (np.diff(starts) > 0).all():
        return np.ones(n)
    places = flat(order, length, np.int32), flat(starts, length)
    blocks = spans(draws.n_draws, min(buffers.LABELS // n, PAIRS))

    def add_up(share: slice) -> np.ndarray:
        total = np.zeros(n)
        for rows in blocks[share]:
            block = draws.block(rows)
            with on_host():
                part = _SUM_COMPANIONS(
                    *places,
                    flat(block, max(length, buffers.LABELS)),
                    flat(draws.weights[rows], PAIRS),
                    flat(draws.n_labels[rows], PAIRS, np.int32),
                    np.array(block.shape, np.int32),
                )
            total += np.asarray(part)[:n]
        return total

    # Always two halves, so that rounding does not depend on the number of cores.
    halves = spans(len(blocks), -(-len(blocks) // 2))
    result = np.empty(n)
    result[order] = 1 + sum(thread_map(add_up, halves, plan_threads(n, memory_limit)))
    if not labels.any():
        result.flags.writeable = False
        _row_sums[draws] = result
    return result
