"""Normal-inverse-Gamma regression on a basis, as a component family.

All is done on the orthonormal axes Q for which B V B' = Q diag(spectrum) Q' / g. There the
coefficients are independent, so no matrix is inverted for any cluster.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._runtime.errors import InputError, Option
from jaxclust.models._family import Family
from jaxclust.priors._arrays import finite_array, positive_definite
from jaxclust.priors._numerics import LOG_2PI, draw_log_gamma, log_rising

_NOISE_SHARE = 0.1
"""The part of the data's mean square that is taken for noise where a basis leaves no residual."""


class Fitted(NamedTuple):
    """A cluster's posterior. Its curve is Q c, with each c_j ~ N(centre, sigma^2 / weight)."""

    centre: Array
    weight: Array
    shape: Array
    rate: Array


@dataclass(frozen=True, eq=False)
class BasisFamily(Family):
    """What the two regressions share. They differ in `_prior_worth`."""

    basis: Any
    shape: float = field(default=1.0, kw_only=True)
    rate: Any = field(default=None, kw_only=True)
    shrinkage: Any = field(default=0.01, kw_only=True)
    covariance: Any = field(default=None, kw_only=True)
    _axes: Any = field(init=False, repr=False)
    _spectrum: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("shape", "shrinkage", *["rate"] * (self.rate is not None)):
            self._check_positive(name)
        basis, covariance = finite_array(self.basis, "basis"), self.covariance
        if basis.ndim != 2 or not basis.any():
            raise InputError(
                "bad_value",
                Option("basis"),
                " must be a matrix of shape (r times, p functions), not all zero, such as "
                f"spline_basis(times); got shape {basis.shape}.",
            )
        if covariance is None:  # only the span matters, whatever the columns' units
            root = basis / np.maximum(np.abs(basis).max(axis=0), 1e-9 * np.abs(basis).max())
        else:
            covariance = _checked_covariance(covariance, basis.shape[1])
            root = basis @ np.linalg.cholesky(covariance)
        axes, scales, _ = np.linalg.svd(root, full_matrices=False)
        kept = scales > (1e-5 if covariance is None else 1e-15) * scales[0]
        spectrum = np.float64(1) if covariance is None else scales[kept] ** 2
        vars(self).update(basis=basis, covariance=covariance)
        vars(self).update(_axes=axes[:, kept], _spectrum=spectrum)

    def for_data(self, data: np.ndarray) -> Self:
        r, p = self._axes.shape
        if data.shape[1] != r:
            raise InputError(
                "bad_value",
                Option("basis"),
                f" has {r} rows but `data` has {data.shape[1]} columns. Both need one for "
                "each time.",
            )
        if not np.abs(data).max() < 1e100:
            raise ValueError(f"`data` holds {np.abs(data).max():g}, too large to square. Scale it.")
        if self.rate is not None:
            return self
        if not (total := np.mean(data**2)):
            raise ValueError("`data` is all zero, so it gives no default for `rate`. Give one.")
        noise = np.mean((data - data @ self._axes @ self._axes.T) ** 2) * r / max(r - p, 1)
        noise = noise if noise > 1e-12 * total else _NOISE_SHARE * total
        return self.at({"rate": float(self.shape * noise)})

    def _prior_worth(self, size: Any) -> Any:
        """The factor on a, b and g in a cluster of `size` profiles."""
        raise NotImplementedError

    def statistics(self, row: Array) -> Array:
        return jnp.hstack([1.0, (self._axes * row[:, None]).sum(axis=0), (row**2).sum()])

    def _posterior(self, stats: Array) -> Fitted:
        """The posterior of a cluster with these (F,) statistics."""
        size, sums, worth = stats[0], stats[1:-1], self._prior_worth(stats[0])
        weight = size + worth * (self.shrinkage / self._spectrum)
        explained = (sums**2 / weight).sum() if weight.ndim else (sums**2).sum() / weight
        rate = worth * self.rate + jnp.maximum(stats[-1] - explained, 0) / 2
        return Fitted(sums / weight, weight, worth * self.shape + size * len(self._axes) / 2, rate)

    def _log_constant(self, size: Array) -> Array:
        """The part of `log_marginal` that depends on the cluster's size alone."""
        (r, p), worth = self._axes.shape, self._prior_worth(size)
        shape, half = worth * self.shape, size * r / 2
        occam = p / 2 * jnp.log1p(size * self._spectrum / (worth * self.shrinkage)).mean()
        variance = log_rising(shape, half) + shape * jnp.log(worth * self.rate)
        return variance - occam - half * LOG_2PI

    def _log_fit(self, stats: Array) -> Array:
        """The rest of `log_marginal`."""
        fitted = self._posterior(stats)
        return -fitted.shape * jnp.log(fitted.rate)

    def log_marginal(self, stats: Array) -> Array:
        return self._log_constant(stats[0]) + self._log_fit(stats)

    def predictive(self, stats: Array) -> tuple[Array, Array]:
        return stats, self._log_constant(stats[0] + 1) - self._log_evidence(stats)

    def log_predictive(self, predictive: tuple[Array, Array], item: Array) -> Array:
        return predictive[1] + self._log_fit(predictive[0] + item)


@dataclass(frozen=True, eq=False)
class Regression(BasisFamily):
    """Profiles y ~ N(B beta, sigma^2 I), with one prior for clusters of every size.

    beta ~ N(0, sigma^2 V / g) and 1 / sigma^2 ~ Gamma(a, b). The prior curve is 0, so 0 must mean
    "no response", as it does for log ratios or centred profiles.

    Args:
        basis: B, of shape (r times, p functions).
        shape: a.
        rate: b. By default, a times the variance of the data about their fits on the basis.
        shrinkage: g, the ratio of noise to signal. With a g-prior, the prior's worth in profiles.
        covariance: V: a (p, p) matrix, its diagonal, or a multiple of the identity. By default,
            the inverse of B'B: Zellner's g-prior, under which only the span of B matters.

    >>> Regression([[1], [1]]).for_data(np.array([[0.0, 2.0], [5.0, 3.0]])).rate
    2.0...
    """

    def _prior_worth(self, size: Any) -> Any:
        return 1.0

    def draw(self, key: Array, stats: Array) -> tuple[Array, Array]:
        fitted, keys = self._posterior(stats), jax.random.split(key)
        precision = jnp.exp(jnp.maximum(draw_log_gamma(keys[0], fitted.shape), -200)) / fitted.rate
        noise = jax.random.normal(keys[1], fitted.centre.shape)
        return fitted.centre + noise / jnp.sqrt(fitted.weight * precision), precision

    def coefficients(self, component: tuple[Array, Array]) -> Array:
        curve, precision = component
        constant = len(self._axes) * (jnp.log(precision) - LOG_2PI) - precision * (curve**2).sum()
        return jnp.hstack([constant / 2, precision * curve, -precision / 2])

    def moments(self, component: tuple[Array, Array]) -> tuple[Array, Array]:
        return self._axes @ component[0], jnp.eye(len(self._axes)) / component[1]


@dataclass(frozen=True, eq=False)
class ProportionalRegression(BasisFamily):
    """`Regression` with hyperparameters that grow with the cluster's size.

    A cluster of m profiles has m a, m b and m g.

    Far from 0 the fixed prior joins any two profiles, even opposite ones, since one outlier is
    likelier than two. This one does so much less often. It has no fixed base measure, so of the
    samplers only the collapsed one applies. The arguments are those of `Regression`.

    >>> from jaxclust.models import agglomerate
    >>> rows = [[-1000], [-1000], [0.1], [-0.2], [0], [0.2], [1000]]
    >>> settings = dict(shape=1, rate=0.1, shrinkage=0.1)
    >>> agglomerate(rows, Regression([[1]], **settings)).labels.tolist()
    [1, 1, 0, 0, 0, 0, 1]
    >>> agglomerate(rows, ProportionalRegression([[1]], **settings)).labels.tolist()
    [1, 1, 0, 0, 0, 0, 2]
    """

    def _prior_worth(self, size: Any) -> Any:
        return size


def _checked_covariance(covariance: Any, p: int) -> np.ndarray:
    matrix = finite_array(covariance, "covariance")
    if matrix.shape not in ((), (p,), (p, p)):
        raise ValueError(
            f"`covariance` must be a number, or of shape ({p},) or ({p}, {p}) for the {p} columns "
            f"of `basis`, got shape {matrix.shape}."
        )
    return positive_definite(matrix * np.eye(p) if matrix.ndim < 2 else matrix, "covariance")


def checked_family(family: Any, data: np.ndarray) -> BasisFamily:
    """A regression family, with its defaults set from the (n, r) data."""
    if not isinstance(family, BasisFamily):
        raise TypeError(
            "`family` must be a Regression or a ProportionalRegression, such as "
            f"ProportionalRegression(spline_basis(times)), got {family!r:.80}."
        )
    return family.for_data(data)


def item_statistics(family: BasisFamily, data: np.ndarray) -> np.ndarray:
    """(n, F) `family.statistics` of every row, in NumPy, which compiles nothing for a new n."""
    return np.column_stack([np.ones(len(data)), data @ family._axes, (data**2).sum(axis=1)])
