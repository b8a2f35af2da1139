"""Ways out of a local optimum: changes that a draw suggests, too large for a descent to find.

A kick is planned on one draw's table, by giving each cell a new cluster. An item then looks up its
cell, so a kick costs O(n + K L) and needs no word between shards.
"""

from enum import IntEnum

import jax
import jax.numpy as jnp
from jax import Array

from jaxclust.ops._common import in_range
from jaxclust.ops._descent import Descent
from jaxclust.ops._landscape import Landscape, pick

CLUSTERS_PER_KICK = 8
"""With many clusters, a kick is made in several places at once: one for so many clusters."""


class KickKind(IntEnum):
    RESTART = 0  # take the whole draw
    REDRAW = 1  # divide two neighbouring clusters as the draw does
    GRAFT = 2  # take one cluster of the draw
    SPLIT = 3  # take the part of one of the draw's clusters that lies in one of ours
    DISSOLVE = 4  # deal out the items of a cluster to the others


def kicked(landscape: Landscape, state: Descent, kind: Array, key: Array) -> Array:
    """The labels of `state` after a kick of some `KickKind`. Items that lost their place are -1."""
    _, n_labels, k = state.tables.shape
    places = -(-k // CLUSTERS_PER_KICK)
    luck = jax.random.uniform(key, (2 + 2 * places + k,), jnp.float32)
    for_draws, for_places, for_clusters = jnp.split(luck, [2, 2 + 2 * places])
    guide, witness = landscape.pick_draw(state.tables, for_draws)
    table = state.tables[guide]

    is_picked, is_near = _places(table, state.tables[witness], for_places.reshape(2, places))
    in_row, in_column = is_picked.any(axis=1, keepdims=True), is_picked.any(axis=0, keepdims=True)
    ours = jnp.broadcast_to(jnp.arange(k, dtype=jnp.int32), table.shape)
    theirs = jnp.broadcast_to(k + jnp.arange(n_labels, dtype=jnp.int32)[:, None], table.shape)
    plans = {
        KickKind.RESTART: theirs,
        KickKind.REDRAW: jnp.where(in_column | is_near[None], theirs, ours),
        KickKind.GRAFT: jnp.where(in_row, theirs, ours),
        KickKind.SPLIT: jnp.where(is_picked, theirs, ours),
        KickKind.DISSOLVE: jnp.where(in_column, k + n_labels, ours),
    }
    plan = jnp.stack([plans[each] for each in KickKind])[kind]

    # If there is no room for all, new clusters go first, and large old ones before small ones.
    sizes = jnp.zeros(k + n_labels + 1, jnp.int32).at[plan].add(table).astype(jnp.float32)
    claims = sizes * jnp.concatenate([for_clusters**2, jnp.full(n_labels, 4.0), jnp.zeros(1)])
    rank = jnp.argsort(jnp.argsort(-claims)).astype(jnp.int32)
    cluster = jnp.where((rank < landscape.max_clusters) & (claims > 0), rank, -1)
    label, is_held = in_range(landscape.draws[guide], n_labels)
    return cluster[jnp.where(is_held, plan[label, state.labels], state.labels)]


def _places(table: Array, other: Array, luck: Array) -> tuple[Array, Array]:
    """Masks of some cells of `table`, and of a neighbour for the cluster of each.

    A neighbour is a cluster that shares labels with it, in `table` or in the `other` draw's.
    """
    k, n_used = table.shape[1], table.any(axis=0).sum()
    is_needed = CLUSTERS_PER_KICK * jnp.arange(luck.shape[1]) < n_used
    for_cells, for_neighbours = jnp.where(is_needed[None], luck, luck[:, :1])
    row, column = jnp.divmod(pick(jnp.sqrt(table.ravel().astype(jnp.float32)), for_cells), k)
    both = jnp.concatenate([table, other]).astype(jnp.float32)
    shared = jnp.where(column[:, None] == jnp.arange(k)[None], 0, both[:, column].T @ both)
    neighbour = jax.vmap(pick)(shared, for_neighbours)
    cells = jnp.zeros(table.shape, bool).at[row, column].set(True)
    return cells, jnp.zeros(k, bool).at[neighbour].set(True)
