"""The best move of every item, all priced in one pass over the draws."""

import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import in_range, most_over_shards
from jaxclust.ops._counting import in_blocks
from jaxclust.ops._expected import exact_gains
from jaxclust.ops._landscape import CLIPPED, Landscape
from jaxclust.ops._proposal import Proposal, empty_clusters, sizes_in, without_clashes

GROUP = 10
"""The draws that one step of pricing adds up."""

TINY = 32
"""Up to so many items, one move changes too much for the slopes to price it."""

SMALL = 6
"""One item changes a cluster below this size so much that it takes part in one move a round."""


def item_moves(landscape: Landscape, labels: Array, tables: Array, slopes: Array) -> Proposal:
    """Every item's best move. If some items have no cluster, only they move, into those in use."""
    sizes, item = sizes_in(tables), landscape.items()
    is_empty, spare = empty_clusters(landscape, sizes, item)
    is_placing = most_over_shards((labels < 0).any(), landscape.axis_name)
    is_open = (sizes > 0) | (is_empty & ~is_placing)
    if landscape.n_items <= TINY:
        costs = -exact_gains(landscape, labels, tables).astype(jnp.float32)
        target, gain = _cheapest(costs, labels, is_open, staying=0)
    else:
        target, gain = _best_moves(landscape, labels, tables, slopes, is_open)
    best = Proposal(jnp.where(is_empty[target], spare, target), gain)
    target, gain = without_clashes(landscape, item, labels, best, sizes < SMALL)
    return Proposal(target, jnp.where(is_placing, (labels < 0).astype(gain.dtype), gain))


def _best_moves(
    landscape: Landscape, labels: Array, tables: Array, slopes: Array, is_open: Array
) -> Proposal:
    """Each item's best move into a cluster that `is_open`, to first order in J and A.

    A draw's label picks one row of its table. Joining a cluster adds one to that row's cell and to
    the cluster's size. So an item's costs are the sum of M rows of steps, each times its slope.
    """
    m, n_labels, k = tables.shape
    sizes, (pull, push) = tables.sum(1, jnp.int32, keepdims=True), slopes[:, :, None, None]

    def costs(without: int) -> Array:
        rows = pull * landscape.step(tables - without) + push * landscape.step(sizes - without)
        return jnp.pad(rows.reshape(-1, k), ((0, 1), (0, 0)))  # absent items read the last row

    joining, staying, size = costs(0), costs(1), min(GROUP, m)

    def some_items(start: Array, n: int) -> Proposal:
        own = lax.dynamic_slice_in_dim(labels, start, n)

        def add_draws(group: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            first = jnp.minimum(group * size, m - size).astype(jnp.int32)
            draw = first + jnp.arange(size, dtype=jnp.int32)[:, None]
            block = lax.dynamic_slice(landscape.draws, (first, start), (size, n))
            label, is_held = in_range(block, n_labels)
            is_held &= draw >= group * size  # the last group overlaps the one before
            rows = jnp.where(is_held, draw * n_labels + label, m * n_labels)
            return (
                sum((joining.at[row].get(**CLIPPED) for row in rows), totals[0]),
                sum((staying.at[row, own].get(**CLIPPED) for row in rows), totals[1]),
            )

        zeros = jnp.zeros_like(own, jnp.float32, (n, k)), jnp.zeros_like(own, jnp.float32)
        join, stay = lax.fori_loop(0, -(-m // size), add_draws, zeros)
        return _cheapest(join, own, is_open, stay)

    return in_blocks(some_items, len(labels), k)


def _cheapest(costs: Array, own: Array, is_open: Array, staying: Array | float) -> Proposal:
    """Of each item's (n, K) `costs`, the least in an open cluster other than its `own`."""
    is_other = own[:, None] != jnp.arange(len(is_open))[None]
    costs = jnp.where(is_open[None] & is_other, costs, jnp.inf)
    return Proposal(lax.argmin(costs, 1, jnp.int32), staying - costs.min(axis=1))
