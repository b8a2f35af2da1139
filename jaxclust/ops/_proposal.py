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


def jumbled(numbers: Array) -> Array:
    """Spread whole `numbers` evenly over 0 to 1, by the golden ratio. It stands in for chance."""
    return (numbers * 40_503 % 2**16).astype(jnp.float32) / 2**16


def empty_clusters(landscape: Landscape, sizes: Array, movers: Array) -> tuple[Array, Array]:
    """Which clusters may be founded, and the one that each of the numbered `movers` would found.

    They all cost the same. If they were not dealt out, every founder would pick the first.
    """
    is_empty = (sizes == 0) & (jnp.arange(len(sizes)) < landscape.max_clusters)
    turn = movers % jnp.maximum(is_empty.sum(dtype=jnp.int32), 1)
    return is_empty, jnp.argsort(~is_empty).astype(jnp.int32)[turn]


def without_clashes(
    landscape: Landscape, movers: Array, source: Array, proposal: Proposal, is_fragile: Array
) -> Proposal:
    """`proposal`, less each move that shares a fragile cluster with a better one.

    Equal gains are common: two clusters pick each other, or every draw treats some items alike. A
    slight tilt by the numbers of the `movers` puts them in an order.
    """
    target, gain = proposal.target, proposal.gain * (1 + jumbled(movers) / 64)
    best = jnp.zeros(landscape.n_clusters, gain.dtype).at[source].max(gain).at[target].max(gain)
    bar = jnp.where(is_fragile, most_over_shards(best, landscape.axis_name), 0)
    return Proposal(target, jnp.where(gain >= jnp.maximum(bar[source], bar[target]), gain, 0))
