"""The two steps of relabelling, each one pass over the draws."""

from collections.abc import Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.buffers import on_host
from jaxclust._draws import Draws
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans, thread_map

LABELS = 2**22
"""The labels, and the costs, of one block of draws."""


@partial(stored.jit, donate_argnums=0)
def _add_weights(totals: Array, block: Array, targets: Array, weights: Array) -> Array:
    firsts = jnp.arange(len(totals)) * totals.shape[1]

    def add(cells: Array, draw: tuple[Array, Array, Array]) -> tuple[Array, None]:
        labels, target, weight = draw
        clusters = target[labels.astype(jnp.int32) + 1]
        return cells.at[firsts + clusters].add(weight, mode="promise_in_bounds"), None

    return lax.scan(add, totals.ravel(), (block, targets, weights))[0].reshape(totals.shape)


@stored.jit
def _sum_by_label(values: Array, block: Array) -> Array:
    def add(labels: Array) -> Array:
        sums = jnp.zeros((values.shape[1] + 1, values.shape[1]), values.dtype)
        return sums.at[labels.astype(jnp.int32) + 1].add(values, mode="promise_in_bounds")[1:]

    return lax.map(add, block)


def _padded(array: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1))


def _blocks(draws: Draws, each: int) -> tuple[list[slice], int]:
    """Blocks of about equal size, and that size. `each` is what a draw takes besides its labels."""
    count = -(-draws.n_draws // max(1, LABELS // max(draws.n_items, each)))
    size = -(-draws.n_draws // count)
    return spans(draws.n_draws, size), size


def allocations(draws: Draws, targets: np.ndarray, k: int) -> np.ndarray:
    """(n, k + 1) the weight of the draws that put each item in each cluster; last, in any other.

    Label l of draw m stands for the cluster `targets[m, l]`. An absent item counts nowhere.
    """
    columns = np.column_stack([np.full(len(targets), k + 1), np.minimum(targets, k)])
    blocks, size = _blocks(draws, 0)
    with on_host():
        totals = jnp.zeros((draws.n_items, k + 2))
        for rows in blocks:
            parts = draws.block(rows), columns[rows], draws.weights[rows]
            totals = _add_weights(totals, *(_padded(part, size) for part in parts))
        return np.array(totals)[:, :-1]


def label_sums(draws: Draws, values: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of draws of K clusters, and (m, K, K) sums of the (n, K) `values` by their labels."""
    blocks, size = _blocks(draws, values.shape[1] ** 2)
    with on_host():
        placed = jnp.asarray(values)

    def add(rows: slice) -> tuple[slice, np.ndarray]:
        with on_host():
            sums = _sum_by_label(placed, _padded(draws.block(rows), size))
        return rows, np.asarray(sums)[: rows.stop - rows.start]

    for few in spans(len(blocks), 4):
        yield from thread_map(add, blocks[few])
