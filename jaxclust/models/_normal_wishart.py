"""Normal components with any covariance, under the Normal-inverse-Wishart prior."""

import math
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import get
from jaxclust.models._family import per_column
from jaxclust.models._normal import Component, Normal, within_variances
from jaxclust.priors._arrays import finite_array, positive_definite
from jaxclust.priors._hyperpriors import Wishart
from jaxclust.priors._numerics import LOG_2PI, draw_log_gamma, log_rising
from jaxclust.priors._part import Values


@dataclass(frozen=True, eq=False, kw_only=True)
class Full(Normal):
    """Components of any shape: x ~ N(mu, Sigma), mu ~ N(mean, Sigma / shrinkage).

    Sigma follows SciPy's `invwishart(df, scale)`, of mean scale / (df - d - 1).

    NaN marks a value that was not observed. It is sampled with the partition, as missing at random.

    Args:
        mean: A number or (d,). By default, the data's.
        shrinkage: v, the prior mean's worth in items: a number, or a `Gamma` as by default.
        df: Above d - 1. By default, 2 d + 2.
        scale: A (d, d) matrix, its (d,) diagonal, a multiple of the identity, or a `Wishart`. By
            default it is sampled, under a Wishart of d degrees of freedom that expects a quarter
            of each column's variance in a component.
        rounding: A number or (d,): the variance that rounding hides, added to each item's
            squares. By default, judged from the ties in the data; or 0 if `scale` is given.

    >>> Full(scale=[1, 4]).for_data(np.array([[0, 0], [2, 4], [4, 8]])).scale.tolist()
    [[1.0, 0.0], [0.0, 4.0]]
    """

    df: Any = None
    scale: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is not None:
            self._check_positive("df")
        if self.scale is not None and not isinstance(self.scale, Wishart):
            vars(self)["scale"] = finite_array(self.scale, "scale")

    def for_data(self, data: np.ndarray) -> Self:
        d = data.shape[1]
        df = 2 * d + 2.0 if self.df is None else self.df
        if df <= d - 1:
            raise ValueError(f"`df` must be above {d - 1} for {d} columns, got {df:g}.")
        scale = self.scale
        if scale is None:
            scale = Wishart(d, np.diag(within_variances(data, "scale") * max(df - d - 1, 1) / d))
        if not isinstance(scale, Wishart):
            scale = np.diag(per_column(scale, "scale", data)) if np.ndim(scale) < 2 else scale
            scale = positive_definite(scale, "scale")
        shape = (scale.scale if isinstance(scale, Wishart) else scale).shape
        if shape != (d, d):
            raise ValueError(f"`scale` must have shape {(d, d)} for {d} columns, got {shape}.")
        return self._located(data, default_spread=self.scale is None).at({"df": df, "scale": scale})

    def statistics(self, row: Array) -> Array:
        row = row - self.mean
        i, j = np.triu_indices(len(row))
        return jnp.hstack([1.0, row, row[i] * row[j] + (i == j) * self.rounding[i]])

    def _posterior(self, stats: Array) -> tuple[Array, Array, Array, Array]:
        """The updated offset, shrinkage, df and scale."""
        d = len(self.mean)
        place = np.zeros((d, d), np.int32)
        place[np.triu_indices(d)] = np.arange(1 + d, len(stats))
        sums, shrinkage = stats[1 : 1 + d], self.shrinkage + stats[0]
        scatter = stats[np.maximum(place, place.T)] - jnp.outer(sums, sums) / shrinkage
        return sums / shrinkage, shrinkage, self.df + stats[0], self.scale + scatter

    def log_marginal(self, stats: Array) -> Array:
        _, shrinkage, df, scale = self._posterior(stats)
        d, count = len(self.mean), stats[0]
        gammas = log_rising((self.df - jnp.arange(d)) / 2, count / 2).sum()
        spreads = self.df * _invert(self.scale)[1] - df * _invert(scale)[1]
        means = jnp.log(self.shrinkage / shrinkage) - count * math.log(math.pi)
        return gammas + (spreads + d * means) / 2

    def predictive(self, stats: Array) -> tuple[Array, ...]:
        offset, shrinkage, df, scale = self._posterior(stats)
        d = len(self.mean)
        inverse, after = _invert(scale + np.eye(d) * self.rounding)
        pull = shrinkage / (shrinkage + 1)
        spread = df * _invert(scale)[1] - (df + 1) * after + d * jnp.log(pull / math.pi)
        return (
            offset,
            pull * inverse,
            (df + 1) / 2,
            log_rising((df - d + 1) / 2, d / 2) + spread / 2,
        )

    def log_predictive(self, predictive: tuple[Array, ...], item: Array) -> Array:
        offset, inverse, power, peak = predictive  # Student's t
        gap = item[1 : 1 + len(offset)] - offset
        return peak - power * jnp.log(1 + (inverse * gap * gap[:, None]).sum())

    def draw(self, key: Array, stats: Array) -> Component:
        offset, shrinkage, df, scale = self._posterior(stats)
        keys = jax.random.split(key)
        root = _wishart_root(keys[0], df, _invert(scale)[0])
        noise = jax.random.normal(keys[1], offset.shape) / jnp.sqrt(shrinkage)
        offset += jax.scipy.linalg.solve_triangular(root, noise, trans="T", lower=True)
        return Component(offset, root)  # the precision, as its lower Cholesky factor

    def coefficients(self, component: Component) -> Array:
        offset, root = component
        d, precision = len(offset), root @ root.T
        constant = jnp.log(jnp.diag(root)).sum() - d / 2 * LOG_2PI
        squares = (precision * (np.eye(d) / 2 - 1))[np.triu_indices(d)]
        constant -= self._squared_offset(component) / 2
        return jnp.hstack([constant, precision @ offset, squares])

    def moments(self, component: Component) -> tuple[Array, Array]:
        offset, root = component
        return self.mean + offset, jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(offset)))

    def _sampled_gaps(self, data: np.ndarray) -> np.ndarray:
        return np.isnan(data)

    def _fill(self, component: Component, row: Array, noise: Array) -> tuple[Array, Array]:
        offset, root = component
        gap, centre, precision = jnp.isnan(row), self.mean + offset, root @ root.T
        # Given the other values, the gaps' precision is their own block of the whole one.
        covariance, log_det = _invert(jnp.where(gap & gap[:, None], precision, np.eye(len(row))))
        pull, push = gap * (precision @ jnp.where(gap, 0, centre - row)), gap * (root @ noise)
        log_density = (log_det - push @ covariance @ push - gap.sum() * LOG_2PI) / 2
        return jnp.where(gap, centre + covariance @ (pull + push), row), log_density

    def _squared_offset(self, component: Component) -> Array:
        return ((component.offset @ component.precision) ** 2).sum()

    def _update_spread(self, key: Array, components: Component, used: Array) -> Values:
        if not isinstance(self.scale, Wishart):
            return {}
        roots = jnp.where(used[:, None, None], components.precision, 0)
        inverse = _invert(self.scale.scale)[0] + jnp.einsum("kij,klj->il", roots, roots)
        root = _wishart_root(key, self.scale.df + used.sum() * self.df, _invert(inverse)[0])
        return {"scale": root @ root.T}


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant of a positive definite matrix, by the sweep operator.

    A call to LAPACK would keep the collapsed sampler's loop from compiling to native code.
    """
    index = jnp.arange(len(matrix))

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, log_det = state
        row, pivot = jnp.where(index == k, -1, get(a, k)), get(a, k, k)
        kept = jnp.where((index == k) | (index[:, None] == k), 0, a)
        return kept - jnp.outer(row, row / pivot), log_det + jnp.log(pivot)

    swept, log_det = lax.fori_loop(0, len(matrix), sweep, (jnp.asarray(matrix), jnp.zeros(())))
    return -swept, log_det


def _wishart_root(key: Array, df: Array, scale: Array) -> Array:
    """The lower Cholesky factor of a Wishart draw, by Bartlett's decomposition."""
    d, keys = len(scale), jax.random.split(key)
    log_chi2 = draw_log_gamma(keys[0], (df - jnp.arange(d)) / 2) + math.log(2)
    diagonal = jnp.exp(jnp.maximum(log_chi2, -200) / 2)
    bartlett = jnp.tril(jax.random.normal(keys[1], (d, d)), -1) + jnp.diag(diagonal)
    return jnp.linalg.cholesky(scale) @ bartlett
