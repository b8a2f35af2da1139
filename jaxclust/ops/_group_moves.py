"""Moves of many items as one: merges, splits, and pieces that change their cluster.

A group is a whole cluster, or a piece of one: its items that share a label in some draw. It may
join another cluster or found its own. Here each group is a row of all its counts, so that to first
order the cost of joining two is the sum of their bonds, each times its slope.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import in_range, over_shards
from jaxclust.ops._counting import count
from jaxclust.ops._landscape import Landscape
from jaxclust.ops._proposal import Proposal, empty_clusters, jumbled, sizes_in, without_clashes

MOST_PIECES, MOST_PRICED = 16, 32
"""A round cuts so many pieces, and prices in full so many of the groups: the most promising."""


def group_moves(
    landscape: Landscape, labels: Array, tables: Array, slopes: Array, turn: Array
) -> Proposal:
    """The best move of each cluster, and of some pieces that the draw of this `turn` cuts."""
    k, sizes = landscape.n_clusters, sizes_in(tables)
    piece, piece_home, piece_tables = _pieces(landscape, labels, tables, turn)
    clusters, pieces = _rows(tables), _rows(piece_tables)
    groups = jnp.concatenate([clusters, pieces])
    number = jnp.arange(len(groups), dtype=jnp.int32)
    home = jnp.concatenate([number[:k], piece_home])
    slopes = jnp.concatenate([jnp.repeat(slopes[0], landscape.n_labels), slopes[1]])

    def cost(these: Array, those: Array) -> Array:
        return (landscape.bond(these, those) * slopes[None]).sum(axis=1)

    staying = jnp.pad(cost(pieces, clusters[piece_home] - pieces), (k, 0))
    is_other = groups.any(axis=1)[:, None] & (sizes > 0)[None] & (home[:, None] != number[None, :k])
    rough = jnp.where(is_other, _rough_costs(landscape, groups, clusters, slopes), jnp.inf)
    partner, joining = lax.argmin(rough, 1, jnp.int32), rough.min(axis=1)
    if landscape.family == "entropy":
        _, some = lax.top_k(staying - joining, min(len(groups), MOST_PRICED))
        priced = cost(groups[some], clusters[partner[some]])
        joining = jnp.full_like(joining, jnp.inf).at[some].set(priced)
        joining = jnp.where(is_other.any(axis=1), joining, jnp.inf)

    is_empty, spare = empty_clusters(landscape, sizes, number)
    founding = jnp.where(is_empty.any(), jnp.float32(0), jnp.inf)
    target = jnp.where(joining < founding, partner, spare)
    best = Proposal(target, staying - jnp.minimum(joining, founding))
    target, gain = without_clashes(landscape, number, home, best, jnp.ones(k, bool))
    group = jnp.where((piece >= 0) & (gain[k + piece] > 0), k + piece, labels)
    return Proposal(target[group], gain[group])


def _rows(tables: Array) -> Array:
    """(K, M (L + 1)) each cluster's cells in every table, and then its size in every draw."""
    counts = tables.astype(jnp.float32)
    return jnp.concatenate([counts.reshape(-1, counts.shape[2]), counts.sum(axis=1)]).T


def _pieces(
    landscape: Landscape, labels: Array, tables: Array, turn: Array
) -> tuple[Array, Array, Array]:
    """The cells of one draw's table that cut most from their clusters.

    Returns each item's piece or -1, each piece's cluster, and the tables of the pieces.
    """
    guide, k = landscape.pick_draw(tables, jumbled(turn)), landscape.n_clusters
    table, n_pieces = tables[guide].astype(jnp.float32), min(k, MOST_PIECES)
    cut = jnp.minimum(table, table.sum(axis=0, keepdims=True) - table).ravel()
    _, cells = lax.top_k(cut, n_pieces)
    number = jnp.arange(n_pieces, dtype=jnp.int32)
    piece_of = jnp.full(len(cut), -1, jnp.int32).at[cells].set(number)
    label, is_held = in_range(landscape.draws[guide], landscape.n_labels)
    piece = jnp.where(is_held, piece_of[label * k + labels], -1)
    counts = count(piece, landscape.draws, n_pieces, landscape.n_labels)
    return piece, cells % k, over_shards(counts, landscape.axis_name)


def _rough_costs(landscape: Landscape, groups: Array, clusters: Array, slopes: Array) -> Array:
    """(G, K) what it costs each group to join each cluster, as one matrix product.

    The bond of two counts is x y under a pair loss, and near 2 sqrt(x y) under an information loss.
    """
    if landscape.family == "entropy":
        groups, clusters = jnp.sqrt(groups), 2 * jnp.sqrt(clusters)
    return jnp.inner(groups, clusters * slopes[None], precision="highest")
