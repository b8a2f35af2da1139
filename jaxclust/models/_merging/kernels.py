"""Kernels that judge merged draws, for one block of items at a time.

Each takes the components' `labels`, (M, items); `groups`, the cluster of each of the K components
in each draw; and the draws' (M,) `weights`.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from jaxclust._runtime import stored
from jaxclust.models._merging.distances import log_density, log_observed
from jaxclust.models._merging.mixtures import NormalMixtures


def _pooled(values: Array, groups: Array, count: int) -> Array:
    return jax.ops.segment_sum(values, groups, count, mode="promise_in_bounds")


@stored.jit
def silhouettes(items: Array, data: Array, labels: Array, groups: Array, weights: Array) -> Array:
    """(b, G) expected silhouettes of b `items`, for (M, G, K) groups.

    An item's distances are summed by component once for each draw, whatever the number of epsilons.
    """
    distances = jnp.sqrt(((data[:, None] - data[items]) ** 2).sum(axis=2))
    k = groups.shape[2]

    def add(total: Array, draw: tuple[Array, Array, Array]) -> tuple[Array, None]:
        labels = draw[0].astype(jnp.int32)
        sums, sizes = _pooled(distances, labels, k), _pooled(jnp.ones(len(data)), labels, k)

        def at(group: Array) -> Array:
            own, counts = group[labels[items]], _pooled(sizes, group, k)[:, None]
            is_own, totals = jnp.arange(k)[:, None] == own, _pooled(sums, group, k)
            inner = jnp.where(is_own, totals, 0).sum(axis=0) / (counts[own, 0] - 1)
            outer = jnp.where(is_own | (counts == 0), jnp.inf, totals / counts).min(axis=0)
            width = (outer - inner) / jnp.maximum(outer, inner)
            return jnp.where((counts[own, 0] > 1) & ~jnp.isnan(width), width, 0)

        return total + draw[2] * lax.map(at, draw[1]), None

    return lax.scan(add, jnp.zeros((groups.shape[1], len(items))), (labels, groups, weights))[0].T


@stored.jit
def residuals(
    rows: Array, labels: Array, groups: Array, weights: Array, mixtures: NormalMixtures
) -> Array:
    """(b, d) standard scores of `rows` under the law of a new item that joins each one's cluster.

    That law mixes the components of the item's cluster in every draw, by their weights.
    """
    d, centre = rows.shape[1], rows.mean(axis=0)

    def add(total: Array, draw: tuple[Array, Array, Array, NormalMixtures]) -> tuple[Array, None]:
        labels, group, weight, (shares, means, spreads) = draw
        spreads = spreads if spreads.ndim == 3 else jax.vmap(jnp.diag)(spreads)
        means = jnp.pad(means - centre, ((0, 0), (1, 0)), constant_values=1)
        moments = (means[:, None] * means[..., None]).at[:, 1:, 1:].add(spreads)
        moments = _pooled(weight * shares[:, None, None] * moments, group, len(group))
        return total + moments[group[labels]], None

    start = jnp.zeros((len(rows), d + 1, d + 1))
    moments = lax.scan(add, start, (labels, groups, weights, mixtures))[0]
    # The Cholesky factor of E (1, x)(1, x)' holds the mean, and the factor of the covariance.
    root = jnp.linalg.cholesky(moments / moments[:, :1, :1])
    gaps = (rows - centre - root[:, 1:, 0])[..., None]
    return jax.scipy.linalg.solve_triangular(root[:, 1:, 1:], gaps, lower=True)[..., 0]


@functools.partial(stored.jit, static_argnames="has_gaps")
def same_cluster(
    rows: Array,
    labels: Array,
    groups: Array,
    weights: Array,
    mixtures: NormalMixtures,
    has_gaps: bool,
) -> Array:
    """(b,) the share of the predictive density at each row that its own cluster gives."""
    density = log_observed if has_gaps else log_density

    def add(totals: Array, draw: tuple[Array, Array, Array, NormalMixtures]) -> tuple[Array, None]:
        labels, group, weight, (shares, means, spreads) = draw
        logs = jax.vmap(jax.vmap(density, (0, None)))(rows - means[:, None], spreads)
        logs += jnp.log(weight * shares)[:, None]
        own = jnp.where(group[:, None] == group[labels], logs, -jnp.inf)
        return jnp.logaddexp(totals, logsumexp(jnp.stack([own, logs]), axis=1)), None

    start = jnp.full((2, len(rows)), -jnp.inf, float)
    own, whole = lax.scan(add, start, (labels, groups, weights, mixtures))[0]
    return jnp.exp(own - whole)
