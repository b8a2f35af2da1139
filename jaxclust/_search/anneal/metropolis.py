"""Metropolis moves of single items, for several chains at once.

Every chain is offered the same item at each step, so its labels or its row are read once. A chain
holds contingency tables against the draws, or else sums of the rows of the PSM. Unlike the default
search's scalar loops, these are array operations, which suit `vmap` and any device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._core.kernels.moves.state import Spec
from jaxclust._losses.evaluation import mean_loss
from jaxclust._runtime import stored
from jaxclust._similarity.row_sums import term_per_item


class AnnealState(NamedTuple):
    labels: Any  # (n,) int32
    sizes: Any  # (K,) int32
    loss: Any
    counts: Any  # `ChainTables`, or (n,) each item's row of the PSM summed over its cluster


class ChainTables(NamedTuple):
    cells: Any  # int32, flat: the table of `Passes.count`, transposed to (K, rows)
    sums: Any  # (2, M) int64: J and A


class Proposals(NamedTuple):
    """What is drawn ahead for T steps. The last three are (T, chains)."""

    item: Any
    column: Any  # (T, M) the item's code in each draw, as in `Rows`; or (T, n) its row of the PSM
    partner: Any  # the item goes to this one's cluster...
    other: Any  # ...or, if it is there already, to this cluster: the smallest if below 0
    threshold: Any  # the move is accepted if the loss rises by less


class AnnealConstants(NamedTuple):
    """The same for all chains. Only the first two are used with rows of the PSM."""

    parameters: dict[str, Any]
    draw_sums: Any  # B: (M,) int64 with tables, and one float with rows
    weights: Any = None
    n_present: Any = None
    first_rows: Any = None  # (M,) of each draw
    increments: Any = None  # (n + 1,) f(x + 1) - f(x), of `terms`
    unit: Any = None


Trial = tuple[Array, Callable[[Array], Any]]
"""The loss after a move, and a function from whether it is accepted to the chain's new counts."""


def _read(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _try_on_tables(
    spec: Spec,
    constants: AnnealConstants,
    chain: AnnealState,
    at: Proposals,
    old: Array,
    new: Array,
) -> Trial:
    def change(counts: Array) -> Array:
        """Of a sum of terms, as the item leaves the first of two counts and joins the second."""
        left, joined = counts
        if spec.family == "pairs":
            return (joined - left + 1).astype(jnp.int64)
        steps = constants.increments
        return _read(steps, joined) - _read(steps, jnp.maximum(left - 1, 0))

    (cells, sums), both = chain.counts, jnp.stack([old, new])[:, None]
    firsts = both * (len(cells) // len(chain.sizes)) + constants.first_rows[None]
    places, sizes, is_present = firsts + at.column[None], _read(chain.sizes, both), jnp.bool_(True)
    if spec.masked:  # a draw's first row counts its absent items
        sizes, is_present = sizes - _read(cells, firsts), at.column[None] > 0
    changes = jnp.stack(jnp.broadcast_arrays(change(_read(cells, places)), change(sizes)))
    after = sums + jnp.where(is_present, changes, 0)
    scaled = constants.unit * jnp.vstack([after, constants.draw_sums[None]]).astype(float)
    formula = partial(spec.formula, **constants.parameters)
    loss = mean_loss(formula, spec.average, (*scaled, constants.n_present), constants.weights)

    def commit(accepted: Array) -> ChainTables:
        shift = jnp.array([[-1], [1]], jnp.int32) * accepted
        moved = cells.at[places].add(shift, mode="promise_in_bounds", wrap_negative_indices=False)
        return ChainTables(moved, jnp.where(accepted, after, sums))

    return loss, commit


def _try_on_rows(
    spec: Spec,
    constants: AnnealConstants,
    chain: AnnealState,
    at: Proposals,
    old: Array,
    new: Array,
) -> Trial:
    n, joins = len(at.column), jnp.where(chain.labels == new, at.column, 0)
    own = chain.counts + joins - jnp.where(chain.labels == old, at.column, 0)
    own = jnp.where(jnp.arange(n) == at.item, 1 + joins.sum(), own)
    sizes = chain.sizes.at[old].add(-1).at[new].add(1).astype(float)
    joint = term_per_item(spec.family, own, jnp).sum()
    candidate = sizes @ term_per_item(spec.family, jnp.maximum(sizes, 1), jnp)
    sums = joint, candidate, constants.draw_sums, jnp.float64(n)
    loss = spec.formula(*(x[None] for x in sums), **constants.parameters)[0]
    return loss, lambda accepted: jnp.where(accepted, own, chain.counts)


@partial(stored.jit, static_argnums=0, donate_argnums=2)
def advance(
    spec: Spec, constants: AnnealConstants, chains: AnnealState, proposals: Proposals
) -> tuple[AnnealState, Array]:
    """Take T steps. Returns the chains, and the (T, chains) rises that were proposed."""
    try_move = _try_on_tables if isinstance(chains.counts, ChainTables) else _try_on_rows

    def step(chain: AnnealState, at: Proposals) -> tuple[AnnealState, Array]:
        old, partners = chain.labels[at.item], chain.labels[at.partner]
        other = jnp.where(at.other < 0, chain.sizes.argmin().astype(jnp.int32), at.other)
        new = jnp.where(partners == old, other, partners)
        loss, commit = try_move(spec, constants, chain, at, old, new)
        rise = jnp.where(new == old, jnp.inf, loss - chain.loss)
        accepted = rise < at.threshold
        new, clusters = jnp.where(accepted, new, old), jnp.arange(len(chain.sizes))
        after = AnnealState(
            chain.labels.at[at.item].set(new),
            chain.sizes + (clusters == new) - (clusters == old),
            jnp.where(accepted, loss, chain.loss),
            commit(accepted),
        )
        return after, rise

    return lax.scan(jax.vmap(step, (0, Proposals(None, None, 0, 0, 0))), chains, proposals)
