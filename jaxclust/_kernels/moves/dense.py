"""Tables with a cell for every row and cluster.

`cells[group * rows + row, lane]` counts cluster `group * LANES + lane`, so one vector load prices
an item against `LANES` clusters in one draw, and clusters not in use cost nothing.
"""

from functools import partial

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
    rough_step,
)
from jaxclust._kernels.native import get, get_vector, put, put_vector, repeat

PRUNE = 0.75
"""A group of clusters is skipped if none could score this share of the item's own score."""


def _rows(problem: Problem, block: Array, start: Array, t: Array, group: Array) -> Array:
    labels = get(block, start + t).astype(jnp.uint32)
    rows = get(problem.first_row, t) + labels + group.astype(jnp.uint32) * problem.rows
    return lax.optimization_barrier(rows)  # as one vector, not again for each lane


def bump(
    spec: Spec, problem: Problem, tables: Tables, block: Array, start: Array, k: Array, by: Array
) -> Tables:
    """Add `by`, 1 or -1, to cluster k in each row of the item whose column is at `start`."""
    group, lane = lax.div(k, np.int32(LANES)), k & (LANES - 1)

    def tile(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        cells, joint = carry
        rows = _rows(problem, block, start, t, group)
        change = by * (get(block, start + t) >= 0) if spec.masked else by
        old = lax.optimization_barrier(cells.at[rows, lane].get(mode="promise_in_bounds"))
        new = old + change
        step = problem.steps.at[jnp.minimum(old, new).astype(jnp.uint32)]
        joint = put(joint, get(joint, t) + change * step.get(mode="promise_in_bounds"), t)
        for row, count in zip(jnp.unstack(rows), jnp.unstack(new), strict=True):
            cells = put(cells, count, row, lane)
        return cells, joint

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
) -> tuple[Offers, Array, Array, Array]:
    """An item's offers, how many vectors they fill, a bound on the scores left out, and the work."""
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
        mine = lax.optimization_barrier(mine)

        def tile(t: Array, pull: Array) -> Array:
            rows, weights = _rows(problem, block, start, t, group), get(slopes.weights, t)
            terms = []
            for row, weight in zip(jnp.unstack(rows), jnp.unstack(weights), strict=True):
                counts = get(tables.cells, row) - mine
                terms.append(weight * step(jnp.maximum(counts, 0) if spec.masked else counts))
            while len(terms) > 1:
                terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=True)]
            return pull + terms[0]

        tiles = jnp.where(wanted & (most > 0), all_tiles(spec, problem), 0)
        pull = repeat(tiles, tile, jnp.zeros(LANES, jnp.float32))
        out = Offers(
            *(put_vector(a, v, count * LANES) for a, v in zip(out, (ids, pull, sizes), strict=True))
        )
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
            rows = jnp.unstack(_rows(problem, block, i * tiles, t, group))
            present = get(block, i * tiles + t) >= 0
            for u, row in enumerate(rows):
                cells = put(cells, get(cells, row, lane) + (present[u] if masked else 1), row, lane)
            return cells

        return repeat(tiles, tile, cells)

    return repeat(job[-2, 0], item, cells)
