"""Tables with a cell for every row and cluster.

`cells[(group * rows + row) * LANES + lane]` counts cluster `group * LANES + lane`, so one vector
load prices an item against `LANES` clusters in one draw, and clusters not in use cost nothing.
Under an information loss `codes` has the same layout, and prices are read from it instead.

These loops are bound by the instructions that they issue. So an item's labels are turned into
places in the table once, by vector instructions, and each use of a label is then one load.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.state import (
    LANES,
    STRETCH,
    TILE,
    Counts,
    DrawConstants,
    Gradient,
    NotableClusters,
    Spec,
    Targets,
    all_tiles,
    get_tile,
)
from jaxclust._core.kernels.moves.steps import code_of, exact_step, half_of, rough_step
from jaxclust._core.kernels.native import (
    fold,
    get,
    get_vector,
    look_up,
    put,
    put_vector,
    repeat,
    tree_sum,
    within,
)

MOVE = 2
"""The time to move an item, in units of pricing it against one group."""

MOVED = 4
"""Draws in one step of a move. More are hardly faster, and take much longer to compile."""

CHAINS = 2
"""A tile's terms are added into so many sums. With one, their addresses outgrow the registers. With
short sums, LLVM can unroll the lanes before it makes vectors of them, which is thrice as slow."""

PRUNE = 0.75
"""A group of clusters is skipped if none could score this share of the item's own score."""


def locate(problem: DrawConstants, block: Array, start: Array, length: Array, out: Array) -> Array:
    """Write to `out` the first cell of each row of the item whose column is at `start`."""

    def stretch(j: Array, out: Array) -> Array:
        labels = get_vector(block, start + j * STRETCH, STRETCH)
        rows = get_vector(problem.first_row, j * STRETCH, STRETCH) + labels.astype(jnp.uint32)
        return put_vector(out, rows * np.uint32(LANES), j * STRETCH)

    return repeat(_stretches(length), stretch, out)


def own_place(own: Array) -> Array:
    """Where an item's own cluster stands among its targets."""
    return own & (LANES - 1)


def _stretches(length: Array) -> Array:
    return lax.div(length + (STRETCH - 1), np.int32(STRETCH))


def _offset(problem: DrawConstants, k: Array) -> Array:
    """From a row's first cell to that of cluster k."""
    lane = k.astype(jnp.uint32) & np.uint32(LANES - 1)
    return (k.astype(jnp.uint32) - lane) * problem.rows + lane


def _places(cells: Array, firsts: Array, offset: Array, length: int = 1) -> list[Array]:
    return [within(cells, lax.add(first, offset), length) for first in jnp.unstack(firsts)]


def move(
    spec: Spec, problem: DrawConstants, counts: Counts, column: Array, old: Array, new: Array
) -> Counts:
    """Move the item of `column` between two clusters. `old` is -1 if it was not yet counted."""
    tiles, leaves = all_tiles(spec, problem), (old >= 0).astype(jnp.int32)
    offsets = _offset(problem, new), _offset(problem, jnp.maximum(old, 0))

    def present(start: Array, length: int) -> Any:
        places, firsts = (get_vector(array, start, length) for array in (column, problem.first_row))
        return not spec.masked or places > firsts * LANES

    def both_places(t: Array) -> list[Array]:
        """Draw by draw, since a draw's two cells often share a line of the cache."""
        firsts = get_vector(column, t * MOVED, MOVED)
        sides = (_places(counts.cells, firsts, offset) for offset in offsets)
        return [place for pair in zip(*sides, strict=True) for place in pair]

    def recount(t: Array, cells: Array) -> Array:
        ones = jnp.unstack(jnp.ones(MOVED, jnp.int32) * present(t * MOVED, MOVED))
        changes = [by for one in ones for by in (one, -leaves * one)]
        for place, by in zip(both_places(t), changes, strict=True):
            cells = put(cells, lax.add(get(cells, place), by), place)
        return cells

    # Loops of their own: XLA would copy the cells if one loop both wrote and read them.
    def recode(t: Array, codes: Array) -> Array:
        for place in both_places(t):
            codes = put(codes, code_of(problem, get(cells, place)), place)
        return codes

    def resum(j: Array, joint: Array) -> Array:
        start = j * STRETCH
        places = get_vector(column, start, STRETCH)
        joined, left = (look_up(cells, places + offset) for offset in offsets)
        change = exact_step(spec, problem, joined - 1) - leaves * exact_step(spec, problem, left)
        sums = get_vector(joint, start, STRETCH) + change * present(start, STRETCH)
        return put_vector(joint, sums, start)

    cells = repeat(tiles * (TILE // MOVED), recount, counts.cells)
    codes = None if counts.codes is None else repeat(tiles * (TILE // MOVED), recode, counts.codes)
    joint = repeat(_stretches(tiles * TILE), resum, counts.joint)
    return counts._replace(cells=cells, codes=codes, joint=joint)


def _pulls(
    spec: Spec,
    counts: Counts,
    gradient: Gradient,
    column: Array,
    offset: Array,
    own: Array,
    tiles: Array,
) -> Array:
    """sum_m weights[m] g(count) for the clusters at `offset`, without the item in its `own`."""
    source = counts.cells if counts.codes is None else counts.codes
    (mask, scale), itself = half_of(own), own.astype(jnp.int32)

    def step(place: Array) -> Array:
        values = get_vector(source, place, LANES)
        if counts.codes is not None:
            values = lax.bitwise_and(values, mask)
        elif spec.masked:
            values = jnp.maximum(values - itself, 0)
        return values.astype(jnp.float32)

    def tile(t: Array, sums: list[Array]) -> list[Array]:
        places = enumerate(_places(source, get_tile(column, t), offset, LANES))
        terms = [lax.mul(get(gradient.weights, t, u), step(place)) for u, place in places]
        return [total + tree_sum(terms[c::CHAINS]) for c, total in enumerate(sums)]

    pulls = tree_sum(repeat(tiles, tile, [jnp.zeros(LANES, jnp.float32)] * CHAINS))
    if counts.codes is not None:
        return pulls * scale
    return pulls if spec.masked else pulls - jnp.where(own, gradient.total, 0)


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
    """An item's targets, the vectors that they fill, a bound on those left out, and the work."""
    home = lax.div(own, np.int32(LANES))

    def price_group(j: Array, carry: tuple) -> tuple:
        out, count, to_beat, bound = carry
        group = jnp.where(j == 0, home, j - (j <= home))  # its own group first
        ids = group * LANES + lax.iota(jnp.int32, LANES)
        mine, offset = ids == own, _offset(problem, group * LANES)
        steps = rough_step(spec, problem, get_vector(counts.sizes, group * LANES, LANES) - mine)
        most = fold(lax.max, steps)
        upper = jnp.maximum(gradient.ceiling - gradient.cost + gradient.error, 0) * most
        wanted = (j == 0) | (upper >= to_beat)
        tiles = jnp.where(wanted & (most > 0), all_tiles(spec, problem), 0)
        pull = _pulls(spec, counts, gradient, column, offset, mine, tiles)
        pull = jnp.where(steps > 0, pull, 0)  # exactly, for an item that is alone
        out = Targets(*map(partial(put_vector, start=count * LANES), out, (ids, pull, steps)))
        lane = own_place(own)
        stay = get(pull, lane) - (gradient.cost + gradient.error) * get(steps, lane)
        to_beat = jnp.where(j == 0, PRUNE * stay, to_beat)
        return out, count + wanted, to_beat, jnp.where(wanted, bound, jnp.maximum(bound, upper))

    groups = lax.div(slots.last, np.int32(LANES)) + 1
    low = np.float32(-np.inf)
    out, count, _, bound = repeat(groups, price_group, (out, np.int32(0), low, low))
    return out, count, bound, count * all_tiles(spec, problem) * TILE
