"""For every node of a hierarchy and every draw, the sum of `terms` over the node's label counts.

A node and its larger child start at the same place, so all nodes that start there are prefixes of
one run of items, and one count of that run serves them all. An item is in O(log n) runs.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import flat, item_capacity, on_host
from jaxclust._core.kernels.native import get, native, put, repeat
from jaxclust._core.kernels.sums import next_in_cell
from jaxclust._core.kernels.terms import terms


def sum_prefixes(f: Array, visits: Array, block: Array, shape: Array) -> Array:
    """Flat (m, n) sums. Each visit is an item, the first visit of its run, and a node to record."""
    m, n, count = shape
    State = tuple[Array, Array, Array]

    def one_draw(draw: Array, state: State) -> State:
        def visit(place: Array, state: State) -> State:
            counts, total, sums = state
            item, start, node = (get(visits, 3 * place + field) for field in range(3))
            label = get(block, draw * n + item).astype(jnp.int32) + 1  # 0 if absent
            counts, size = next_in_cell(counts, label, start)
            total = jnp.where(place == start, 0, total)
            total += jnp.where(label > 0, get(f, size) - get(f, size - 1), 0)
            return counts, total, put(sums, total, draw * n + node)

        counts, total, sums = repeat(count, visit, state)
        return repeat(n + 1, lambda i, c: put(c, 0, i), counts), total, sums

    empty = jnp.zeros(len(f), jnp.int32), jnp.int64(0), jnp.zeros(len(block), jnp.int64)
    return repeat(m, one_draw, empty)[2]


_SUM_PREFIXES = native(sum_prefixes)


class Subtrees:
    """The n - 1 nodes that hold `order[starts[v] : starts[v] + sizes[v]]`, larger child first."""

    def __init__(
        self, order: np.ndarray, starts: np.ndarray, sizes: np.ndarray, family: str
    ) -> None:
        n = len(order)
        lengths = np.zeros(n, np.int64)
        np.maximum.at(lengths, starts, sizes)
        firsts, run = lengths.cumsum() - lengths, np.repeat(np.arange(n), lengths)
        nodes = np.full(len(run), n - 1)  # a spare place, where no node ends
        nodes[firsts[starts] + sizes - 1] = np.arange(n - 1)
        visits = np.column_stack(
            [order[run + np.arange(len(run)) - firsts[run]], firsts[run], nodes]
        )
        self._count, self._visits = len(run), flat(visits, item_capacity(visits.size), np.int32)
        self._terms = flat(terms(family, n), item_capacity(n))
        self._length = max(len(self._terms), buffers.LABELS // 4)
        self.draws_at_once = self._length // n

    def sums(self, block: np.ndarray) -> np.ndarray:
        """(m, n - 1) int64 sums for an (m, n) block of draws. Absent items count for nothing."""
        shape = np.array([*block.shape, self._count], np.int32)
        with on_host():
            sums = _SUM_PREFIXES(self._terms, self._visits, flat(block, self._length), shape)
        return np.asarray(sums)[: block.size].reshape(block.shape)[:, :-1]
