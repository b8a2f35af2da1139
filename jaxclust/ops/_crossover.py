"""The best of two clusterings, region by region.

Two optima mostly differ in separate regions: sets of items that both divide from all the rest. To
first order the loss is a sum over clusters, so each region can be taken from either one. Then a
trial that is worse as a whole still gives what it got right.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import over_shards
from jaxclust.ops._counting import count
from jaxclust.ops._descent import Descent, begin
from jaxclust.ops._landscape import Landscape
from jaxclust.ops._proposal import sizes_in


def crossover(landscape: Landscape, ours: Descent, theirs: Descent, is_held: Array) -> Descent:
    """`ours`, with the clusters of `theirs` where those are better. Only items `is_held` count."""
    k = landscape.n_clusters
    shared = count(theirs.labels, jnp.where(is_held, ours.labels, -1)[None], k, k)[0]
    region = _regions(over_shards(shared, landscape.axis_name) > 0)

    # From here on the clusters of both are in one list, ours first.
    cost = jnp.concatenate([_costs(landscape, each.tables, ours.slopes) for each in (ours, theirs)])
    is_used = jnp.concatenate([sizes_in(each.tables) > 0 for each in (ours, theirs)])
    is_ours = jnp.arange(2 * k) < k
    swap = (region[None] == jnp.arange(k)[:, None]) * jnp.where(is_ours, -1, 1)[None]
    gain, growth = (-swap * cost[None]).sum(axis=1), (swap * is_used[None]).sum(axis=1)
    is_taken = _knapsack(gain, growth, room=landscape.max_clusters - is_used[:k].sum())

    is_kept = is_used & (is_taken[region] != is_ours)
    number = jnp.maximum(is_kept.cumsum(dtype=jnp.int32) - 1, 0)
    return begin(landscape, number[jnp.where(is_kept[ours.labels], ours.labels, k + theirs.labels)])


def _costs(landscape: Landscape, tables: Array, slopes: Array) -> Array:
    """(K,) each cluster's part of the loss, to first order and up to a constant."""
    joint = landscape.term(tables, jnp.float32).sum(axis=1)
    candidate = landscape.term(tables.sum(axis=1, dtype=jnp.int32), jnp.float32)
    return (slopes[0, :, None] * joint + slopes[1, :, None] * candidate).sum(axis=0)


def _regions(is_shared: Array) -> Array:
    """(2 K,) for our clusters and then theirs, the first of ours that shared items link it to."""
    k = len(is_shared)

    def across(ours: Array) -> Array:
        return jnp.where(is_shared, ours[:, None], k - 1).min(axis=0)

    def spread(regions: tuple[Array, Array]) -> tuple[Array, Array]:
        ours, _ = regions
        wider = jnp.minimum(ours, jnp.where(is_shared, across(ours)[None], k).min(axis=1))
        return wider, (wider < ours).any()

    ours, _ = lax.while_loop(lambda r: r[1], spread, (jnp.arange(k, dtype=jnp.int32), jnp.bool(1)))
    return jnp.concatenate([ours, across(ours)])


def _knapsack(gain: Array, growth: Array, room: Array) -> Array:
    """The mask of regions with much `gain`, whose `growth` in clusters fits the `room`.

    Charge a rent for each new cluster, and take the regions that can pay it. The rents worth
    trying are 0, and those at which some region just drops out.
    """
    rents = jnp.append(gain / jnp.where(growth == 0, jnp.inf, growth), 0).clip(0) * 1.0001
    choices = gain[None] > rents[:, None] * growth[None]
    total, grown = (jnp.where(choices, x[None], 0).sum(axis=1) for x in (gain, growth))
    return choices[jnp.where(grown <= room, total, -jnp.inf).argmax()]
