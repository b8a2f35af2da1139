"""Count, screen and price one tile of codes: as scalar loops for a CPU, and as array operations.

A table is flat, with K cells in each row. All sums are of integers, so every device gives the same.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import (
    get,
    get_vector,
    look_up,
    native,
    put,
    put_vector,
    repeat,
    tree_sum,
    within,
)

ITEMS = 2**18
"""The most items in a tile."""

STEP = 256
"""Items whose cells a CPU finds in one go, by vector instructions."""

LANES = 16
"""The clusters that are priced in one vector, and the draws in one step of pricing."""

PRICED = 2**13
"""The most items that are priced in one call."""


class Tile(NamedTuple):
    """Some draws of some items."""

    codes: Any  # flat, draw after draw, with `STEP` to spare
    labels: (
        Any  # uint32: the items' clusters, padded to `ITEMS` or, for arrays, to the tile's width
    )
    first: Any  # uint32: the first row of each bundle of draws
    shape: Any  # a `Shape`, as uint32


class Shape(NamedTuple):
    """A CPU can take a *bundle* of draws as one, whose rows are all the combinations of theirs."""

    draws: Any
    items: Any
    clusters: Any
    bundle: Any  # draws in each
    height: Any  # rows of each draw in a bundle


def _each_step(tile: Tile, visit: Callable[[Array, Array, Array], Array], state: Array) -> Array:
    """`state = visit(first item, cells, state)`, for `STEP` items of one bundle at a time."""
    shape = Shape(*(get(tile.shape, i).astype(jnp.int32) for i in range(len(Shape._fields))))
    k, height = shape.clusters.astype(jnp.uint32), shape.height.astype(jnp.uint32)

    def one_bundle(b: Array, state: Array) -> Array:
        def one_step(step: Array, state: Array) -> Array:
            def add_draw(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                cells, stride = carry
                draw = jnp.minimum((b + 1) * shape.bundle - 1 - j, shape.draws - 1)  # may repeat
                codes = get_vector(tile.codes, draw * shape.items + step * STEP, STEP)
                return cells + codes.astype(jnp.uint32) * stride, stride * height

            cells = get(tile.first, b) * k + get_vector(tile.labels, step * STEP, STEP)
            return visit(step * STEP, repeat(shape.bundle, add_draw, (cells, k))[0], state)

        return repeat(lax.div(shape.items + (STEP - 1), np.int32(STEP)), one_step, state)

    return repeat(lax.div(shape.draws + shape.bundle - 1, shape.bundle), one_bundle, state)


def count_by_loop(length: int, tile: Tile) -> Array:
    """The table of a tile, in an array of `length` cells."""

    def add(start: Array, cells: Array, table: Array) -> Array:
        real = jnp.minimum(Shape(*tile.shape).items.astype(jnp.int32) - start, STEP)

        def add_one(cell: Array, table: Array) -> Array:
            cell = within(table, cell)
            return put(table, lax.add(get(table, cell), np.int32(1)), cell)

        def add_some(i: Array, table: Array) -> Array:
            for j in range(16):
                table = add_one(get(cells.reshape(-1, 16), i, j), table)
            return table

        table = repeat(real >> 4, add_some, table)
        return repeat(real & 15, lambda i, table: add_one(get(cells, real - 1 - i), table), table)

    return _each_step(tile, add, jnp.zeros(length, jnp.int32))


def screen_by_loop(table: Array, tile: Tile) -> Array:
    """For each item, the sum of the cells that it lies in."""

    def add(start: Array, cells: Array, sums: Array) -> Array:
        return put_vector(sums, get_vector(sums, start, STEP) + look_up(table, cells), start)

    return _each_step(tile, add, jnp.zeros(ITEMS, table.dtype))


def price_by_loop(table: Array, columns: Array, first: Array, shape: Array) -> Array:
    """(PRICED, LANES) for each item, the sum of the rows that it lies in.

    `columns` has the codes item after item. `shape` gives the items, the length of a column, and
    the steps of `LANES` draws to take in each.
    """
    items, length, steps = shape

    def one_band(band: Array, sums: Array) -> Array:  # of 64 draws, whose rows stay in the cache
        firsts, count = get_vector(first, band * 64, 64), 2 * jnp.minimum(steps - 4 * band, 4)

        def one_item(i: Array, sums: Array) -> Array:
            codes = get_vector(columns, i * length + band * 64, 64).astype(jnp.uint32)
            cells = ((firsts + codes) * np.uint32(LANES)).reshape(-1, 8)

            def add_some(j: Array, total: Array) -> Array:
                starts = (within(table, get(cells, j, u), LANES) for u in range(8))
                return total + tree_sum([get_vector(table, start, LANES) for start in starts])

            total = repeat(count, add_some, jnp.zeros(LANES, table.dtype))
            return put(sums, get(sums, i) + total, i)

        return repeat(items, one_item, sums)

    return repeat((steps + 3) >> 2, one_band, jnp.zeros((PRICED, LANES), table.dtype))


def _cells(tile: Tile) -> tuple[Array, Array]:
    """(draws, items) the cell of each code of a padded tile, and whether it is real."""
    shape, codes = Shape(*tile.shape), tile.codes[:-STEP].reshape(-1, len(tile.labels))
    draw, item = (lax.broadcasted_iota(jnp.uint32, codes.shape, axis) for axis in (0, 1))
    rows = tile.first[: len(codes), None] + codes.astype(jnp.uint32)
    return rows * shape.clusters + tile.labels[None], (draw < shape.draws) & (item < shape.items)


def count_at_once(length: int, tile: Tile) -> Array:
    cells, is_real = _cells(tile)
    cells = jnp.where(is_real, cells, np.uint32(length))
    return jnp.zeros(length, jnp.int32).at[cells].add(1, mode="drop")


def screen_at_once(table: Array, tile: Tile) -> Array:
    cells, is_real = _cells(tile)
    return jnp.where(is_real, table.at[cells].get(mode="clip"), 0).sum(axis=0, dtype=table.dtype)


def price_at_once(table: Array, columns: Array, first: Array, shape: Array) -> Array:
    _, length, steps = shape
    places = lax.iota(jnp.int32, PRICED)[:, None] * length + lax.iota(jnp.int32, LANES)[None]

    def one_step(j: Array, sums: Array) -> Array:
        codes = columns.at[places + j * LANES].get(mode="clip").astype(jnp.uint32)
        rows = get_vector(first, j * LANES, LANES)[None] + codes
        found = table.reshape(-1, LANES).at[rows].get(mode="clip")
        return sums + found.sum(axis=1, dtype=table.dtype)

    return repeat(steps, one_step, jnp.zeros((PRICED, LANES), table.dtype))


class Kernels(NamedTuple):
    """The three kernels for one kind of device."""

    count: Callable[[int], Callable[[Tile], Array]]  # type: ignore[assignment]
    screen: Callable[..., Array]
    price: Callable[..., Array]
    tile_size: int  # the most codes
    are_loops: bool  # and so can take bundles, and rows of any width with no padding


LOOPS = Kernels(
    cache(lambda length: native(partial(count_by_loop, length))),
    native(screen_by_loop),
    native(price_by_loop),
    tile_size=2**21,
    are_loops=True,
)

ARRAYS = Kernels(
    cache(lambda length: jax.jit(partial(count_at_once, length))),
    jax.jit(screen_at_once),
    jax.jit(price_at_once),
    tile_size=2**24,
    are_loops=False,
)

BY_PLATFORM = {"cpu": LOOPS}
"""Every other platform gets `ARRAYS`."""
