"""Price and move items from their rows of the PSM, exactly, in O(n) an item.

The state is each item's own sum, as `row_sums` defines it. One pass over an item's row gives, for
every cluster, the row's sum there (its *pull*) and the factor by which the item multiplies the
members' own sums. The pair losses need the first, and `vi_lb` needs both.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import get, get_vector, native, put, put_vector, repeat
from jaxclust._core.kernels.tolerances import MOVE_GAIN

LANES = 8
"""Rows and arrays of items are read this many at a time, so they need this much room to spare."""

FREE, STAY = -2, -1
"""Targets other than a cluster: the best one, or none but only a price."""

Formula = Callable[..., Any] | None
"""That of a pair loss on averaged sums, or None for `vi_lb`."""


class Assignment(NamedTuple):
    labels: Any  # int32
    sizes: Any  # int32
    own: Any  # float64


class BatchShape(NamedTuple):
    """The counts of one call. They travel as one int32 vector."""

    n_visited: Any  # the items of the batch
    n_items: Any
    rounds: Any  # the most
    top: Any  # every label is below this
    max_clusters: Any
    floor: Any  # as in `Constraints`


class RowBatch(NamedTuple):
    """The items to visit in one call."""

    rows: Any  # float64: the items' rows, end to end, each with 0 for its diagonal entry
    items: Any  # (room, 2) int32: an item and its target
    shape: Any  # a `BatchShape`
    sums: Any  # float64: J, A and B of the pair losses


class _State(NamedTuple):
    assignment: Assignment
    links: Array  # (clusters, 2): the pull and the factor of the item in hand
    prices: Array  # (room, 3): score, margin and runner-up
    sums: Array
    top: Array
    moves: Array


def size_step(size: Any, xp: Any = jnp) -> Any:
    """(x + 1) log2 (x + 1) - x log2 x, without cancelling."""
    return xp.log2(size + 1.0) + size * xp.log1p(1.0 / xp.maximum(size, 1)) / np.log(2)


def _link(formula: Formula, batch: RowBatch, state: _State, start: Array, home: Array) -> Array:
    """Add up one row by cluster. The item's `home` is taken as it would be without the item."""
    labels, _, own = state.assignment

    def add(j: Array, links: Array) -> Array:
        k, p = lax.optimization_barrier(get(labels, j)), get(batch.rows, start + j)
        if formula is not None:
            return put(links, get(links, k, 0) + p, k, 0)
        growth = p / jnp.maximum(get(own, j) - jnp.where(k == home, p, 0), 1)
        old = get(links, k)
        return put(links, jnp.where(np.array([True, False]), old + p, old + old * growth), k)

    links = repeat(state.top + 1, lambda k, t: put(t, jnp.array([0.0, 1.0]), k), state.links)
    return repeat(BatchShape(*batch.shape).n_items, add, links)


def _move(
    batch: RowBatch, state: _State, start: Array, item: Array, old: Array, new: Array
) -> _State:
    labels, sizes, own = state.assignment

    def shift(j: Array, own: Array) -> Array:
        k, p = (
            get_vector(labels, j * LANES, LANES),
            get_vector(batch.rows, start + j * LANES, LANES),
        )
        change = jnp.where(k == new, p, jnp.where(k == old, -p, 0))
        return put_vector(own, get_vector(own, j * LANES, LANES) + change, j * LANES)

    own = repeat(
        lax.div(BatchShape(*batch.shape).n_items + (LANES - 1), np.int32(LANES)), shift, own
    )
    left, joined = lax.optimization_barrier((get(sizes, old) - 1, get(sizes, new)))
    pull = get(state.links, new, 0)
    change = jnp.stack([pull - get(state.links, old, 0), joined - left, 0])
    sizes = put(put(sizes, left, old), joined + 1, new)
    return state._replace(
        assignment=Assignment(put(labels, new, item), sizes, put(own, 1 + pull, item)),
        sums=state.sums + change,
        top=jnp.maximum(state.top, new + 1),
        moves=state.moves + 1,
    )


def _sweep(
    formula: Formula, parameters: dict[str, Array], assignment: Assignment, batch: RowBatch
) -> tuple[Assignment, Array, Array]:
    count, n, rounds, top, most, floor = batch.shape

    def pair_loss(sums: Array, pull: Any, size: Any) -> Array:
        assert formula is not None
        four = sums[0] + pull, sums[1] + size, sums[2], n.astype(jnp.float64)
        return jnp.reshape(formula(*(x[None] for x in four), **parameters), ()).astype(jnp.float64)

    def visit(i: Array, state: _State) -> _State:
        item, target, start = get(batch.items, i, 0), get(batch.items, i, 1), i * n
        home, sizes = get(state.assignment.labels, item), state.assignment.sizes
        top = jnp.maximum(state.top, target + 1)
        state = state._replace(links=_link(formula, batch, state._replace(top=top), start, home))
        others = get(sizes, home) - 1
        without = state.sums - jnp.stack([get(state.links, home, 0), others, 0])
        alone = 0.0 if formula is None else pair_loss(without, 0, 0)

        def look(k: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """A score is the fall in the loss as the item, taken out, joins the cluster k."""
            stay, gain, rival = best
            (pull, factor), size = get(state.links, k), get(sizes, k) - (k == home)
            if formula is None:
                growth = jnp.minimum((1 + pull) * factor, 1e300)
                score = (2 * jnp.log2(growth) - size_step(size)) / n
            else:
                score = alone - pair_loss(without, pull, size)
            # An empty cluster is no move for a singleton, and is barred under a floor.
            is_open = size + others * (floor == 0) > 0
            better = (k != home) & is_open & (score > gain)
            return (
                jnp.where(k == home, score, stay),
                jnp.where(better, score, gain),
                jnp.where(better, k, rival),
            )

        start_of_look = jnp.float64(0), jnp.float64(-np.inf), home
        stay, gain, rival = repeat(jnp.minimum(top + 1, most), look, start_of_look)
        chosen = jnp.where(
            (target == FREE) & (others >= floor) & (gain - stay > MOVE_GAIN), rival, home
        )
        new = jnp.where(target >= 0, target, chosen)
        price = jnp.where(
            (new == rival) & (new != home),
            jnp.stack([gain, gain - stay, home]),
            jnp.stack([stay, stay - gain, rival]),
        )
        price, home, new = lax.optimization_barrier((price, home, new))  # before anything moves
        state = state._replace(prices=put(state.prices, price, i))
        return repeat(new != home, lambda _, s: _move(batch, s, start, item, home, new), state)

    def one_round(carry: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
        state, done, _ = carry
        after = repeat(count, visit, state)
        return after, done + 1, after.moves == state.moves

    links, prices = jnp.zeros((len(assignment.sizes), 2)), jnp.zeros((len(batch.items), 3))
    zero = jnp.int32(0)
    first = _State(assignment, links, prices, batch.sums, top, zero), zero, jnp.bool_(False)
    state, done, settled = lax.while_loop(lambda c: (c[1] < rounds) & ~c[2], one_round, first)
    loss = 0.0 if formula is None else pair_loss(state.sums, 0, 0)
    return state.assignment, state.prices, jnp.stack([loss, state.moves, done, settled])


@lru_cache(maxsize=32)
def sweeper(formula: Formula) -> Callable[..., tuple[Assignment, Array, Array]]:
    """The kernel `(parameters, assignment, batch)`, which takes the batch's items to their targets.

    Rounds repeat until one moves nothing. It returns the new assignment; each item's price; and
    the loss (of a pair formula only), the moves, the rounds and whether it settled.
    """
    return native(partial(_sweep, formula))
