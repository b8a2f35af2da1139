"""From an item's offers to its best other cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.state import LANES, Offers, Slopes, Slots
from jaxclust._kernels.native import fold, get, get_vector, repeat

LOW: Any = np.float32(-np.inf)


class Choice(NamedTuple):
    """What an item's offers come to."""

    stay: Array  # the score of staying
    rival: Array  # the best other cluster, or its own if there is none
    margin: Array  # of staying over the rival
    spread: Array  # g(size) of the two clusters, added
    floor: Array  # a cluster whose score might pass this is doubtful
    hope: Array  # the most that any might score

    def slack(self, bound: Array) -> Array:
        """The least that any move loses, if `bound` covers the clusters that made no offer."""
        return self.floor - jnp.maximum(jnp.maximum(self.hope, bound), 0)


def find_slots(sizes: Array, width: Array, floor: Array) -> Slots:
    """The slots among the clusters numbered below `width`. With a `floor`, none is empty."""

    def look(j: Array, carry: tuple) -> tuple:
        ids = j * LANES + lax.iota(jnp.int32, LANES)
        size = get_vector(sizes, j * LANES, LANES).astype(jnp.int64)
        keys = size << 32 | ids  # by size, then by id
        least, most, last = carry
        least = jnp.where(
            (ids < width) & ((size > 0) | (floor == 0)), jnp.minimum(least, keys), least
        )
        return least, jnp.maximum(most, keys), jnp.where(size > 0, ids, last)

    start = jnp.full(LANES, 2**62), jnp.zeros(LANES, jnp.int64), jnp.zeros(LANES, jnp.int32)
    least, most, last = repeat(lax.div(width + (LANES - 1), np.int32(LANES)), look, start)
    spare = least.min().astype(jnp.int32)
    return Slots(spare, most.max().astype(jnp.int32), jnp.maximum(last.max(), spare))


def after_move(slots: Slots, sizes: Array, old: Array, new: Array, width: Array) -> Slots:
    """Keep `spare` empty if that is cheap. The next round finds what this misses."""
    filled = (new == slots.spare) & (get(sizes, new) == 1)
    free = lax.while_loop(
        lambda k: (k < width) & (get(sizes, k) > 0), lambda k: k + 1, jnp.where(filled, new, width)
    )
    spare = jnp.where(free < width, free, slots.spare)
    spare = jnp.where((old >= 0) & (get(sizes, old) == 0), old, spare)
    return Slots(spare, slots.largest, jnp.maximum(slots.last, spare))


def spare_for(own: Array, sizes: Array, slots: Slots) -> Array:
    """The empty cluster that is a move for an item of `own`: none, if it is alone already."""
    return jnp.where(get(sizes, own) > 1, slots.spare, -1)


def score_offers(slopes: Slopes, offer: Offers, own: Array, spare: Array) -> tuple[Array, Array]:
    """The scores of some offers, and whether each is a move at all."""
    is_move = (offer.ids >= 0) & (offer.ids != own) & ((offer.steps > 0) | (offer.ids == spare))
    return offer.pulls - slopes.cost * offer.steps, is_move


def choose(
    slopes: Slopes,
    offers: Offers,
    vectors: Array,
    own: Array,
    place: Array,
    spare: Array,
    step_of: Callable[[Array], Array],
) -> Choice:
    """From the first `vectors` of an item's `offers`, among which its `own` cluster is at `place`.

    `step_of(k)` is g(size of k).
    """

    def look(j: Array, carry: tuple) -> tuple:
        best, rival, hope = carry
        offer = Offers(*(get_vector(array, j * LANES, LANES) for array in offers))
        score, is_move = score_offers(slopes, offer, own, spare)
        score = jnp.where(is_move, score, LOW)
        return (
            jnp.maximum(score, best),
            jnp.where(score > best, offer.ids, rival),
            jnp.maximum(hope, score + slopes.doubt * offer.steps),
        )

    low = jnp.full(LANES, LOW)
    best, rival, hope = repeat(vectors, look, (low, jnp.full(LANES, own), low))
    top, mine = fold(lax.max, best), get(offers.steps, place)
    rival = fold(lax.min, jnp.where(best == top, rival, np.int32(2**31 - 1)))
    stay = get(offers.pulls, place) - slopes.cost * mine
    floor = stay - slopes.doubt * mine
    return Choice(stay, rival, stay - top, mine + step_of(rival), floor, fold(lax.max, hope))
