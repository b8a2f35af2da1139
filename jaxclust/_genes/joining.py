"""Put together the pieces into which a run has cut a large module.

k-means divides even genes that differ only by noise. The samples that the run did not see tell such
a cut from a real one, because noise does not repeat in them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._genes.kernels import cluster_sums, each_gene, highest, product, unit

SAME = 0.95
"""Clusters whose mean profiles correlate above this are one, whatever the held-out samples say."""

RELATED = 0.5
"""Below this they are never joined: a few held-out samples may agree by luck."""


class ClusterSums(NamedTuple):
    """Sums over the genes of each of K clusters."""

    sizes: Array
    profiles: Array
    held_out: Array
    held_out_squares: Array


class Contrasts(NamedTuple):
    """How K clusters compare.

    Attributes:
        correlations: (K, K) of their mean profiles; 0 with itself and with an empty one.
        is_explained: (K, K) whether, in the held-out samples, the row's cluster differs from a
            multiple of the column's by no more than noise.
        is_confirmed: (K,) whether its mean there is more than noise.
    """

    correlations: Array
    is_explained: Array
    is_confirmed: Array


def joined(
    labels: Array, n_clusters: int, values: Array, held_out: Array, n_free: int, signed: bool
) -> Array:
    """(n,) `labels`, once clusters that are one have been joined and needless ones dissolved.

    Args:
        values: (n, m) the profiles, which have `n_free` degrees of freedom.
        held_out: (n, h) their values in the samples that the run did not see.
    """
    each = jnp.ones(len(labels)), values, held_out, (held_out**2).sum(axis=1)
    sums = ClusterSums(*(cluster_sums(part, labels, n_clusters) for part in each))
    own = jnp.arange(n_clusters, dtype=jnp.int32)

    def join_neighbours(
        state: tuple[ClusterSums, Array, Array],
    ) -> tuple[ClusterSums, Array, Array]:
        """Join each pair of clusters that are one, and are each other's closest such."""
        sums, homes, _ = state
        correlations, is_explained, _ = contrasts(sums, n_free)
        is_explained = jnp.where(_is_smaller(sums.sizes), is_explained, is_explained.T)
        closeness = correlations if signed else abs(correlations)
        closeness *= (closeness > SAME) | (is_explained & (closeness > RELATED))
        partner = closeness.argmax(axis=1).astype(jnp.int32)
        moves = (partner[partner] == own) & (partner < own) & (closeness[own, partner] > 0)
        target = jnp.where(moves, partner, own)
        signs = jnp.where(moves, jnp.sign(correlations[own, partner]), 1)[:, None]
        sums = sums._replace(profiles=signs * sums.profiles, held_out=signs * sums.held_out)
        sums = ClusterSums(*(jax.ops.segment_sum(part, target, n_clusters) for part in sums))
        return sums, target[homes], moves.any()

    start = sums, own, jnp.array(True)
    sums, homes, _ = jax.lax.while_loop(lambda state: state[2], join_neighbours, start)
    return _dissolved(homes[labels], sums, values, n_free, signed)


def contrasts(sums: ClusterSums, n_free: int) -> Contrasts:
    """Chi-squared tests at the 5% level, in h held-out samples."""
    sizes, h = jnp.maximum(sums.sizes, 1), sums.held_out.shape[1]
    directions = unit(sums.profiles)
    correlations = product(directions, directions.T) * ~np.eye(len(sizes), dtype=bool)
    lengths = jnp.maximum(jnp.linalg.norm(sums.profiles, axis=1) / sizes, 1e-6)
    slopes = correlations * lengths[:, None] / lengths

    means = sums.held_out / sizes[:, None]
    products = product(means, means.T)
    squares = jnp.diagonal(products)
    scatter = (sums.held_out_squares - sizes * squares) / (h * jnp.maximum(sizes - 1, 1))
    noise = jnp.where(sizes > 2, scatter, 1 / n_free) / sizes  # the variance of a mean
    residuals = squares[:, None] - 2 * slopes * products + slopes**2 * squares
    limit = h * (1 - 2 / (9 * h) + 1.645 * (2 / (9 * h)) ** 0.5) ** 3  # Wilson and Hilferty's
    is_explained = residuals < limit * (noise[:, None] + slopes**2 * noise)
    return Contrasts(correlations, is_explained, squares > limit * noise)


def _is_smaller(sizes: Array) -> Array:
    """(K, K) whether the row's cluster is smaller than the column's. Of equals, the later is."""
    later = np.tri(len(sizes), k=-1, dtype=bool)
    return (sizes[:, None] < sizes) | ((sizes[:, None] == sizes) & later)


def _dissolved(labels: Array, sums: ClusterSums, values: Array, n_free: int, signed: bool) -> Array:
    """Let genes leave a cluster that is noise, or is noise plus a part of a larger cluster.

    A gene goes to the sound cluster that it is most like, if it is likelier to belong there than
    to be noise: its likelihood ratio must outweigh the cluster's small share of the genes.
    A gene of a sound cluster goes too, if its own cluster adds nothing to that other one.
    """
    correlations, is_explained, is_confirmed = contrasts(sums, n_free)
    is_echo = is_explained & is_confirmed & _is_smaller(sums.sizes)
    is_echo &= (correlations > 0) if signed else (correlations != 0)
    is_sound = is_confirmed & ~is_echo.any(axis=1)
    directions = unit(sums.profiles)

    def new_label(profile: Array, label: Array) -> Array:
        products = product(directions, profile)
        home = highest((products if signed else abs(products)) * is_sound)
        own, likeness, between = products[label], products[home], correlations[label, home]
        partial = (own - likeness * between) / jnp.sqrt((1 - likeness**2) * (1 - between**2) + 1e-6)
        if not signed:
            likeness, partial = abs(likeness), abs(partial)
        evidence = -n_free / 2 * jnp.log1p(-(likeness.clip(0, 0.999) ** 2))
        belongs = is_sound[home] & (evidence > jnp.log(len(labels) / sums.sizes[home]))
        stays = is_sound[label] & (partial * n_free**0.5 > 2)  # standard errors
        return jnp.where(belongs & ~stays, home, label)

    return each_gene(new_label, values, labels)
