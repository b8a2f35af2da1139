"""Tables with a cell for every row and cluster.

`cells[(group * rows + row) * LANES + lane]` counts cluster `group * LANES + lane`, so one vector
load prices an item against `LANES` clusters in one draw, and clusters not in use cost nothing.

These loops are bound by the instructions that they issue. So an item's labels are turned into
places in the table once, by vector instructions, and each use of a label is then one load.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.state import (
    LANES,
    STRETCH,
    TILE,
    Offers,
    Problem,
    Slopes,
    Slots,
    Spec,
    Tables,
    all_tiles,
    exact_step,
    get_tile,
    rough_step,
)
from jaxclust._kernels.native import (
    gather,
    get,
    get_vector,
    put,
    put_vector,
    repeat,
    tree_sum,
    within,
)

MOVE = 2
"""The time to move an item, in units of pricing it against one group."""

PRUNE = 0.75
"""A group of clusters is skipped if none could score this share of the item's own score."""


def locate(problem: Problem, block: Array, start: Array, length: Array, out: Array) -> Array:
    """Write to `out` the first cell of each row of the item whose column is at `start`."""

    def stretch(j: Array, out: Array) -> Array:
        labels = get_vector(block, start + j * STRETCH, STRETCH)
        rows = get_vector(problem.first_row, j * STRETCH, STRETCH) + labels.astype(jnp.uint32)
        return put_vector(out, rows * np.uint32(LANES), j * STRETCH)

    return repeat(_stretches(length), stretch, out)


def _stretches(length: Array) -> Array:
    return lax.div(length + (STRETCH - 1), np.int32(STRETCH))


def _offset(problem: Problem, k: Array) -> Array:
    """From a row's first cell to that of cluster k."""
    lane = k.astype(jnp.uint32) & np.uint32(LANES - 1)
    return (k.astype(jnp.uint32) - lane) * problem.rows + lane


def _places(cells: Array, column: Array, t: Array, offset: Array, length: int = 1) -> list[Array]:
    firsts = jnp.unstack(get_tile(column, t))
    return [within(cells, lax.add(first, offset), length) for first in firsts]


def _add(cells: Array, places: list[Array], change: Array) -> Array:
    changes = jnp.unstack(change) if change.ndim else [change] * TILE
    for place, by in zip(places, changes, strict=True):
        cells = put(cells, lax.add(get(cells, place), by), place)
    return cells


def move(
    spec: Spec, problem: Problem, tables: Tables, column: Array, old: Array, new: Array
) -> Tables:
    """Move the item of `column` between two clusters. `old` is -1 if it was not yet counted."""
    tiles, leaves = all_tiles(spec, problem), (old >= 0).astype(jnp.int32)
    offsets = _offset(problem, new), _offset(problem, jnp.maximum(old, 0))

    def present(t: Array) -> Any:
        return not spec.masked or get_tile(column, t) >= get_tile(problem.first_row, t) * LANES

    def recount(t: Array, cells: Array) -> Array:
        for offset, by in zip(offsets, (jnp.int32(1), -leaves), strict=True):
            cells = _add(cells, _places(cells, column, t, offset), by * present(t))
        return cells

    # A loop of its own: XLA would copy the cells if one loop both wrote and gathered them.
    def resum(t: Array, joint: Array) -> Array:
        joined, left = (gather(cells, get_tile(column, t) + offset) for offset in offsets)
        change = exact_step(spec, problem, joined - 1) - leaves * exact_step(spec, problem, left)
        return put(joint, get(joint, t) + change * present(t), t)

    cells = repeat(tiles, recount, tables.cells)
    return tables._replace(cells=cells, joint=repeat(tiles, resum, tables.joint))


def offer(
    spec: Spec,
    problem: Problem,
    tables: Tables,
    slopes: Slopes,
    slots: Slots,
    column: Array,
    own: Array,
    out: Offers,
) -> tuple[Offers, Any, Any, Array]:
    """An item's offers, the vectors that they fill, a bound on those left out, and the work."""
    home, cells = lax.div(own, np.int32(LANES)), tables.cells
    step = jax.jit(partial(rough_step, spec.family))

    def price_group(j: Array, carry: tuple) -> tuple:
        out, count, to_beat, bound = carry
        group = jnp.where(j == 0, home, j - (j <= home))  # its own group first
        ids = group * LANES + lax.iota(jnp.int32, LANES)
        mine, offset = (ids == own).astype(jnp.int32), _offset(problem, group * LANES)
        sizes = get_vector(tables.sizes, group * LANES, LANES) - mine
        most = sizes.max()
        hope = jnp.maximum(slopes.ceiling - slopes.cost + slopes.doubt, 0) * step(most)
        wanted = (j == 0) | (hope >= to_beat)

        def tile(t: Array, pull: Array) -> Array:
            terms = []
            for u, place in enumerate(_places(cells, column, t, offset, LANES)):
                counts = lax.sub(get_vector(cells, place, LANES), mine)
                counts = jnp.maximum(counts, 0) if spec.masked else counts
                terms.append(lax.mul(get(slopes.weights, t, u), step(counts)))
            return pull + tree_sum(terms)

        tiles = jnp.where(wanted & (most > 0), all_tiles(spec, problem), 0)
        pull = repeat(tiles, tile, jnp.zeros(LANES, jnp.float32))
        out = Offers(*map(partial(put_vector, start=count * LANES), out, (ids, pull, sizes)))
        lane = own & (LANES - 1)
        stay = get(pull, lane) - (slopes.cost + slopes.doubt) * step(get(sizes, lane))
        to_beat = jnp.where(j == 0, PRUNE * stay, to_beat)
        return out, count + wanted, to_beat, jnp.where(wanted, bound, jnp.maximum(bound, hope))

    groups = lax.div(slots.last, np.int32(LANES)) + 1
    low = np.float32(-np.inf)
    out, count, _, bound = repeat(groups, price_group, (out, np.int32(0), low, low))
    return out, count, bound, count * all_tiles(spec, problem) * TILE


def count(masked: bool, problem: Problem, cells: Array, block: Array, job: Array) -> Array:
    """Add a job's items to their clusters. It keeps no sum, and few rows in the cache at a time."""
    length = problem.tiles * (1 + masked) * TILE

    def stretch(s: Array, cells: Array) -> Array:
        rows = get_vector(problem.first_row, s * STRETCH, STRETCH)

        def item(i: Array, cells: Array) -> Array:
            labels = get_vector(block, i * length + s * STRETCH, STRETCH)
            column = (rows + labels.astype(jnp.uint32)) * np.uint32(LANES)
            column += _offset(problem, get(job, i, 1))

            def tile(t: Array, cells: Array) -> Array:
                change = (get_tile(labels, t) >= 0).astype(jnp.int32) if masked else jnp.int32(1)
                return _add(cells, _places(cells, column, t, jnp.uint32(0)), change)

            return repeat(jnp.minimum(length - s * STRETCH, STRETCH) // TILE, tile, cells)

        return repeat(job[-2, 0], item, cells)

    return repeat(_stretches(length), stretch, cells)
