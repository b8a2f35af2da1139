"""What the three normal families share: a mean whose prior scales with the covariance."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.models._family import Family, per_column
from jaxclust.priors._arrays import finite_array
from jaxclust.priors._hyperpriors import Gamma
from jaxclust.priors._numerics import draw_log_gamma
from jaxclust.priors._part import Values

_WITHIN_SHARE = 0.25
"""By default, the prior mean of a component's variance, as a share of the data's."""

_NORMAL_QUARTILES = 1.349
"""A normal distribution's interquartile range, in standard deviations."""

_SHRINKAGE = Gamma(1, 10)
"""It expects the means to spread about three times as far as a component's items."""


class Component(NamedTuple):
    offset: Array
    """The mean, less the prior's."""
    precision: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Normal(Family):
    """mu | Sigma ~ N(mean, Sigma / shrinkage). Statistics are taken about `mean`.

    `rounding` is added to each item's squares, so its density gains exp(-tr(R Sigma^-1) / 2) with
    R = diag(rounding). The model stays conjugate, and equal values cannot make a cluster's
    variance, and with it a sampled scale, fall to 0.
    """

    mean: Any = None
    shrinkage: Any = _SHRINKAGE
    rounding: Any = None

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_positive("shrinkage", Gamma)
        if self.mean is not None:
            vars(self)["mean"] = finite_array(self.mean, "mean")
        if self.rounding is not None:
            vars(self)["rounding"] = finite_array(self.rounding, "rounding")
            if (self.rounding < 0).any():
                raise ValueError(f"`rounding` must not be negative, got {self.rounding}.")

    def _located(self, data: np.ndarray, *, default_spread: bool) -> Self:
        """A copy with a `mean` and a `rounding` for each column."""
        mean = np.nanmean(data, axis=0) if self.mean is None else self.mean
        rounding = self.rounding
        if rounding is None:
            rounding = [*map(_rounding, data.T)] if default_spread else 0
        fields = {"mean": mean, "rounding": rounding}
        return self.at({name: per_column(value, name, data) for name, value in fields.items()})

    def _squared_offset(self, component: Component) -> Array:
        """offset' Sigma^-1 offset."""
        raise NotImplementedError

    def _update_spread(self, key: Array, components: Component, used: Array) -> Values:
        """A Gibbs step for the hyperparameter that scales the covariances, if it is sampled."""
        raise NotImplementedError

    def update(self, key: Array, values: Values, stats: Array) -> Values:
        if not values:
            return values
        keys, used = jax.random.split(key, 3), stats[:, 0] > 0
        components = self.at(values)._draw_all(keys[0], stats)
        values = self._update_spread(keys[1], components, used)
        if isinstance(self.shrinkage, Gamma):
            squares = jnp.where(used, jax.vmap(self._squared_offset)(components), 0).sum()
            count = used.sum() * len(self.mean)
            values["shrinkage"] = draw_updated(keys[2], self.shrinkage, count / 2, squares / 2)
        return values


def draw_updated(key: Array, prior: Gamma, shape: Array, rate: Array) -> Array:
    """A draw from `prior`, with `shape` and `rate` added to its own."""
    shape = jnp.broadcast_to(prior.shape + shape, rate.shape)
    return jnp.exp(draw_log_gamma(key, shape)) / (prior.rate + rate)


def within_variances(data: np.ndarray, name: str) -> np.ndarray:
    """(d,) a first guess at a component's variances, for the default of the argument `name`."""
    constant = np.flatnonzero(np.nanmin(data, axis=0) == np.nanmax(data, axis=0))
    if len(constant):
        raise ValueError(
            f"Column {constant[0]} (from 0) of `data` is constant, so it gives no default for "
            f"`{name}`. Leave the column out, or give `{name}`."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        variances = np.nanvar(data, axis=0, ddof=1)
    for j in np.flatnonzero(~((variances > 1e-100) & (variances < 1e100))):
        raise ValueError(
            f"Column {j} (from 0) of `data` has a variance of {variances[j]:.3g}, too extreme to "
            "compute with. Rescale it."
        )
    return _WITHIN_SHARE * variances


@np.errstate(over="ignore")  # `within_variances` names such a column
def _rounding(column: np.ndarray) -> float:
    """The variance that a column's ties hide.

    A value that a share s of the items hold stands for a share s of the column's spread. Over the
    items, that gives about 1/12 for whole numbers. A floor serves columns that are collinear.
    """
    column = column[~np.isnan(column)]
    counts = np.unique(column, return_counts=True)[1].astype(float)
    share = (counts**3 - counts).sum() / len(column) ** 3
    robust = (np.ptp(np.percentile(column, [25, 75])) / _NORMAL_QUARTILES) ** 2
    return float(min(column.var(), robust or np.inf) * max(share, 1e-8))
