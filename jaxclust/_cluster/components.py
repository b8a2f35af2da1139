"""The components of a run: their expected log densities and their evidence, from their totals.

The normals' prior is normal-inverse-Wishart. Its scale is fitted too, so that a small component
borrows its shape from the others. With z = (1, x), all that is needed of a component is in the
matrix A = diag(shrinkage, scale) + sum of z z'.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._cluster.points import ComponentKind, n_moments, product, square

NEVER = -1e30
"""The log weight of an empty slot. It is finite, since it goes through matrix products."""


class SharedShape(NamedTuple):
    """Of the normals: the inverse Wishart's (d, d) scale, and the rows that the mean's is worth."""

    scale: Array
    shrinkage: Array


def first_prior(variance: Array, model: ComponentKind) -> SharedShape:
    """One that expects round components of the given variance."""
    return SharedShape(_scale(jnp.diag(variance + model.rounding), model), jnp.float32(0.1))


def update(totals: Array, prior: SharedShape, model: ComponentKind) -> tuple[Array, SharedShape]:
    """The components' expected log densities, as coefficients, and the prior that suits them."""
    width, d, counts = len(prior.scale), _n_columns(model), totals[:, 0]
    inverse, log_determinant = _inverted(totals, prior)
    freedom, is_used = _freedom(d) + counts, counts > 0
    # z' A^-1 z is 1 / (shrinkage + count), plus the squared distance from the mean in the scale.
    surplus = (freedom - d) / (prior.shrinkage + counts)
    row, column = np.triu_indices(width + 1)
    quadratic = -freedom[:, None] * inverse[row, column].T * np.where(row == column, 0.5, 1)
    log_precision = _over_columns(_digamma, freedom, model) - log_determinant
    log_weight = jnp.where(is_used, _digamma(jnp.maximum(counts, 1)) - jnp.log(counts.sum()), NEVER)
    constant = (log_precision + surplus) / 2 + log_weight
    coefficients = quadratic + constant[:, None] * (row + column == 0)
    if model.family is not None:
        # In a conjugate family, the expected log density is the gradient of the log marginal.
        slopes = jax.vmap(jax.grad(model.family.log_marginal))(totals[:, n_moments(width) :])
        coefficients = jnp.concatenate([coefficients, jnp.where(is_used[:, None], slopes, 0)], 1)
    if width == 0:
        return coefficients, prior

    share = is_used / is_used.sum()
    precision = product(inverse, share * freedom)
    covariance = _eliminated(precision[1:, 1:, None])[0][..., 0] + jnp.diag(model.rounding)
    shrinkage = d / (precision[0, 0] - product(share, surplus))
    return coefficients, SharedShape(_scale(covariance, model), jnp.clip(shrinkage, 1e-4, 1))


def log_evidence(totals: Array, prior: SharedShape, model: ComponentKind) -> Array:
    """Each component's log marginal likelihood and Dirichlet process weight, less a linear term."""
    totals = jnp.pad(totals, ((0, 1), (0, 0)))  # an empty one gives the prior's own constant
    width, d, counts = len(prior.scale), _n_columns(model), totals[:, 0]
    freedom = _freedom(d) + counts
    evidence = (
        _over_columns(_log_gamma, freedom, model)
        - freedom / 2 * _inverted(totals, prior)[1]
        - d / 2 * jnp.log(prior.shrinkage + counts)
    )
    if model.family is not None:
        evidence += jax.vmap(model.family.log_marginal)(totals[:, n_moments(width) :])
    return (evidence - evidence[-1] + _log_gamma(jnp.maximum(counts, 1)))[:-1]


def _n_columns(model: ComponentKind) -> Array:
    """Those that are not padding."""
    return jnp.sum(model.rounding > 0)


def _scale(covariance: Array, model: ComponentKind) -> Array:
    """The prior's, for a typical covariance. Padding gets 1, which leaves determinants alone."""
    is_real = model.rounding > 0
    scale = _freedom(_n_columns(model)) * covariance
    return jnp.where(is_real & is_real[:, None], scale, np.eye(len(is_real)))


def _over_columns(term: Callable[[Array], Array], freedom: Array, model: ComponentKind) -> Array:
    """(T,) the sums in a multivariate gamma function, or in its derivative."""
    is_real = model.rounding > 0
    return (is_real * term((freedom[:, None] - is_real * np.arange(len(is_real))) / 2)).sum(axis=1)


def _freedom(d: Array) -> Array:
    """The inverse Wishart's degrees of freedom: the rows that the shared shape is worth."""
    return 2 * (d + 1)


def _digamma(x: Array) -> Array:
    """Good to 0.01 from x = 1. These two series compile in far less time than JAX's functions."""
    return jnp.log(x) - (0.5 + 1 / (12 * x)) / x


def _log_gamma(x: Array) -> Array:
    return (x - 0.5) * jnp.log(x) - x + np.log(2 * np.pi) / 2 + 1 / (12 * x)


def _inverted(totals: Array, prior: SharedShape) -> tuple[Array, Array]:
    """The (d + 1, d + 1, T) inverses of A, and the log determinants of the updated scales."""
    d = len(prior.scale)
    start = jnp.pad(prior.scale, (1, 0)) + prior.shrinkage * np.diag(np.arange(d + 1) == 0)
    inverse, log_determinant = _eliminated(totals.T[square(d)] + start[..., None])
    return inverse, log_determinant - jnp.log(prior.shrinkage + totals[:, 0])


def _eliminated(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of (d, d, T) positive definite matrices.

    This is Gauss-Jordan elimination on all of them at once, which suits many tiny matrices.
    """

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, log_determinant = state
        pivot, is_j = jnp.maximum(matrix[j, j], 1e-12), (jnp.arange(len(matrix)) == j)[:, None]
        line = jnp.where(is_j, -1, matrix[j])
        matrix = jnp.where(is_j | is_j[:, None], 0, matrix) - line[:, None] * line / pivot
        return matrix, log_determinant + jnp.log(pivot)

    start = matrices, jnp.zeros(matrices.shape[2])
    negated, log_determinant = lax.fori_loop(0, len(matrices), eliminate, start)
    return -negated, log_determinant
