"""Price many items against dense tables, moving none.

One tile of draws at a time goes through all of a block's items. Its few rows are turned into a
*sheet* of weighted scores once, not once an item, and then stay in the nearest cache.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.choice import LOW, choose, find_slots, spare_for
from jaxclust._kernels.moves.state import (
    LANES,
    TILE,
    Offers,
    Problem,
    Slopes,
    get_tile,
    rough_step,
)
from jaxclust._kernels.native import get, get_vector, put, repeat, tree_sum

MOST_ITEMS, MOST_GROUPS = 2048, 8
"""The items of one call, and the groups of `LANES` clusters that it can price them against."""


def survey(
    family: str,
    masked: bool,
    problem: Problem,
    cells: Array,
    sizes: Array,
    slopes: Slopes,
    block: Array,
    job: Array,
) -> tuple[Array, Array]:
    """The runner-up and the scores of each item of a job, as `sweep` gives them.

    Labels must be single bytes: a sheet then has a row for any label, and none needs a check.
    """
    tiles, count, slots = problem.tiles * (1 + masked), job[-2, 0], find_slots(sizes, job[-1, 1])
    groups, lanes = lax.div(slots.last, np.int32(LANES)) + 1, lax.iota(jnp.int32, LANES)
    step = jax.jit(partial(rough_step, family))

    # An item does not count itself. That takes a second sheet, unless it lowers each score by 1.
    is_linear = family == "pairs" and not masked
    sides = 1 if is_linear else 2

    def write_sheets(group: Array, t: Array, sheets: Array) -> Array:
        def draw(u: Array, sheets: Array) -> Array:
            first = get(problem.first_row, t * TILE + u) + group.astype(jnp.uint32) * problem.rows

            def row(label: Array, sheets: Array) -> Array:
                counts = get_vector(cells, (first + label.astype(jnp.uint32)) * LANES, LANES)
                for side in range(sides):
                    scores = get(slopes.weights, t, u) * step(jnp.maximum(counts - side, 0))
                    sheets = put(sheets, scores, label, u, side)
                return sheets

            return repeat(get(problem.heights, t * TILE + u), row, sheets)

        return repeat(TILE, draw, sheets)

    def tile(group: Array, t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sheets = write_sheets(group, t, carry[1])

        def item(i: Array, pulls: Array) -> Array:
            labels = jnp.unstack(get_tile(block, i * tiles + t).astype(jnp.uint8))
            draws = np.arange(TILE, dtype=np.uint32)
            pull, *at_home = (
                tree_sum([get(sheets, *place, side) for place in zip(labels, draws, strict=True)])
                for side in np.arange(sides, dtype=np.uint32)
            )
            if at_home:
                pull = jnp.where(lanes == get(job, i, 0) - group * LANES, at_home[0], pull)
            return put(pulls, get(pulls, group, i) + pull, group, i)

        return repeat(count, item, carry[0]), sheets

    def one_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return repeat(tiles, partial(tile, group), carry)

    shapes = (MOST_GROUPS, MOST_ITEMS, LANES), (256, TILE, sides, LANES)
    pulls, sheets = (jnp.zeros(shape, jnp.float32) for shape in shapes)
    pulls, _ = repeat(groups, one_group, (pulls, sheets))
    itself = repeat(tiles, lambda t, w: w + get(slopes.weights, t), jnp.zeros(TILE, jnp.float32))
    itself = itself.sum() * is_linear

    def decide(i: Array, out: tuple[Array, Array]) -> tuple[Array, Array]:
        own = get(job, i, 0)

        def offers(group: Array) -> Offers:
            ids = group * LANES + lanes
            others = get_vector(sizes, group * LANES, LANES) - (ids == own)
            pull = get(pulls, group, i) - jnp.where(ids == own, itself, 0)
            return Offers(ids, jnp.where(others > 0, pull, 0), others)

        choice = choose(family, slopes, sizes, own, spare_for(own, sizes, slots), groups, offers)
        scores = choice.stay, choice.margin, choice.hope > choice.floor, choice.slack(LOW)
        return put(out[0], choice.rival, i), put(out[1], jnp.stack(scores), i)

    out = jnp.zeros(MOST_ITEMS, jnp.int32), jnp.zeros((MOST_ITEMS, 4), jnp.float32)
    return repeat(count, decide, out)
