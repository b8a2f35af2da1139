"""Metropolis moves of single items, for several chains at once.

Every chain is offered the same item at each step, so its labels or its row are read once. A chain
holds contingency tables against the draws, or else sums of the rows of the PSM.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._kernels.moves.state import Spec
from jaxclust._similarity.moves import Formula


class Chain(NamedTuple):
    labels: Any  # (n,) int32
    sizes: Any  # (K,) int32
    loss: Any
    counts: Any  # `Tables`, or (n,) each item's row of the PSM summed over its cluster


class Tables(NamedTuple):
    cells: Any  # flat (K, the draws' clusters) int32
    sums: Any  # (2, M) int64: J and A


class Steps(NamedTuple):
    """What is drawn ahead for T steps. The last three are (T, chains)."""

    item: Any
    column: Any  # (T, M) the item's cluster in each draw, below 0 if absent; or (T, n) its row
    partner: Any  # the item goes to this one's cluster...
    other: Any  # ...or, if it is there already, to this cluster: the smallest if below 0
    allowance: Any  # the rise in the loss that is accepted


class Shared(NamedTuple):
    """The same for all chains. Only the first two are used with rows of the PSM."""

    parameters: dict[str, Any]
    draw_sums: Any  # (M,) B; with rows, its mean, or the sum of the logs of the rows' sums
    weights: Any = None
    n_present: Any = None
    firsts: Any = None  # (M,) the place of each draw's first cluster
    rises: Any = None  # (n + 1,) the rise in `terms` from each count to the next
    unit: Any = None


Commit = Callable[[Array], Any]
"""Given whether the move is accepted, the chain's new counts."""


def _read(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _by_tables(
    spec: Spec, shared: Shared, chain: Chain, item: Array, column: Array, old: Array, new: Array
) -> tuple[Array, Commit]:
    def change(counts: Array) -> Array:
        left, joined = counts
        if spec.family == "pairs":
            return (joined - left + 1).astype(jnp.int64)
        return _read(shared.rises, joined) - _read(shared.rises, jnp.maximum(left - 1, 0))

    (cells, sums), k, held = chain.counts, len(chain.sizes), column >= 0
    pair, shift = jnp.stack([old, new])[:, None], jnp.array([[-1], [1]], jnp.int32)
    stripes = pair * (len(cells) // k) + shared.firsts[None]
    at = stripes + jnp.maximum(column, 0)[None]
    joint, own = change(_read(cells, at)), change(_read(chain.sizes, pair))
    if spec.masked:  # the cell before a draw's first then holds the total of its cells
        totals = stripes - 1
        own, at, shift = (
            change(_read(cells, totals)),
            jnp.vstack([at, totals]),
            jnp.vstack([shift, shift]),
        )
    after = sums + jnp.where(held[None], jnp.stack(jnp.broadcast_arrays(joint, own)), 0)
    three = shared.unit * jnp.vstack([after, shared.draw_sums[None]]).astype(float)
    if spec.average == "sums":
        means = three[:, :1] + ((three - three[:, :1]) @ shared.weights)[:, None]
        loss = spec.formula(*means, shared.n_present[:1], **shared.parameters)[0]
    else:
        loss = (spec.formula(*three, shared.n_present, **shared.parameters) * shared.weights).sum()

    def commit(accepted: Array) -> Tables:
        moved = cells.at[at].add(
            shift * (accepted & held)[None], mode="promise_in_bounds", wrap_negative_indices=False
        )
        return Tables(moved, jnp.where(accepted, after, sums))

    return loss, commit


def _by_rows(
    formula: Formula, shared: Shared, chain: Chain, item: Array, row: Array, old: Array, new: Array
) -> tuple[Array, Commit]:
    n, joins = len(row), jnp.where(chain.labels == new, row, 0)
    own = chain.counts + joins - jnp.where(chain.labels == old, row, 0)
    own = jnp.where(jnp.arange(n) == item, 1 + joins.sum(), own)
    sizes = chain.sizes.at[old].add(-1).at[new].add(1).astype(float)
    if formula is None:
        spread = sizes @ jnp.log2(jnp.maximum(sizes, 1))
        loss = (spread + shared.draw_sums - 2 * jnp.log2(own).sum()) / n
    else:
        four = (own - 1).sum() / 2, sizes @ (sizes - 1) / 2, shared.draw_sums, jnp.float64(n)
        loss = formula(*(x[None] for x in four), **shared.parameters)[0]
    return loss, lambda accepted: jnp.where(accepted, own, chain.counts)


@partial(jax.jit, static_argnums=0, donate_argnums=2)
def advance(
    kind: Spec | Formula, shared: Shared, chains: Chain, steps: Steps
) -> tuple[Chain, Array]:
    """Take the steps. Returns the chains, and the (T, chains) rises that were proposed.

    `kind` is a `Spec` for chains that hold tables, and else the formula on the rows of the PSM.
    """
    propose = partial(_by_tables, kind) if isinstance(kind, Spec) else partial(_by_rows, kind)

    def step(chain: Chain, at: Steps) -> tuple[Chain, Array]:
        old, partners = chain.labels[at.item], chain.labels[at.partner]
        other = jnp.where(at.other < 0, chain.sizes.argmin().astype(jnp.int32), at.other)
        new = jnp.where(partners == old, other, partners)
        loss, commit = propose(shared, chain, at.item, at.column, old, new)
        rise = jnp.where(new == old, jnp.inf, loss - chain.loss)
        accepted = rise < at.allowance
        new = jnp.where(accepted, new, old)
        after = Chain(
            chain.labels.at[at.item].set(new),
            chain.sizes
            + (jnp.arange(len(chain.sizes)) == new)
            - (jnp.arange(len(chain.sizes)) == old),
            jnp.where(accepted, loss, chain.loss),
            commit(accepted),
        )
        return after, rise

    return lax.scan(jax.vmap(step, (0, Steps(None, None, 0, 0, 0))), chains, steps)
