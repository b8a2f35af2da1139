"""Gaps that cannot be integrated out in closed form, and so are sampled with the partition.

A sweep sees the table completed by the chain's current `fills`. Once in each sweep, every item
with a gap draws them afresh from its cluster's component, given the values that it has.

A fill suits the cluster that it came from, and would hold the item there. So the item first
proposes another cluster, which is accepted or refused by the density of its observed values alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import get, put
from jaxclust.models._family import Family
from jaxclust.models._model import BLOCK, ChainState, Items, MixtureModel, tabulate

_ROUNDS = 40
"""Of Gibbs sampling, to fill the gaps for a given partition. The first half is burn-in."""


class Gaps(NamedTuple):
    """The g items that have values to be sampled. Their `fills` are (g, d), and 0 elsewhere."""

    places: Array
    """(g,) their positions among the items."""
    rows: Array
    """(g, d) as observed."""
    sampled: Array
    """(g, d) the cells to fill. Any other gap is integrated out by its own family."""

    @classmethod
    def of(cls, family: Family, data: np.ndarray) -> "Gaps | None":
        sampled = family._sampled_gaps(data)
        places = np.flatnonzero(sampled.any(axis=1))
        parts = (places, data[places], sampled[places])
        return cls(*map(jnp.asarray, parts)) if len(places) else None

    def completed(self, items: Items, fills: Array) -> Items:
        """`items` with the `fills` in their gaps."""
        rows = items.rows.reshape(-1, self.rows.shape[1])
        rows = rows.at[self.places].set(jnp.where(self.sampled, fills, self.rows))
        return items._replace(rows=rows.reshape(items.rows.shape))

    def draw(self, family: Family, key: Array, components: Any, slots: Array) -> "_Filled":
        """Fill each item's gaps from the component in its slot."""
        table = jax.vmap(family.coefficients)(components)

        def one(item: tuple[Array, ...]) -> _Filled:
            row, sampled, slot, noise = item
            row, log_chance = family._fill(jax.tree.map(lambda x: x[slot], components), row, noise)
            log_density = table[slot] @ family.statistics(row)
            return _Filled(jnp.where(sampled, row, 0), log_chance, log_density - log_chance)

        noise = jax.random.normal(key, self.rows.shape)
        return lax.map(one, (self.rows, self.sampled, slots, noise), batch_size=BLOCK)


class _Filled(NamedTuple):
    fills: Array
    log_chance: Array
    """The log density of an item's fills, given its observed values."""
    log_observed: Array
    """The log density of its observed values."""


def redraw_at_once(
    family: Family, gaps: Gaps, key: Array, components: Any, log_weights: Array, labels: Array
) -> tuple[Array, Array]:
    """New labels and fills, given a mixture. Each item proposes a slot by the mixing weights."""
    keys = jax.random.split(key)
    proposed = jax.random.choice(
        keys[0], len(log_weights), gaps.places.shape, p=jnp.exp(log_weights)
    )
    slots, fills, lead = _proposals(family, gaps, keys[1], components, labels, proposed)
    return _settled(gaps, labels, slots, fills, lead > 0)


def redraw_in_turn(
    model: MixtureModel, gaps: Gaps, key: Array, state: ChainState
) -> tuple[Array, Array]:
    """New labels and fills under any prior. Each item proposes one of the clusters at random.

    No cluster opens or closes, so the components that are drawn for them serve for all the items.
    """
    keys, sizes = jax.random.split(key, 3), state.stats[:, 0].astype(jnp.int32)
    components = model.family._draw_all(keys[0], state.stats)
    proposed = jax.random.randint(keys[1], gaps.places.shape, 0, (sizes > 0).sum())
    slots, fills, lead = _proposals(model.family, gaps, keys[2], components, state.labels, proposed)
    joinings = model.log_joinings(state.labels.size)

    def decide(sizes: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        (old, new), lead = item
        others = get(sizes, old) - 1
        lead += get(joinings, get(sizes, new)) - get(joinings, others)
        moves = (old != new) & (others > 0) & (lead > 0)
        sizes = put(sizes, others + ~moves, old)
        return put(sizes, get(sizes, new) + moves, new), moves

    return _settled(gaps, state.labels, slots, fills, lax.scan(decide, sizes, (slots.T, lead))[1])


def _proposals(
    family: Family, gaps: Gaps, key: Array, components: Any, labels: Array, proposed: Array
) -> tuple[Array, Array, Array]:
    """(2, g) slots and (2, g, d) fills, present and proposed; and (g,) log ratios, less log u."""
    keys = jax.random.split(key)
    slots = jnp.stack([labels.ravel()[gaps.places], proposed.astype(labels.dtype)])
    drawn = jax.vmap(lambda each: gaps.draw(family, keys[0], components, each))(slots)
    log_u = jnp.log(jax.random.uniform(keys[1], proposed.shape))
    return slots, drawn.fills, drawn.log_observed[1] - drawn.log_observed[0] - log_u


def _settled(
    gaps: Gaps, labels: Array, slots: Array, fills: Array, moves: Array
) -> tuple[Array, Array]:
    moved = labels.ravel().at[gaps.places].set(jnp.where(moves, slots[1], slots[0]))
    return moved.reshape(labels.shape), jnp.where(moves[:, None], fills[1], fills[0])


def completions(
    family: Family, items: Items, gaps: Gaps | None, key: Array, labels: Array, capacity: int
) -> tuple[Array, Array]:
    """(R, capacity, F) statistics of one partition, each with other fills, and (R,) log densities
    of those fills. R is 1 if there are none.
    """
    if gaps is None:
        return tabulate(family, items, labels, capacity)[None], jnp.zeros(1)
    whole = items.real.ravel().at[gaps.places].set(False).reshape(items.real.shape)
    known = tabulate(family, items._replace(real=whole), labels, capacity)
    slots = labels.ravel()[gaps.places]

    def one_round(stats: Array, key: Array) -> tuple[Array, tuple[Array, Array]]:
        keys = jax.random.split(key)
        drawn = gaps.draw(family, keys[0], family._draw_all(keys[1], stats), slots)
        rows = jnp.where(gaps.sampled, drawn.fills, gaps.rows)
        filled = Items(rows[None], jnp.ones((1, len(rows)), bool))
        stats = known + tabulate(family, filled, slots[None], capacity)
        return stats, (stats, drawn.log_chance.sum())

    stats, log_chances = lax.scan(one_round, known, jax.random.split(key, _ROUNDS))[1]
    return stats[_ROUNDS // 2 :], log_chances[_ROUNDS // 2 :]
