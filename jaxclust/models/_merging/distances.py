"""Distances between normal densities, in closed form.

A normal is a (d,) mean and a covariance, which is (d, d) or its (d,) diagonal.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxclust._runtime import stored
from jaxclust.priors._numerics import LOG_2PI

Normal = tuple[Array, Array]

_VALUES_AT_ONCE = 2**21


def _log_det(covariance: Array) -> Array:
    if covariance.ndim == 1:
        return jnp.log(covariance).sum()
    return 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(covariance))).sum()


def _squared(gap: Array, covariance: Array) -> Array:
    """gap' covariance^-1 gap."""
    if covariance.ndim == 1:
        return (gap**2 / covariance).sum()
    return (solve_triangular(jnp.linalg.cholesky(covariance), gap, lower=True) ** 2).sum()


def log_density(gap: Array, covariance: Array) -> Array:
    """Of N(0, covariance) at `gap`."""
    return -(_squared(gap, covariance) + _log_det(covariance) + len(gap) * LOG_2PI) / 2


def log_observed(gap: Array, covariance: Array) -> Array:
    """`log_density` of the values in `gap` that are not NaN. Each row needs a factorisation."""
    seen = ~jnp.isnan(gap)
    kept, unit = (seen, 1) if covariance.ndim == 1 else (seen & seen[:, None], jnp.eye(len(gap)))
    padded = log_density(jnp.where(seen, gap, 0), jnp.where(kept, covariance, unit))
    return padded + (~seen).sum() * LOG_2PI / 2


def kl(a: Normal, b: Normal) -> Array:
    """(KL(a, b) + KL(b, a)) / 2, in which the determinants cancel."""

    def trace(top: Array, bottom: Array) -> Array:
        if bottom.ndim == 1:
            return (top / bottom).sum()
        return (top * cho_solve((jnp.linalg.cholesky(bottom), True), jnp.eye(len(bottom)))).sum()

    gap = a[0] - b[0]
    shapes = trace(a[1], b[1]) + trace(b[1], a[1]) - 2 * len(gap)
    return jnp.maximum(shapes + _squared(gap, a[1]) + _squared(gap, b[1]), 0) / 4


def l2(a: Normal, b: Normal) -> Array:
    """The root of the integral of (a - b)^2. That of a b is a normal density at the gap."""
    pairs = ((a, a), (b, b), (a, b))
    aa, bb, ab = (log_density(p[0] - q[0], p[1] + q[1]) for p, q in pairs)
    both = jnp.logaddexp(aa, bb)
    return jnp.exp(both / 2) * jnp.sqrt(jnp.maximum(-jnp.expm1(ab + math.log(2) - both), 0))


def hellinger(a: Normal, b: Normal) -> Array:
    """The root of 1 - the integral of sqrt(a b), from 0 to 1."""
    middle = (a[1] + b[1]) / 2
    shapes = _log_det(middle) - (_log_det(a[1]) + _log_det(b[1])) / 2
    return jnp.sqrt(jnp.maximum(-jnp.expm1(-_squared(a[0] - b[0], middle) / 8 - shapes / 2), 0))


DISTANCES: dict[str, Callable[[Normal, Normal], Array]] = {
    "kl": kl,
    "l2": l2,
    "hellinger": hellinger,
}


@functools.partial(stored.jit, static_argnums=0)
def pairwise(distance: str, means: Array, covariances: Array) -> Array:
    """(K, K) distances between the K normals of one draw."""
    normals, row = (means, covariances), jax.vmap(DISTANCES[distance], (None, 0))
    rows = min(len(means), max(1, _VALUES_AT_ONCE // covariances.size))
    return lax.map(lambda one: row(one, normals), normals, batch_size=rows)


@functools.partial(stored.jit, static_argnums=0)
def spanning_walks(
    distance: str, means: Array, covariances: Array, sizes: Array, links: Array
) -> tuple[Array, Array]:
    """Prim's walk through each draw's components, from its largest. Both results are (M, K).

    The first is their order, and the second the distance from each to the nearest before it: it
    is infinite for the first, and for those of size 0, which come last. The walk finishes a chain
    of close components before it leaves it, so at every epsilon a cluster is a run of the order.
    A component that is not among the (M, K) `links` reaches only the nearest one that is.
    """

    places = jnp.arange(sizes.shape[1])

    def walk(draw: tuple[Array, ...]) -> tuple[Array, Array]:
        used, link, far = draw[2] > 0, draw[3], jnp.finfo(float).max
        table = pairwise(distance, *draw[:2])
        host = jnp.argmin(jnp.where(link, table, jnp.inf), axis=1)
        reaches = jnp.where(link[:, None], link, used[:, None] & (host[:, None] == places))
        table = jnp.where(reaches | reaches.T, table, far)

        def visit(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Normal]:
            nearest, seen = state
            k = jnp.argmin(jnp.where(seen, jnp.inf, nearest))
            height = jnp.where(seen.any() & used[k], nearest[k], jnp.inf)
            return (jnp.fmin(nearest, table[k]), seen.at[k].set(True)), (k, height)

        start = jnp.full(len(used), far).at[jnp.argmax(draw[2])].set(0)
        return lax.scan(visit, (start, jnp.zeros_like(used)), length=len(used))[1]

    return lax.map(walk, (means, covariances, sizes, links))
