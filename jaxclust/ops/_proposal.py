"""What the moves of items and the moves of groups share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxclust.ops._common import most_over_shards
from jaxclust.ops._landscape import Landscape


class Proposal(NamedTuple):
    """For each item, a cluster to go to and what that should gain. With no gain it stays."""

    target: Array
    gain: Array


def sizes_in(tables: Array) -> Array:
    """(K,) the most items of each cluster that one draw holds."""
    return tables.sum(axis=1, dtype=jnp.int32).max(axis=0)


def counts_by_cluster(tables: Array) -> Array:
    """(K, M (L + 1)) each cluster's cells in every table, and then its size in every draw."""
    counts = tables.astype(jnp.float32)
    return jnp.concatenate([counts.reshape(-1, counts.shape[2]), counts.sum(axis=1)]).T


def slopes_by_count(slopes: Array, n_labels: int) -> Array:
    """(M (L + 1),) the slope of the loss in the term of each of a cluster's counts."""
    return jnp.concatenate([jnp.repeat(slopes[0], n_labels), slopes[1]])


def empty_clusters(landscape: Landscape, sizes: Array, movers: Array) -> tuple[Array, Array]:
    """Which clusters may be founded, and the one that each of the numbered `movers` would found.

    They all cost the same. If they were not dealt out, every founder would pick the first.
    """
    is_empty = (sizes == 0) & (jnp.arange(len(sizes)) < landscape.max_clusters)
    turn = movers % jnp.maximum(is_empty.sum(dtype=jnp.int32), 1)
    return is_empty, jnp.argsort(~is_empty).astype(jnp.int32)[turn]


def without_clashes(
    landscape: Landscape, source: Array, target: Array, gain: Array, is_fragile: Array
) -> Array:
    """`gain`, but 0 for a move that shares a fragile cluster with a better one."""
    best = jnp.zeros(landscape.n_clusters, gain.dtype).at[source].max(gain).at[target].max(gain)
    bar = jnp.where(is_fragile, most_over_shards(best, landscape.axis_name), 0)
    return jnp.where(gain >= jnp.maximum(bar[source], bar[target]), gain, 0)
