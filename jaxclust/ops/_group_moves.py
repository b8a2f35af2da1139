"""Moves of many items as one: merges, splits, and pieces that change their cluster.

A group is a whole cluster, or a piece of one: its items that share a label in some draw. It may
join another cluster or found its own.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import in_range
from jaxclust.ops._landscape import Landscape
from jaxclust.ops._proposal import (
    Proposal,
    counts_by_cluster,
    empty_clusters,
    sizes_in,
    slopes_by_count,
    without_clashes,
)


def group_moves(
    landscape: Landscape, labels: Array, tables: Array, slopes: Array, turn: Array
) -> Proposal:
    """The best move of each cluster, and of K pieces that a draw cuts. Each `turn` has its draw."""
    k, sizes = landscape.n_clusters, sizes_in(tables)
    guide = landscape.pick_draw(tables, (turn * 40_503 % 2**16).astype(jnp.float32) / 2**16)
    piece, piece_home = _pieces(landscape, labels, tables[guide], landscape.draws[guide])
    clusters, pieces = counts_by_cluster(tables), counts_by_cluster(landscape.tables(piece))
    slopes = slopes_by_count(slopes, landscape.n_labels)
    groups, number = jnp.concatenate([clusters, pieces]), jnp.arange(2 * k, dtype=jnp.int32)
    home = jnp.concatenate([number[:k], piece_home])

    def cost(these: Array, those: Array) -> Array:
        return (landscape.bond(these, those) * slopes[None]).sum(axis=1)

    is_other = (sizes > 0)[None] & (home[:, None] != number[None, :k])
    rough = jnp.where(is_other, _rough_bonds(landscape, groups, clusters, slopes), jnp.inf)
    partner = lax.argmin(rough, 1, jnp.int32)
    is_empty, spare = empty_clusters(landscape, sizes, number)
    staying = jnp.pad(cost(pieces, clusters[piece_home] - pieces), (k, 0))
    joining = jnp.where(is_other.any(axis=1), cost(groups, clusters[partner]), jnp.inf)
    founding = jnp.where(is_empty.any(), jnp.float32(0), jnp.inf)

    target = jnp.where(joining < founding, partner, spare)
    tilt = 1 + number.astype(jnp.float32) / 2**20  # of two that pick each other, one moves
    gain = (staying - jnp.minimum(joining, founding)) * tilt
    gain = without_clashes(landscape, home, target, gain, jnp.ones(k, bool))
    group = jnp.where((piece >= 0) & (gain[k + piece] > 0), k + piece, labels)
    return Proposal(target[group], gain[group])


def _pieces(landscape: Landscape, labels: Array, table: Array, draw: Array) -> tuple[Array, Array]:
    """The K cells of a draw's `table` that cut most from their clusters.

    Returns each item's piece or -1, and each piece's cluster.
    """
    k = landscape.n_clusters
    cut = jnp.minimum(table, table.sum(0, jnp.int32, keepdims=True) - table)
    cells = lax.top_k(cut.ravel().astype(jnp.float32), k)[1]
    piece_of = jnp.full(table.size, -1, jnp.int32).at[cells].set(jnp.arange(k, dtype=jnp.int32))
    label, is_held = in_range(draw, landscape.n_labels)
    return jnp.where(is_held, piece_of[label * k + labels], -1), cells % k


def _rough_bonds(landscape: Landscape, groups: Array, clusters: Array, slopes: Array) -> Array:
    """(G, K) about what it costs each group to join each cluster, as one matrix product.

    The bond of two counts is x y under a pair loss, and near 2 sqrt(x y) under an information loss.
    """
    if landscape.family == "entropy":
        groups, clusters = jnp.sqrt(groups), 2 * jnp.sqrt(clusters)
    return jnp.inner(groups, clusters * slopes[None], precision="highest")
