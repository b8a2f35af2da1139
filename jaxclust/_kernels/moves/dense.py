"""Tables with a cell for every row and cluster.

`cells[group * rows + row, lane]` counts cluster `group * LANES + lane`, so one vector load prices
an item against `LANES` clusters in one draw, and clusters not in use cost nothing.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.state import (
    LANES,
    TILE,
    Offers,
    Problem,
    Slopes,
    Slots,
    Spec,
    Tables,
    all_tiles,
    exact_step,
    rough_step,
)
from jaxclust._kernels.native import get, get_vector, put, put_vector, repeat

MOVE = 3
"""The time to move an item, in units of pricing it against one group."""

PRUNE = 0.75
"""A group of clusters is skipped if none could score this share of the item's own score."""


def _rows(problem: Problem, block: Array, start: Array, t: Array, group: Array) -> Array:
    """The rows of tile t of the column at `start`."""
    labels = get(block, start + t).astype(jnp.uint32)
    return get(problem.first_row, t) + labels + group.astype(jnp.uint32) * problem.rows


def _each_row(
    problem: Problem, cells: Array, block: Array, start: Array, t: Array, group: Array
) -> list[Array]:
    """`_rows`, read one by one: XLA would otherwise pass them through memory."""
    t, at = t.astype(jnp.uint32), (start + t).astype(jnp.uint32)
    offset, last = group.astype(jnp.uint32) * problem.rows, np.uint32(len(cells) - 1)
    rows = []
    for u in np.arange(TILE, dtype=np.uint32):
        label = lax.convert_element_type(get(block, at, u), jnp.uint32)
        row = lax.add(lax.add(get(problem.first_row, t, u), label), offset)
        rows.append(row if last & (last + 1) else lax.bitwise_and(row, last))  # spares a clamp
    return rows


def _add(cells: Array, rows: list[Array], lane: Array, change: Array) -> Array:
    changes = jnp.unstack(change) if change.ndim else [change] * TILE
    for row, by in zip(rows, changes, strict=True):
        cells = put(cells, lax.add(get(cells, row, lane), by), row, lane)
    return cells


def bump(
    spec: Spec, problem: Problem, tables: Tables, block: Array, start: Array, k: Array, by: Array
) -> Tables:
    """Add `by`, 1 or -1, to cluster k in each row of the item whose column is at `start`."""
    group, lane = lax.div(k, np.int32(LANES)), k & (LANES - 1)

    def tile(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (cells, joint), rows = carry, _rows(problem, block, start, t, group)
        change = by * (get(block, start + t) >= 0) if spec.masked else by
        cells = _add(cells, _each_row(problem, cells, block, start, t, group), lane, change)
        lesser = cells.at[rows, lane].get(mode="promise_in_bounds") - (change > 0)
        return cells, put(joint, get(joint, t) + change * exact_step(spec, problem, lesser), t)

    cells, joint = repeat(all_tiles(spec, problem), tile, (tables.cells, tables.joint))
    return tables._replace(cells=cells, joint=joint)


def offer(
    spec: Spec,
    problem: Problem,
    tables: Tables,
    slopes: Slopes,
    slots: Slots,
    block: Array,
    start: Array,
    own: Array,
    out: Offers,
) -> tuple[Offers, Any, Any, Array]:
    """An item's offers, the vectors that they fill, a bound on those left out, and the work."""
    home = lax.div(own, np.int32(LANES))
    step = jax.jit(partial(rough_step, spec.family))

    def price_group(j: Array, carry: tuple) -> tuple:
        out, count, to_beat, bound = carry
        group = jnp.where(j == 0, home, j - (j <= home))  # its own group first
        ids = group * LANES + lax.iota(jnp.int32, LANES)
        mine = (ids == own).astype(jnp.int32)
        sizes = get_vector(tables.sizes, group * LANES, LANES) - mine
        most = sizes.max()
        hope = jnp.maximum(slopes.ceiling - slopes.cost + slopes.doubt, 0) * step(most)
        wanted = (j == 0) | (hope >= to_beat)

        def tile(t: Array, pull: Array) -> Array:
            rows, terms = _each_row(problem, tables.cells, block, start, t, group), []
            for u, row in enumerate(rows):
                counts = lax.sub(get(tables.cells, row), mine)
                counts = jnp.maximum(counts, 0) if spec.masked else counts
                terms.append(lax.mul(get(slopes.weights, t, u), step(counts)))
            while len(terms) > 1:
                terms = [lax.add(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
            return pull + terms[0]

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
    """Add a job's items to their target clusters, faster than `bump` since no sum is kept."""
    tiles = problem.tiles * (1 + masked)

    def item(i: Array, cells: Array) -> Array:
        k = get(job, i, 1)
        group, lane = lax.div(k, np.int32(LANES)), k & (LANES - 1)

        def tile(t: Array, cells: Array) -> Array:
            rows = _each_row(problem, cells, block, i * tiles, t, group)
            present = (get(block, i * tiles + t) >= 0).astype(jnp.int32)
            return _add(cells, rows, lane, present if masked else jnp.int32(1))

        return repeat(tiles, tile, cells)

    return repeat(job[-2, 0], item, cells)
