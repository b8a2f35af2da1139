"""A loss bound to draws: what every clustering scores, and how that changes with its sums.

The sums J, A and B pass 2^31 at 65,537 items, and one move may change only their twelfth digit.
So they and the loss's formula are float64, whatever the user's x64 setting. That is M numbers; the
passes over the items stay in 32 bits, and nothing wider leaves this module's `enable_x64` blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._losses import Loss, as_loss
from jaxclust._losses.evaluation import check_traceable
from jaxclust._runtime.errors import InputError, Option
from jaxclust.ops._common import (
    AxisName,
    as_bounds,
    as_labels,
    as_limit,
    as_weights,
    over_shards,
    shares_of_draws,
)
from jaxclust.ops._counting import count


class LossSums(NamedTuple):
    """The arguments of a loss's formula, in float64, with the draws along the first axis."""

    joint: Array
    candidate: Array
    draw: Array
    n: Array


_TERMS: dict[str, Callable[[Array], Array]] = {
    "pairs": lambda x: x * (x - 1) / 2,
    "entropy": lambda x: x * jnp.log2(jnp.maximum(x, 1)),
}
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Landscape:
    """The expected loss of every clustering. Arrays are data, and the rest is compiled in.

    Attributes:
        draws: (M, n) labels below `n_labels`, or -1.
        weights: (M,), with any positive sum.
        parameters: Those of `formula`.
        max_clusters: The clusters that may be used, of the `n_clusters` that the tables hold.
    """

    draws: Array
    weights: Array
    parameters: dict[str, Any]
    max_clusters: Array
    formula: Callable[..., Any] = field(metadata=_STATIC)
    family: str = field(metadata=_STATIC)
    average: str = field(metadata=_STATIC)
    n_clusters: int = field(metadata=_STATIC)
    n_labels: int = field(metadata=_STATIC)
    axis_name: AxisName = field(metadata=_STATIC)

    @property
    def n_items(self) -> int:
        """In all shards together."""
        shards = 1 if self.axis_name is None else lax.axis_size(self.axis_name)
        return shards * self.draws.shape[1]

    def items(self) -> Array:
        """(n,) the numbers of this shard's items, among all."""
        n = self.draws.shape[1]
        first = 0 if self.axis_name is None else n * lax.axis_index(self.axis_name)
        return first + jnp.arange(n, dtype=jnp.int32)

    def tables(self, labels: Array) -> Array:
        """(M, L, K) the contingency tables of `labels`, over all shards."""
        tables = count(labels, self.draws, self.n_clusters, self.n_labels)
        return over_shards(tables, self.axis_name)

    def term(self, counts: Array, dtype: Any) -> Array:
        """f, the function that the loss sums over counts."""
        return self._tabulated(_TERMS[self.family], counts, dtype)

    def step(self, counts: Array) -> Array:
        """f(counts + 1) - f(counts): the `bond` of one item."""
        if self.family == "pairs":
            return counts.astype(jnp.float32)
        return self._tabulated(lambda x: self.bond(x, jnp.float32(1)), counts, jnp.float32)

    def _tabulated(self, function: Callable[[Array], Array], counts: Array, dtype: Any) -> Array:
        """`function(counts)`. With more counts than items, a look-up is quicker."""
        if counts.size <= self.n_items:
            return function(jnp.maximum(counts, 0).astype(dtype))
        return function(jnp.arange(self.n_items + 2, dtype=dtype)).at[counts].get(**CLIPPED)

    def bond(self, x: Array, y: Array) -> Array:
        """f(x + y) - f(x) - f(y): what joining two counts adds, to full precision in float32."""
        if self.family == "pairs":
            return x * y
        nats = x * jnp.log1p(y / jnp.maximum(x, 1)) + y * jnp.log1p(x / jnp.maximum(y, 1))
        return nats / math.log(2)

    def sums(self, tables: Array) -> LossSums:
        """The (M,) sums of some `tables`. Call it, and `loss`, with x64 on."""
        sizes, theirs = (tables.sum(axis, dtype=jnp.int32) for axis in (1, 2))
        joint, candidate, draw = (
            self.term(counts.reshape(len(tables), -1), jnp.float64).sum(axis=1)
            for counts in (tables, sizes, theirs)
        )
        return LossSums(joint, candidate, draw, sizes.sum(axis=1).astype(jnp.float64))

    def shares(self, n: Array) -> Array:
        """(M,) weights that sum to 1, for draws of `n` items."""
        return shares_of_draws(self.weights.astype(n.dtype), n)

    def loss(self, sums: LossSums) -> Array:
        """The expected loss at (M,) `sums`."""
        shares = self.shares(sums.n)
        if self.average == "sums":
            return self.apply(LossSums(*((shares * part).sum(keepdims=True) for part in sums)))[0]
        return jnp.where(shares == 0, 0, shares * self.apply(sums)).sum()

    def apply(self, sums: LossSums) -> Array:
        """The formula, elementwise."""
        parameters = {name: jnp.float64(value) for name, value in self.parameters.items()}
        return jnp.asarray(self.formula(*jnp.broadcast_arrays(*sums), **parameters), jnp.float64)

    def pick_draw(self, tables: Array, luck: Array) -> Array:
        """Draws in proportion to their weights, one for each uniform number in `luck`."""
        return pick(self.shares(tables.sum(axis=(1, 2)).astype(jnp.float32)), luck)

    def score(self, tables: Array) -> tuple[Array, Array]:
        """The loss at `tables`, as `two_floats`, and its (2, M) slopes in each draw's J and A."""
        with jax.enable_x64(True):
            loss, slopes = jax.value_and_grad(self.loss)(self.sums(tables))
            slopes = jnp.stack([slopes.joint, slopes.candidate]).astype(jnp.float32)
            return two_floats(loss), jnp.where(jnp.isfinite(slopes), slopes, 0)


CLIPPED: dict[str, Any] = {"mode": "clip", "wrap_negative_indices": False}
"""For a gather in which -1 reads the first entry, and not the last."""


def two_floats(value: Array) -> Array:
    """A float64 as two float32 that add up to 14 of its digits, and so survive with x64 off."""
    rounded = lax.reduce_precision(value, exponent_bits=8, mantissa_bits=23)
    return jnp.stack([rounded, value - rounded]).astype(jnp.float32)


def fall(before: Array, after: Array) -> Array:
    """`before - after`, for losses held as `two_floats`."""
    return (before - after).sum()


def pick(odds: Array, luck: Array) -> Array:
    """An index in proportion to `odds`, for each number from 0 to below 1 in `luck`."""
    return jnp.searchsorted(total := odds.cumsum(), total[-1] * (1 - luck), method="compare_all")


def as_landscape(
    draws: Any,
    loss: Any,
    *,
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    max_clusters: Any = None,
    axis_name: AxisName = None,
) -> Landscape:
    """Check the arguments that the searches and scores of `ops` share."""
    draws, loss = as_labels(draws, "draws", "M", "n"), as_loss(loss)
    if not isinstance(loss, Loss):
        raise InputError(
            "loss_needs_psm",
            Option("loss", loss.name),
            " needs the rows of the PSM, which `ops` does not keep. Use 'vi', or `estimate`.",
        )
    check_traceable(loss.formula, tuple(loss.parameters))
    n_clusters, n_labels = as_bounds(n_clusters, n_labels, len(draws))
    limit = as_limit(n_clusters if max_clusters is None else max_clusters, "max_clusters", 1)
    as_float = partial(jnp.asarray, dtype=jnp.result_type(float))
    return Landscape(
        draws=draws,
        weights=as_weights(weights, len(draws), jnp.result_type(float)),
        parameters={name: as_float(value) for name, value in loss.parameters.items()},
        max_clusters=jnp.clip(limit, 1, n_clusters),
        formula=loss.formula,
        family=loss.family,
        average=loss.average,
        n_clusters=n_clusters,
        n_labels=n_labels,
        axis_name=axis_name,
    )
