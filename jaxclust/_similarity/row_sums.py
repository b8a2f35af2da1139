"""The sums J, A and B of a loss that needs only the PSM, from the sums of its rows.

An item's *own sum* is its row of the PSM, summed over its cluster: the expected size of its cell in
a table. A cell of x items adds f(x) to J, which is f(x) / x for each of them, so J is the sum of
that over the own sums. A comes likewise from the cluster sizes, and B from the whole rows. For the
pair losses these are the exact means over the draws. For x log2 x they define `vi_lb`.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import by_cluster, flat, item_capacity, on_host
from jaxclust._core.kernels.native import get, native, put, repeat
from jaxclust._core.kernels.sums import TABLES, next_in_cell, plan_threads
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans, thread_map
from jaxclust._similarity import BAND, Similarity, complete_draws

_row_sums: WeakKeyDictionary[Draws, np.ndarray] = WeakKeyDictionary()


def term_per_item(family: str, x: Any, xp: Any = np) -> Any:
    """f(x) / x, for the f of `terms` and x of at least 1. In a kernel, `xp` is jax.numpy."""
    return (x - 1) / 2 if family == "pairs" else xp.log2(x)


def formula_arguments(family: str, labels: np.ndarray, own: np.ndarray, b: float) -> np.ndarray:
    """J, A, B and n of (n,) `labels`, whose items have the sums `own`. `b` is the `draw_sum`."""
    of_size = term_per_item(family, np.maximum(np.bincount(labels), 1))
    return np.array([term_per_item(family, own).sum(), of_size[labels].sum(), b, len(labels)])


def draw_sum(family: str, similarity: Similarity) -> float:
    """B, which is J of one cluster."""
    whole = own_row_sums(np.zeros((1, similarity.n_items), np.int8), similarity)
    return term_per_item(family, whole).sum()


def own_row_sums(
    candidates: np.ndarray, similarity: Similarity, pulse: Callable[[], None] = lambda: None
) -> np.ndarray:
    """(C, n) each item's own sum in each candidate."""
    if (draws := complete_draws(similarity)) is not None:
        return np.array([overlaps(c, draws, similarity._limit) for c in candidates])
    sums = np.empty(candidates.shape)
    for rows, band in similarity._bands():
        pulse()
        for some in spans(len(candidates), BAND // band.size):
            together = candidates[some, rows, None] == candidates[some, None, :]
            sums[some, rows] = np.einsum("crj,rj->cr", together, band)
    return sums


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
    """(n,) own sums in O(M n), with no row of the PSM. No item may be absent."""
    n, length = draws.n_items, item_capacity(draws.n_items)
    if not labels.any() and draws in _row_sums:
        return _row_sums[draws]
    order, starts = by_cluster(labels)
    if (np.diff(starts) > 0).all():  # all singletons
        return np.ones(n)
    places = flat(order, length, np.int32), flat(starts, length)
    blocks = spans(draws.n_draws, min(buffers.LABELS // n, TABLES))

    def add_up(share: slice) -> np.ndarray:
        total = np.zeros(n)
        for rows in blocks[share]:
            block = draws.block(rows)
            with on_host():
                part = _SUM_COMPANIONS(
                    *places,
                    flat(block, max(length, buffers.LABELS)),
                    flat(draws.weights[rows], TABLES),
                    flat(draws.n_labels[rows], TABLES, np.int32),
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
