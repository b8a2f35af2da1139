"""What the move kernels work on.

Every cluster of every draw is one *row* of a single table, whose columns are the candidate's
clusters. Draws go in tiles of `TILE`, so per-draw arrays have the shape (tiles, TILE). All lengths
are capacities: the counts in use are data.

Where items are absent, each draw has a companion whose one cluster is the items present. The
companion's sum over cells is the candidate's own sum on those items, so nothing else changes. The
code 0 of an absent item leads to a row that stays empty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.native import get_vector

TILE = 16
"""Draws handled in one step of a loop."""

STRETCH = 64
"""Labels of a column that are read at once. A block has room for so many beyond its last item."""

LANES = 16
"""Clusters priced in one vector."""


class Spec(NamedTuple):
    """What a kernel is compiled for, besides its shapes."""

    formula: Callable[..., Any]
    family: str
    average: str
    masked: bool


class DrawConstants(NamedTuple):
    """The draws' constants and the loss's parameters."""

    first_row: Array  # uint32, flat: the row of each draw's code 0
    constants: Array  # (tiles, 3, TILE) float64: each draw's weight, sum B and n
    steps: Array | None  # int64: f(x + 1) - f(x), in units; None for a pair loss, where that is x
    codes: Array | None  # int32: those steps, rounded by `steps.encode`
    unit: Array  # float64
    parameters: dict[str, Array]
    tiles: Array  # int32: tiles of draws, without companions
    rows: Array  # uint32


class SweepJob(NamedTuple):
    """What one call of the kernel is to do. It travels as one int32 vector."""

    count: Any  # of items
    mode: Any
    rounds: Any  # the most
    width: Any  # clusters are numbered below this
    floor: Any  # unless this is 0, no move founds a cluster or leaves one of this size
    keeps_count: Any  # whether no cluster below `width` may be empty
    kicks: Any = 0  # the most to make,
    work: Any = 0  # and the cells to visit before no more start


class Counts(NamedTuple):
    """A candidate's counts against every draw."""

    cells: Array  # as the layout keeps them
    codes: Array | None  # of each cell's count, if the layout is dense and the problem has codes
    sizes: Array  # int32: items in each cluster
    joint: Array  # int64, flat: each draw's sum J
    candidate: Array  # int64: the sum A


class Gradient(NamedTuple):
    """The loss, linearised about some tables, in a unit that makes the weights' sizes add up to 1.

    An item scores sum_m weights[m] g(its row's count in k) - cost g(size of k) in cluster k, with
    itself taken out of the counts and g(x) = f(x + 1) - f(x).
    """

    weights: Array  # float32 tiles
    cost: Array
    total: Array  # the sum of the weights
    ceiling: Array  # the sum of the positive ones
    error: Array  # a score in cluster k is within error * g(size of k) of the truth


class NotableClusters(NamedTuple):
    """The clusters that are worth a look even if an item has never met them."""

    spare: Array  # an empty one, or the smallest if none is free
    largest: Array
    last: Array  # no cluster beyond this is in use


class Targets(NamedTuple):
    """The clusters open to one item, in vectors of `LANES`. The id -1 pads the last vector."""

    ids: Array
    pulls: Array  # sum_m weights[m] g(count)
    steps: Array  # g(size), which is 0 only if the cluster is empty


def get_tile(array: Array, t: Array) -> Array:
    """Tile t of a flat array."""
    return get_vector(array, t.astype(jnp.uint32) * np.uint32(TILE), TILE)


def all_tiles(spec: Spec, problem: DrawConstants) -> Array:
    """The tiles in an item's column, companions included."""
    return problem.tiles * 2 if spec.masked else problem.tiles
