"""What the three normal families share: a mean whose prior scales with the covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.models._family import Family
from jaxclust.priors._hyperpriors import Gamma, finite_array
from jaxclust.priors._numerics import draw_log_gamma
from jaxclust.priors._part import Values

WITHIN_SHARE = 0.25
"""By default, the prior mean of a component's variance, as a share of the data's."""


class Component(NamedTuple):
    offset: Array
    """The mean, less the prior's."""
    precision: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Normal(Family):
    """mu | Sigma ~ N(mean, Sigma / shrinkage). Statistics are taken about `mean`."""

    mean: Any = None
    shrinkage: Any = 0.1

    def __post_init__(self) -> None:
        self._check_positive("shrinkage", Gamma)
        if self.mean is not None:
            vars(self)["mean"] = finite_array(self.mean, "mean")

    def _centre(self, data: np.ndarray) -> np.ndarray:
        mean = np.nanmean(data, axis=0) if self.mean is None else self.mean
        return per_column(mean, "mean", data)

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
        components = self.at(values).draw_all(keys[0], stats)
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


def per_column(value: Any, name: str, data: np.ndarray) -> np.ndarray:
    """A number, or one for each column of `data`, as a (d,) array."""
    if np.shape(value) not in ((), data.shape[1:]):
        raise ValueError(
            f"`{name}` must be one number, or one for each of the {data.shape[1]} columns of "
            f"`data`, got shape {np.shape(value)}."
        )
    return np.broadcast_to(value, data.shape[1:]).astype(float)


def column_variances(data: np.ndarray, name: str) -> np.ndarray:
    """Each column's variance, from which the default of the argument `name` is set."""
    constant = np.flatnonzero(np.nanmin(data, axis=0) == np.nanmax(data, axis=0))
    if len(constant):
        raise ValueError(
            f"Column {constant[0]} (from 0) of `data` is constant, so it gives no default for "
            f"`{name}`. Leave the column out, or give `{name}`."
        )
    return np.nanvar(data, axis=0, ddof=1)
