"""Moves of many items as one: merges, splits, and pieces that change their cluster.

A group is a whole cluster, or a piece of one: its items that share a label in some draw. It may
join another cluster or found its own.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import in_range
from jaxclust.ops._landscape import Landscape
from jaxclust.ops._proposal import Proposal, empty_clusters, sizes_in, without_clashes


def group_moves(
    landscape: Landscape, labels: Array, tables: Array, slopes: Array, turn: Array
) -> Proposal:
    """The best move of each cluster, and of K pieces that a draw cuts. Each `turn` has its draw."""
    k, sizes = landscape.n_clusters, sizes_in(tables)
    guide = landscape.pick_draw(tables, (turn * 40_503 % 2**16).astype(jnp.float32) / 2**16)
    piece, piece_home = _pieces(landscape, labels, tables[guide], landscape.draws[guide])
    groups = jnp.concatenate([tables, landscape.tables(piece)], axis=2)
    number = jnp.arange(2 * k, dtype=jnp.int32)
    home = jnp.concatenate([number[:k], piece_home])

    is_other = (sizes > 0)[None] & (home[:, None] != number[None, :k])
    costs = jnp.where(is_other, _rough_costs(landscape, groups, tables, slopes), jnp.inf)
    partner = lax.argmin(costs, 1, jnp.int32)
    is_empty, spare = empty_clusters(landscape, sizes, number)
    joining, founding = _gains(landscape, groups, tables, home, partner)
    joining = jnp.where(is_other.any(axis=1), joining, 0)
    founding = jnp.where(is_empty.any(), founding, 0)

    target = jnp.where(joining > founding, partner, spare)
    tilt = 1 + number.astype(jnp.float32) / 2**20  # of two that pick each other, one moves
    gain = jnp.maximum(joining, founding) * tilt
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


def _rough_costs(landscape: Landscape, groups: Array, tables: Array, slopes: Array) -> Array:
    """(G, K) about what it costs each group to join each cluster, as one matrix product.

    The bond of two counts is x y under a pair loss, and near 2 sqrt(x y) under an information loss.
    """

    def factor(counts: Array) -> Array:
        counts = counts.astype(jnp.float32)
        return counts if landscape.family == "pairs" else jnp.sqrt(counts)

    def bonds(ours: Array, theirs: Array, slope: Array) -> Array:
        weighted = slope[:, None, None] * factor(theirs)
        return jnp.einsum("mlg,mlk->gk", factor(ours), weighted, precision="highest")

    sizes = (counts.sum(1, jnp.int32, keepdims=True) for counts in (groups, tables))
    return bonds(groups, tables, slopes[0]) + bonds(*sizes, slopes[1])


def _gains(
    landscape: Landscape, groups: Array, tables: Array, home: Array, partner: Array
) -> Array:
    """(2, G) the fall of the loss if a group leaves `home`: for its `partner`, or to be alone."""

    def changes(groups: Array, tables: Array) -> Array:
        broken = landscape.bond(groups, tables[..., home] - groups).sum(axis=1)
        made = landscape.bond(groups, tables[..., partner]).sum(axis=1)
        return jnp.concatenate([made - broken, -broken], axis=1)

    joint = changes(groups, tables)
    candidate = changes(*(counts.sum(1, jnp.int32, keepdims=True) for counts in (groups, tables)))
    with jax.enable_x64(True):
        sums = landscape.sums(tables)

        def loss_after(joint: Array, candidate: Array) -> Array:
            joint, candidate = joint.astype(jnp.float64), candidate.astype(jnp.float64)
            return landscape.loss(
                sums._replace(joint=sums.joint + joint, candidate=sums.candidate + candidate)
            )

        gains = landscape.loss(sums) - jax.vmap(loss_after, in_axes=1)(joint, candidate)
        return gains.astype(jnp.float32).reshape(2, -1)
