"""What the move kernels work on.

Every cluster of every draw is one *row* of a single table, whose columns are the candidate's
clusters. Draws go in tiles of `TILE`, so per-draw arrays have the shape (tiles, TILE). All lengths
are capacities: the counts in use are data.

Where items are absent, each draw has a companion whose one cluster is the items present. The
companion's sum over cells is the candidate's own sum on those items, so nothing else changes. The
label -1 leads to a row that stays empty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.native import gather, get_vector

TILE = 16
"""Draws handled in one step of a loop."""

STRETCH = 128
"""Labels of a column that are read at once. A block has room for so many beyond its last item."""

LANES = 16
"""Clusters priced in one vector."""


class Spec(NamedTuple):
    """What a kernel is compiled for, besides its shapes."""

    formula: Callable[..., Any]
    family: str
    average: str
    masked: bool


class Problem(NamedTuple):
    """The draws' constants and the loss's parameters."""

    first_row: Array  # uint32, flat: the row of each draw's label 0
    heights: Array  # int32, flat: how many labels it has
    constants: Array  # (tiles, 3, TILE) float64: each draw's weight, sum B and n
    steps: Array  # int64: f(x + 1) - f(x), in units
    unit: Array  # float64
    parameters: dict[str, Array]
    tiles: Array  # int32: tiles of draws, without companions
    rows: Array  # uint32


class Tables(NamedTuple):
    """A candidate's counts against every draw."""

    cells: Array  # as the layout keeps them
    sizes: Array  # int32: items in each cluster
    joint: Array  # int64 tiles: each draw's sum J
    candidate: Array  # int64: the sum A


class Slopes(NamedTuple):
    """The loss, linearised about some tables, in a unit that makes the weights add up to 1.

    An item scores sum_m weights[m] g(its row's count in k) - cost g(size of k) in cluster k, with
    itself taken out of the counts and g(x) = f(x + 1) - f(x).
    """

    weights: Array  # float32 tiles
    cost: Array
    ceiling: Array  # the sum of the positive weights
    doubt: Array  # a score in cluster k is within doubt * g(size of k) of the truth


class Slots(NamedTuple):
    """The clusters that are worth a look even if an item has never met them."""

    spare: Array  # an empty one, or the smallest if none is free
    largest: Array
    last: Array  # no cluster beyond this is in use


class Offers(NamedTuple):
    """The clusters open to one item, in vectors of `LANES`. The id -1 pads the last vector."""

    ids: Array
    pulls: Array  # sum_m weights[m] g(count)
    sizes: Array


def get_tile(array: Array, t: Array) -> Array:
    """Tile t of a flat array."""
    return get_vector(array, t.astype(jnp.uint32) * np.uint32(TILE), TILE)


def all_tiles(spec: Spec, problem: Problem) -> Array:
    """The tiles in an item's column, companions included."""
    return problem.tiles * 2 if spec.masked else problem.tiles


STEP_ERROR = {"pairs": 0.0, "entropy": 1e-3}
"""The relative error of `rough_step`, rounding aside."""

_TINY = 2.0**-126
"""The least normal float32. Its bits, as an integer, are 2**23."""

_BEND = -np.polymul([1, -3, 2], [0.08031, -0.39731, 0.75507]) - [0, 0, 0, 0, 1]
"""A quartic for log2(m) - m on [1, 2], exact at both ends. The highest power comes first."""


def rough_step(family: str, count: Array) -> Array:
    """g(count) in float32, by a dozen vector instructions that need no table or division."""
    x = lax.convert_element_type(count, jnp.float32)
    if family == "pairs":
        return x
    # 2**g(x) is 3x + 1 at 0 and 1, and then within 0.2% of e (x + 0.486). A float's bits, read as
    # an integer, are its logarithm but for a bend that depends on the mantissa.
    lines = (3, 1), (np.e, np.e * 0.486)
    y = lax.min(*(x * np.float32(a * _TINY) + np.float32(b * _TINY) for a, b in lines))
    bits = lax.bitcast_convert_type(y, jnp.int32)
    mantissa = ((bits & np.int32(0x7FFFFF)) | np.int32(0x3F800000)).view(jnp.float32)
    bend = mantissa * np.float32(_BEND[0]) + np.float32(_BEND[1])
    for coefficient in _BEND[2:]:
        bend = bend * mantissa + np.float32(coefficient)
    return lax.convert_element_type(bits, jnp.float32) * np.float32(2.0**-23) + bend


def exact_step(spec: Spec, problem: Problem, count: Array) -> Array:
    """g(count) in int64 units."""
    if spec.family == "pairs":
        return lax.convert_element_type(count, jnp.int64)
    return gather(problem.steps, count)
