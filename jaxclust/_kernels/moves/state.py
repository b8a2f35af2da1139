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

TILE = 16
"""Draws handled in one step of a loop."""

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

    first_row: Array  # uint32 tiles: the row of each draw's label 0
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


def all_tiles(spec: Spec, problem: Problem) -> Array:
    """The tiles in an item's column, companions included."""
    return problem.tiles * 2 if spec.masked else problem.tiles


_LOG2 = (-0.0784406762, 0.626032182, -2.07833517, 4.02921139, -2.49835315)
"""The Chebyshev interpolant of log2 on [1, 2], highest power first."""

STEP_ERROR = {"pairs": 0.0, "entropy": 1e-3}
"""The relative error of `rough_step`, rounding aside."""


def rough_step(family: str, count: Array) -> Array:
    """g(count) in float32, by a dozen vector instructions that need no table or division."""
    x = lax.convert_element_type(count, jnp.float32)
    if family == "pairs":
        return x
    # g(x) = log2(e (y - 1/(24 y) - ...)) at y = x + 1/2. A float's bits give 1/y and the exponent.
    y = x + np.float32(0.5)
    inverse = (np.int32(0x7EF311C7) - _bits(y)).view(jnp.float32)
    bits = _bits(y - inverse * np.float32(1 / 24))
    mantissa = ((bits & np.int32(0x7FFFFF)) | np.int32(0x3F800000)).view(jnp.float32)
    total = mantissa * np.float32(_LOG2[0])
    for coefficient in _LOG2[1:-1]:
        total = (total + np.float32(coefficient)) * mantissa
    exponent = lax.convert_element_type(bits >> np.int32(23), jnp.float32)
    total += exponent + np.float32(_LOG2[-1] - 127 + np.log2(np.e))
    return lax.select(count > 0, total, lax.full_like(total, 0))


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int32)


def exact_step(spec: Spec, problem: Problem, count: Array) -> Array:
    """g(count) in int64 units."""
    if spec.family == "pairs":
        return count.astype(jnp.int64)
    return problem.steps.at[count.astype(jnp.uint32)].get(mode="promise_in_bounds")
