"""Contingency tables, counted a block at a time."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import in_range

Rows = TypeVar("Rows")

BLOCK = 2**17
"""The numbers that one step of a pass works on: few enough to stay in a CPU's cache."""

ACCELERATOR_BLOCK = 2**23
"""The same on any other device, where it takes so many to keep the cores busy."""


def in_blocks(rows: Callable[[Array, int], Rows], length: int, row_size: int) -> Rows:
    """`rows(0, length)`, put together from calls of `rows(start, count)` for a block of rows each.

    Work on one row takes `row_size` numbers. The last block overlaps the one before, so that all
    have one shape and no input needs a padded copy.
    """

    def stitched(block: int) -> Rows:
        n_blocks = min(length, -(-length * row_size // block))
        if (count := -(-length // n_blocks)) == length:
            return rows(jnp.int32(0), length)
        starts = jnp.minimum(jnp.arange(0, length, count, dtype=jnp.int32), length - count)
        overlap = len(starts) * count - length
        return jax.tree.map(
            lambda x: jnp.concatenate([x[:-1].reshape(-1, *x.shape[2:]), x[-1, overlap:]]),
            lax.map(lambda start: rows(start, count), starts),
        )

    if length * row_size <= BLOCK:
        return stitched(BLOCK)
    return lax.platform_dependent(
        cpu=partial(stitched, BLOCK), default=partial(stitched, ACCELERATOR_BLOCK)
    )


@partial(jax.jit, static_argnums=(2, 3))
def count(labels: Array, draws: Array, n_clusters: int, n_labels: int) -> Array:
    """(M, L, K) the items with each label of each draw, in each cluster of `labels`."""
    cluster, is_placed = in_range(labels[None], n_clusters)
    cells = n_labels * n_clusters

    def some_tables(start: Array, m: int) -> Array:
        label, is_held = in_range(lax.dynamic_slice_in_dim(draws, start, m), n_labels)
        first = cells * jnp.arange(m, dtype=jnp.int32)[:, None]
        cell = jnp.where(is_placed & is_held, first + label * n_clusters + cluster, m * cells)
        tables = jnp.zeros(m * cells, jnp.int32)
        tables = tables.at[cell].add(1, mode="drop", wrap_negative_indices=False)
        return tables.reshape(m, n_labels, n_clusters)

    return in_blocks(some_tables, len(draws), len(labels))
