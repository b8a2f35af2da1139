"""From an item's offers to its best other cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.state import LANES, Offers, Slopes, Slots, rough_step
from jaxclust._kernels.native import get, get_vector, repeat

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


def find_slots(sizes: Array, width: Array) -> Slots:
    """The slots among the clusters numbered below `width`."""

    def look(j: Array, carry: tuple) -> tuple:
        ids = j * LANES + lax.iota(jnp.int32, LANES)
        size = get_vector(sizes, j * LANES, LANES).astype(jnp.int64)
        keys = size << 32 | ids  # by size, then by id
        least, most, last = carry
        least = jnp.where(ids < width, jnp.minimum(least, keys), least)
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


def score_offers(
    family: str, slopes: Slopes, offer: Offers, own: Array, spare: Array
) -> tuple[Array, Array, Array]:
    """The scores of some offers, g of their sizes, and whether each is a move at all."""
    step = rough_step(family, offer.sizes)
    is_move = (offer.ids >= 0) & (offer.ids != own) & ((offer.sizes > 0) | (offer.ids == spare))
    return offer.pulls - slopes.cost * step, step, is_move


def choose(
    family: str,
    slopes: Slopes,
    sizes: Array,
    own: Array,
    spare: Array,
    vectors: Array,
    offers: Callable[[Array], Offers],
) -> Choice:
    """`offers(j)` is one of an item's `vectors` of offers."""

    def look(j: Array, carry: tuple) -> tuple:
        (stay, best, rival, hope), offer = carry, offers(j)
        score, step, is_move = score_offers(family, slopes, offer, own, spare)
        better = is_move & (score > best)
        return (
            jnp.where(offer.ids == own, score, stay),
            jnp.where(better, score, best),
            jnp.where(better, offer.ids, rival),
            jnp.where(is_move, jnp.maximum(hope, score + slopes.doubt * step), hope),
        )

    low = jnp.full(LANES, LOW)
    stay, best, rival, hope = repeat(vectors, look, (low, low, jnp.full(LANES, own), low))
    stay, top = stay.max(), best.max()
    rival = jnp.where(best == top, rival, np.int32(2**31 - 1)).min()
    mine, theirs = rough_step(family, jnp.stack([get(sizes, own) - 1, get(sizes, rival)]))
    floor = stay - slopes.doubt * mine
    return Choice(stay, rival, stay - top, mine + theirs, floor, hope.max())
