"""Tables that keep only their occupied cells, for when clusters are many and small.

The table is an array of pairs, and an item's column holds where the list of each of its rows
begins. A list's first number is its length. Its (cluster, count) pairs follow, in no order. It has
room for one pair more than the row has items, since a moving item joins its new cluster first.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.state import (
    LANES,
    TILE,
    Counts,
    DrawConstants,
    Gradient,
    NotableClusters,
    Spec,
    Targets,
    all_tiles,
)
from jaxclust._core.kernels.moves.steps import exact_step, rough_step
from jaxclust._core.kernels.native import fetch, get, get_vector, put, put_vector, repeat

COST, MOVE = 8, 16
"""The time to visit one pair, and to move an item in one draw, in vector loads of a dense table."""


def locate(problem: DrawConstants, block: Array, start: Array, length: Array, out: Array) -> Array:
    """Copy to `out` the column at `start`."""

    def tile(t: Array, out: Array) -> Array:
        return put_vector(
            out, get_vector(block, start + t * TILE, TILE).astype(out.dtype), t * TILE
        )

    return repeat(lax.div(length, np.int32(TILE)), tile, out)


def own_place(own: Array) -> Array:
    """Where an item's own cluster stands among its targets."""
    return jnp.zeros_like(own)


def _bump(
    spec: Spec, problem: DrawConstants, counts: Counts, column: Array, k: Array, by: Array
) -> Counts:
    """Add `by`, 1 or -1, to cluster k in each row of an item's `column`."""

    def draw(m: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pairs, joint = carry
        head = get(column, m)
        change = by * (present := head > 0)

        def find(head: Array) -> tuple[Array, ...]:
            length = get(pairs, head, 0)
            end = head + length.astype(jnp.uint32)
            at = lax.while_loop(
                lambda e: (e <= end) & (get(pairs, e, 0) != k), lambda e: e + 1, head + 1
            )
            old = jnp.where(at <= end, get(pairs, at, 1), 0)
            new = old + change
            pair = jnp.where(new > 0, jnp.stack([k, new]), get(pairs, end))  # the last fills a hole
            return at, jnp.minimum(old, new), pair, length + (new > 0) - (old > 0)

        at, lesser, pair, length = fetch(find, head)
        pairs = put(put(pairs, pair, jnp.where(present, at, head)), length, head, 0)
        step = change * exact_step(spec, problem, lesser)
        return pairs, put(joint, get(joint, m) + step, m)

    carry = counts.cells, counts.joint
    pairs, joint = repeat(all_tiles(spec, problem) * TILE, draw, carry)
    return counts._replace(cells=pairs, joint=joint)


def move(
    spec: Spec, problem: DrawConstants, counts: Counts, column: Array, old: Array, new: Array
) -> Counts:
    """As for dense tables."""

    def side(j: Array, counts: Counts) -> Counts:
        return _bump(spec, problem, counts, column, jnp.where(j == 0, new, old), 1 - 2 * j)

    return repeat(np.int32(1) + (old >= 0), side, counts)


def price(
    spec: Spec,
    problem: DrawConstants,
    counts: Counts,
    gradient: Gradient,
    slots: NotableClusters,
    column: Array,
    own: Array,
    out: Targets,
) -> tuple[Targets, Any, Any, Array]:
    """As for dense tables, over the clusters that the item has met.

    Joining any other changes A alone, so of those the smallest and the largest are enough.
    """
    pairs = counts.cells

    # Until the end `out.steps[k]` holds the bits of k's place in the list. That counts only if
    # `ids` agrees, so nothing has to be cleared between items.
    def meet(k: Array, pull: Any, carry: tuple) -> tuple:
        (ids, pulls, places), count = carry

        def look_up(k: Array) -> tuple[Array, ...]:
            place = get(places, k).view(jnp.int32)
            known = (place >= 0) & (place < count) & (get(ids, place) == k)
            place = jnp.where(known, place, count)
            return place, jnp.where(known, get(pulls, place), 0) + pull, known

        place, total, known = fetch(look_up, k)
        out = Targets(
            put(ids, k, place), put(pulls, total, place), put(places, place.view(jnp.float32), k)
        )
        return out, count + ~known

    def draw(m: Array, carry: tuple) -> tuple:
        head = get(column, m)  # 0 if the item has no list
        weight, length = (
            get(gradient.weights, lax.div(m, np.int32(TILE)), m & (TILE - 1)),
            get(pairs, head, 0),
        )

        def cell(e: Array, found: tuple[Targets, Array]) -> tuple[Targets, Array]:
            k, count = get(pairs, head + 1 + e.astype(jnp.uint32))
            return meet(k, weight * rough_step(spec, problem, count - (k == own)), found)

        return repeat(length, cell, carry[0]), carry[1] + length

    always = jnp.stack([own, slots.spare, slots.largest])
    found = repeat(3, lambda j, s: meet(get(always, j), np.float32(0), s), (out, np.int32(0)))
    (out, count), work = repeat(all_tiles(spec, problem) * TILE, draw, (found, np.int32(0)))

    ids = put_vector(out.ids, jnp.full(LANES, -1, jnp.int32), count)

    def step(place: Array, steps: Array) -> Array:
        k = get(ids, place)
        return put(steps, rough_step(spec, problem, get(counts.sizes, k) - (k == own)), place)

    steps = repeat(count, step, out.steps)
    vectors = lax.div(count + (LANES - 1), np.int32(LANES))
    return (
        Targets(ids, out.pulls, steps),
        vectors,
        np.float32(-np.inf),
        COST * work + all_tiles(spec, problem) * TILE,
    )
