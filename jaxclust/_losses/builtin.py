"""The losses that have names.

Each formula takes the sums J (cells), A (candidate) and B (draw). In the entropy family a
partition with the sum S has the entropy (n log2 n - S)/n.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxclust._losses.loss import Loss
from jaxclust._runtime.checks import number_or_nan, one_of
from jaxclust._runtime.errors import InputError, Option


def _ratio(distance: Array, scale: Array) -> Array:
    """`distance / scale`. The scale is 0 only between equal partitions, whose loss is 0."""
    return distance / jnp.where(scale == 0, 1, scale)


def pear(joint: Array, candidate: Array, draw: Array, n: Array) -> Array:
    pairs = n * (n - 1) / 2
    chance = candidate * (pairs - draw) + draw * (pairs - candidate)
    return _ratio(pairs * ((candidate - joint) + (draw - joint)), chance)


def vi(
    joint: Array, candidate: Array, draw: Array, n: Array, split_cost: Array, merge_cost: Array
) -> Array:
    return (split_cost * (draw - joint) + merge_cost * (candidate - joint)) / n


def binder(
    joint: Array, candidate: Array, draw: Array, n: Array, split_cost: Array, merge_cost: Array
) -> Array:
    return 2 / n * vi(joint, candidate, draw, n, split_cost, merge_cost)


def nvi(joint: Array, candidate: Array, draw: Array, n: Array) -> Array:
    return _ratio((candidate - joint) + (draw - joint), n * jnp.log2(n) - joint)


def information_distance(joint: Array, candidate: Array, draw: Array, n: Array) -> Array:
    return (jnp.maximum(candidate, draw) - joint) / n


def nid(joint: Array, candidate: Array, draw: Array, n: Array) -> Array:
    scale = n * jnp.log2(n) - jnp.minimum(candidate, draw)
    return _ratio(jnp.maximum(candidate, draw) - joint, scale)


def vi_lb(joint: Any, candidate: Any, draw: Any, n: Any) -> Any:
    return ((candidate - joint) + (draw - joint)) / n


def _costs(split_cost: float, merge_cost: float) -> dict[str, float]:
    given = {"split_cost": split_cost, "merge_cost": merge_cost}
    for name, cost in given.items():
        if not 0 <= number_or_nan(cost) < math.inf:
            allowed = f" must be a finite number of at least 0, got {cost!r}."
            raise InputError("cost", Option(name), allowed)
    if not any(given.values()):
        both = Option("split_cost"), " and ", Option("merge_cost")
        raise InputError("cost", *both, " are both 0. Make one of them positive.")
    return given


class Binder(Loss):
    """Binder's loss, which counts the pairs of items that are wrongly split or merged.

    It is 2 (split_cost (B - J) + merge_cost (A - J)) / n^2, where A pairs are together in the
    clustering, B in the draw and J in both.

    B - J counts the pairs that the candidate splits and the draw does not, and A - J those that it
    merges. A higher `split_cost` gives fewer clusters.

    >>> import jaxclust as jc
    >>> jc.expected_loss([0, 1], [[0, 0]], Binder(split_cost=3))
    1.5
    """

    def __init__(self, *, split_cost: float = 1, merge_cost: float = 1) -> None:
        costs = _costs(split_cost, merge_cost)
        super().__init__(binder, family="pairs", parameters=costs)


class VI(Loss):
    """The variation of information in bits, with costs for splits and merges.

    It is split_cost (Hj - Hb) + merge_cost (Hj - Ha), for the entropies Ha of the clustering, Hb of
    the draw and Hj of the two jointly.

    Ha, Hb and Hj are the entropies of the candidate, the draw and both. A higher `split_cost`
    gives fewer clusters.

    >>> import jaxclust as jc
    >>> jc.expected_loss([0, 1], [[0, 0]], VI(split_cost=3))
    3.0
    """

    def __init__(self, *, split_cost: float = 1, merge_cost: float = 1) -> None:
        costs = _costs(split_cost, merge_cost)
        super().__init__(vi, family="entropy", parameters=costs)


@dataclass(frozen=True)
class _LowerBoundVI:
    """The one loss whose sums no table gives. They come from the rows of the PSM (`row_sums`)."""

    name: str = "vi_lb"
    formula: Callable[..., Any] = vi_lb
    family: str = "entropy"
    average: str = "sums"
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)


AnyLoss = Loss | _LowerBoundVI

_BY_NAME: dict[str, AnyLoss] = {
    "pear": Loss(pear, family="pairs"),
    "pear_psm": Loss(pear, family="pairs", average="sums", name="pear_psm"),
    "binder": Binder(),
    "vi": VI(),
    "nvi": Loss(nvi, family="entropy"),
    "id": Loss(information_distance, family="entropy", name="id"),
    "nid": Loss(nid, family="entropy"),
    "vi_lb": _LowerBoundVI(),
}
NAMES = tuple(_BY_NAME)


def as_loss(loss: Any) -> AnyLoss:
    """The loss that a name or an object stands for."""
    if isinstance(loss, AnyLoss):
        return loss
    if callable(loss):
        raise TypeError(
            f"`loss` must be a name or a Loss, got {loss!r}. Call a class, as in Binder(), or wrap "
            "a formula, as in Loss(formula, family='pairs')."
        )
    return _BY_NAME[one_of(loss, "loss", NAMES)]
