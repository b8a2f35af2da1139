"""What a partition says of its clusters: their curves, and how far apart they are."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._data.table import as_table
from jaxclust._draws import as_clustering
from jaxclust._runtime import stored
from jaxclust._runtime.checks import as_level
from jaxclust._runtime.memory import require
from jaxclust.models._rows import rows_of
from jaxclust.models._time_courses.regression import BasisFamily, checked_family, item_statistics
from jaxclust.priors._numerics import in_float64


class Profiles(NamedTuple):
    """The posterior curves of K clusters at r times, in the sorted order of their labels.

    Attributes:
        sizes: (K,) items.
        coefficients: (K, p) the posterior mean of beta.
        means: (K, r) that of the curve, B beta.
        lower: (K, r) the lower end of the curve's credible interval at each time.
        upper: (K, r) the upper end.
        noise: (K,) sigma: one over the root of the posterior mean precision.
    """

    sizes: np.ndarray
    coefficients: np.ndarray
    means: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise: np.ndarray


class Separation(NamedTuple):
    """(K, K) measures between clusters, in the sorted order of their labels.

    Attributes:
        measure: Phi - I(rho). Under the proportional model it is never negative, and is 0 for
            clusters with one fitted curve and one variance. Under the fixed one it is neither.
        eta: The difference in orientation, from 0 (curves in proportion) to 1 (opposite ones).
        log_bayes_factor: For keeping the two apart, against joining them. The diagonal is 0.
    """

    measure: np.ndarray
    eta: np.ndarray
    log_bayes_factor: np.ndarray


def cluster_profiles(
    labels: Any, data: Any, family: BasisFamily, *, level: float = 0.95
) -> Profiles:
    """Each cluster's posterior curve and its band.

    The curve follows a Student's t about the basis times the mean of its coefficients.

    For a cluster of n profiles y, m = (g V^-1 + n B'B)^-1 B' sum(y).

    Args:
        labels: (n,) any clustering, or an `Estimate`.
        data: (n, r) profiles.
        family: A `ProportionalRegression` or a `Regression`.
        level: The probability in each credible interval.

    >>> from jaxclust.models import Regression
    >>> family = Regression([[1], [1]], shrinkage=1)
    >>> cluster_profiles([0, 0, 1], [[2, 4], [3, 3], [-1, -3]], family).means.round(6).tolist()
    [[2.0, 2.0], [-1.0, -1.0]]
    """
    return profiles_of(*checked_clustering(labels, data, family), as_level(level))


@in_float64
def profiles_of(
    labels: np.ndarray, data: np.ndarray, family: BasisFamily, level: float = 0.95
) -> Profiles:
    """`cluster_profiles`, of checked arguments."""
    from scipy.special import stdtrit  # slow to import

    stats = _cluster_statistics(labels, data, family)
    centre, weight, shape, rate = map(np.asarray, _fitted(family, stats))
    means, noise = centre @ family._axes.T, np.sqrt(rate / shape)
    spread = np.sqrt((np.ones_like(centre) / weight.reshape(len(stats), -1)) @ family._axes.T**2)
    reach = (stdtrit(2 * shape, (1 + level) / 2) * noise)[:, None] * spread
    v = family.covariance
    root = np.eye(family.basis.shape[1]) if v is None else np.linalg.cholesky(v)
    coefficients = (root @ np.linalg.lstsq(family.basis @ root, means.T)[0]).T
    return Profiles(np.bincount(labels), coefficients, means, means - reach, means + reach, noise)


@in_float64
def separation(
    labels: Any, data: Any, family: BasisFamily, *, memory_limit: float | None = None
) -> Separation:
    """How far apart each two clusters are, as the Bayes factor sees them.

    Let a cluster's precision have the posterior Gamma(a*, b*), and rho_j = a*_j / a* of the union.
    Then Phi = log 2 b* - sum_j rho_j log 2 b*_j, and I(rho) = -sum_j rho_j log rho_j. With z_j a
    fitted curve in units of its prior and sampling spread, and theta the angle between the two,
    eta = |z_1| |z_2| (1 - cos theta) / (|z_1|^2 + |z_2|^2).

    Args:
        labels: (n,) any clustering, or an `Estimate`.
        data: (n, r) profiles.
        family: A `ProportionalRegression` or a `Regression`.
        memory_limit: In bytes.

    >>> from jaxclust.models import ProportionalRegression
    >>> family = ProportionalRegression([[1], [1]])
    >>> apart = separation([0, 1, 2], [[2, 4], [2, 4], [-2, -4]], family)
    >>> abs(apart.measure[0]).round(2).tolist(), apart.eta[0].round(2).tolist()
    ([0.0, 0.0, 1.36], [0.0, 0.0, 1.0])
    """
    labels, data, family = checked_clustering(labels, data, family)
    k = int(labels.max()) + 1
    require(48 * k * k, memory_limit, f"Comparing {k:,} clusters with each other")
    parts = Separation(*map(np.array, _compare(family, _cluster_statistics(labels, data, family))))
    np.fill_diagonal(parts.log_bayes_factor, 0)
    return parts


def checked_clustering(
    labels: Any, data: Any, family: Any
) -> tuple[np.ndarray, np.ndarray, BasisFamily]:
    """Labels from 0 in the order of the rows, the table, and the family with its defaults."""
    table = rows_of(given := as_table(data, as_is=True), takes_gaps=False)
    items = SimpleNamespace(n_items=len(table), item_names=given.item_names)
    return as_clustering(labels, items), table, checked_family(family, table)


def _cluster_statistics(labels: np.ndarray, data: np.ndarray, family: BasisFamily) -> np.ndarray:
    return np.column_stack([np.bincount(labels, x) for x in item_statistics(family, data).T])


@stored.jit
def _fitted(family: BasisFamily, stats: Array) -> tuple[Array, ...]:
    return jax.vmap(family._posterior)(stats)


@stored.jit
def _compare(family: BasisFamily, stats: Array) -> tuple[Array, ...]:
    def scaled_curve(stats: Array) -> Array:
        size = stats[0]
        spread = 1 / size + family._spectrum / (family._prior_worth(size) * family.shrinkage)
        return stats[1:-1] / size / jnp.sqrt(spread)

    def pair(a: Array, b: Array) -> tuple[Array, ...]:
        both = jnp.stack([a, b])
        apart, joined = jax.vmap(family._posterior)(both), family._posterior(a + b)
        rho = apart.shape / joined.shape
        measure = jnp.log(2 * joined.rate) - (rho * jnp.log(2 * apart.rate / rho)).sum()
        z = jax.vmap(scaled_curve)(both)
        squares = (z**2).sum(axis=1)
        turned = jnp.maximum(jnp.sqrt(squares).prod() - z.prod(axis=0).sum(), 0)
        eta = jnp.where(squares.sum() > 0, turned / squares.sum(), 0)
        return measure, eta, jax.vmap(family.log_marginal)(both).sum() - family.log_marginal(a + b)

    return lax.map(lambda a: jax.vmap(pair, (None, 0))(a, stats), stats)
