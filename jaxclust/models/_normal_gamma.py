"""Normal components with Gamma precisions: one for all the columns, or one for each."""

import math
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.models._family import per_column
from jaxclust.models._normal import Component, Normal, draw_updated, within_variances
from jaxclust.priors._arrays import finite_array
from jaxclust.priors._hyperpriors import Gamma
from jaxclust.priors._numerics import LOG_2PI, draw_log_gamma, log_rising
from jaxclust.priors._part import Values


@dataclass(frozen=True, eq=False, kw_only=True)
class _NormalGamma(Normal):
    """The columns fall into groups of `_width`, and each group has one precision."""

    shape: float = 2.0
    rate: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("shape")
        if self.rate is not None and np.ndim(self.rate) == 0:
            self._check_positive("rate", Gamma)

    def for_data(self, data: np.ndarray) -> Self:
        located, rate = self._located(data, default_spread=self.rate is None), self.rate
        if rate is None:
            variances = self._pool(within_variances(data, "rate")) / located._width()
            rate = Gamma(1, 1).at({"rate": 1 / (max(self.shape - 1, 1) * variances)})
        return located.at({"rate": rate})

    def _width(self) -> int:
        raise NotImplementedError

    def _pool(self, by_column: Any) -> Any:
        """Sums over each group."""
        raise NotImplementedError

    def _unpack(self, stats: Array) -> tuple[Array, Array, Array]:
        """Each group's count of items, each column's sum, and each group's sum of squares."""
        raise NotImplementedError

    def _posterior(self, stats: Array) -> tuple[Array, Array, Array, Array]:
        """The updated offset, shrinkage, shape and rate."""
        count, sums, squares = self._unpack(stats)
        shrinkage = self.shrinkage + count
        scatter = jnp.maximum(squares - self._pool(sums**2) / shrinkage, 0)
        shape = self.shape + count * self._width() / 2
        return sums / shrinkage, shrinkage, shape, self.rate + scatter / 2

    def log_marginal(self, stats: Array) -> Array:
        _, shrinkage, shape, rate = self._posterior(stats)
        half = shape - self.shape
        precisions = self.shape * jnp.log(self.rate) - shape * jnp.log(rate)
        means = self._width() / 2 * jnp.log(self.shrinkage / shrinkage)
        return (log_rising(self.shape, half) + precisions + means - half * LOG_2PI).sum()

    def predictive(self, stats: Array) -> tuple[Array, ...]:
        offset, shrinkage, shape, rate = self._posterior(stats)
        half, tightness = self._width() / 2, shrinkage / (2 * rate * (shrinkage + 1))
        peak = log_rising(shape, half) + half * jnp.log(tightness / math.pi)
        return offset, tightness, 1 + self._pool(self.rounding) / (2 * rate), shape + half, peak

    def log_predictive(self, predictive: tuple[Array, ...], item: Array) -> Array:
        offset, tightness, base, power, peak = predictive  # Student's t
        seen, row, _ = self._unpack(item)
        distance = tightness * self._pool((row - offset) ** 2)
        return (seen * (peak - power * jnp.log(base + distance))).sum()

    def draw(self, key: Array, stats: Array) -> Component:
        offset, shrinkage, shape, rate = self._posterior(stats)
        keys = jax.random.split(key)
        precision = jnp.exp(jnp.maximum(draw_log_gamma(keys[0], shape), -200)) / rate
        noise = jax.random.normal(keys[1], offset.shape)
        return Component(offset + noise / jnp.sqrt(shrinkage * precision), precision)

    def _terms(self, component: Component) -> list[Array]:
        """The coefficients of the three parts of `_unpack`."""
        offset, precision = component
        constant = self._width() * (jnp.log(precision) - LOG_2PI)
        constant -= precision * self._pool(offset**2)
        return [constant / 2, precision * offset, -precision / 2]

    def moments(self, component: Component) -> tuple[Array, Array]:
        return self.mean + component.offset, jnp.eye(len(self.mean)) / component.precision

    def _squared_offset(self, component: Component) -> Array:
        return (component.precision * component.offset**2).sum()

    def _update_spread(self, key: Array, components: Component, used: Array) -> Values:
        if not isinstance(self.rate, Gamma):
            return {}
        total = used.astype(float) @ components.precision
        return {"rate": draw_updated(key, self.rate, used.sum() * self.shape, total)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Spherical(_NormalGamma):
    """Round components: x ~ N(mu, I / tau), mu ~ N(mean, I / (shrinkage tau)), tau ~ Gamma.

    NaN marks a value that was not observed. It is sampled with the partition, as missing at random.

    Args:
        mean: A number or (d,). By default, the data's.
        shrinkage: v, the prior mean's worth in items: a number, or a `Gamma` as by default.
        shape: a, of tau's Gamma.
        rate: b, of tau's Gamma: a number or a `Gamma`. By default it is sampled, under an
            exponential prior that expects a quarter of the columns' mean variance in a component.
        rounding: A number or (d,): the variance that rounding hides, added to each item's
            squares. By default, judged from the ties in the data; or 0 if `rate` is given.

    >>> float(Spherical().for_data(np.array([[0.0], [4.0], [8.0]])).rate.typical())
    4.0
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate is not None:
            self._check_positive("rate", Gamma)

    def _width(self) -> int:
        return len(self.mean)

    def _pool(self, by_column: Any) -> Any:
        return by_column.sum()

    def _unpack(self, stats: Array) -> tuple[Array, Array, Array]:
        return stats[0], stats[1:-1], stats[-1]

    def statistics(self, row: Array) -> Array:
        row = row - self.mean
        return jnp.hstack([1.0, row, (row**2 + self.rounding).sum()])

    def coefficients(self, component: Component) -> Array:
        return jnp.hstack(self._terms(component))

    def _sampled_gaps(self, data: np.ndarray) -> np.ndarray:
        return np.isnan(data)

    def _fill(self, component: Component, row: Array, noise: Array) -> tuple[Array, Array]:
        (offset, precision), gap = component, jnp.isnan(row)
        log_densities = (jnp.log(precision) - LOG_2PI - noise**2) / 2
        fills = self.mean + offset + noise / jnp.sqrt(precision)
        return jnp.where(gap, fills, row), (gap * log_densities).sum()


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagonal(_NormalGamma):
    """Components along the axes: each column follows a `Spherical` model of its own.

    NaN marks a value that was not observed. It is integrated out, as missing at random.

    Args:
        mean: A number or (d,). By default, the data's.
        shrinkage: v, the prior mean's worth in items: a number, or a `Gamma` as by default.
        shape: a, of each precision's Gamma.
        rate: b, of each precision's Gamma: a number, (d,), or a `Gamma` from which each column
            draws its own. By default each is sampled, under an exponential prior that expects a
            quarter of the column's variance in a component.
        rounding: A number or (d,): the variance that rounding hides, added to each item's
            squares. By default, judged from the ties in the data; or 0 if `rate` is given.

    >>> Diagonal().for_data(np.array([[0, 0], [2, 4], [4, np.nan]])).rate.typical().tolist()
    [1.0, 2.0]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.rate):
            vars(self)["rate"] = finite_array(self.rate, "rate")
            if (self.rate <= 0).any():
                raise ValueError(f"`rate` must be above 0, got {self.rate}.")

    def for_data(self, data: np.ndarray) -> Self:
        family = super().for_data(data)
        if isinstance(family.rate, Gamma):
            return family
        return family.at({"rate": per_column(family.rate, "rate", data)})

    def start(self) -> dict[str, Any]:
        values = super().start()
        if "rate" in values:
            values["rate"] = np.full(len(self.mean), values["rate"])
        return values

    def _width(self) -> int:
        return 1

    def _pool(self, by_column: Any) -> Any:
        return by_column

    def _unpack(self, stats: Array) -> tuple[Array, Array, Array]:
        counts, sums, squares = stats[1:].reshape(3, -1)
        return counts, sums, squares

    def statistics(self, row: Array) -> Array:
        seen = ~jnp.isnan(row)
        row = jnp.where(seen, row - self.mean, 0)
        return jnp.hstack([1.0, seen, row, row**2 + seen * self.rounding])

    def coefficients(self, component: Component) -> Array:
        return jnp.hstack([0.0, *self._terms(component)])
