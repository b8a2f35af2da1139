"""One run: a mixture fitted to a subsample by variational Bayes, with merges to prune it.

A run starts from many small cells. Rounds of EM steps alternate with merges of the pairs of
components that the evidence prefers as one. The rows are read in blocks whose number is data, so
subsamples of every size share one compiled program.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._cluster import components
from jaxclust._cluster.components import SharedShape
from jaxclust._cluster.points import ComponentKind, Points, n_moments, product, statistics
from jaxclust._runtime import stored

BLOCK = 128
"""The rows that a run reads at a time."""

SEEDED_ROWS = 1024
"""The first rows of a subsample, which are cut into the first cells."""

ROUNDS, STEPS = 10, 4
"""The rounds of a run, and the EM steps of each. Every round but the last ends with merges."""

PARTNERS = 3
"""The nearest components with which each one's merge is priced."""

LEAST_ROWS = 1.5
"""A component that holds less is dropped."""


class FittedRuns(NamedTuple):
    """The T slots of each run. The first of a slot's statistics is its count, or 0 if it is empty.

    Attributes:
        totals: (..., T, F) the sums of the statistics of the rows in each component.
        coefficients: (..., T, F) whose product with a row's statistics is its log density in the
            component, plus the component's log weight.
    """

    totals: Any
    coefficients: Any


@stored.jit
def fit_runs(
    points: Points, size: Array, uniforms: Array, model: ComponentKind, least: Array
) -> FittedRuns:
    """R runs at once.

    Args:
        points: (R, m, ...) the subsamples, padded to a multiple of `BLOCK` rows.
        size: The rows of each that are not padding.
        uniforms: (R, T) random numbers that choose the first cells. A negative one leaves its slot
            empty.
        model: The kind of the components.
        least: Merges stop at this number of components.
    """
    return jax.vmap(partial(_fit, size=size, model=model, least=least))(points, uniforms)


def _fit(
    points: Points, uniforms: Array, size: Array, model: ComponentKind, least: Array
) -> FittedRuns:
    rows = statistics(points, model) * (jnp.arange(len(points.numbers)) < size)[:, None]
    blocks = rows.reshape(-1, BLOCK, rows.shape[1])

    def summed(coefficients: Array, term: Callable[[Array, Array], Array], zero: Array) -> Array:
        """The sum over the blocks of a `term` of their (T, BLOCK) shares and statistics."""

        def add(at: Array, total: Array) -> Array:
            shares = jax.nn.softmax(product(coefficients, blocks[at].T), axis=0)
            return total + term(shares, blocks[at])

        return lax.fori_loop(0, (size + BLOCK - 1) // BLOCK, add, zero)

    def merged(fit: FittedRuns, prior: SharedShape) -> Array:
        a, b = _near_pairs(fit)

        def entropies(shares: Array, block: Array) -> Array:
            both = jnp.concatenate([shares, shares[a] + shares[b]])
            return -product(both * jnp.log(both + 1e-30), block[:, 0])

        totals = jnp.concatenate([fit.totals, fit.totals[a] + fit.totals[b]])
        bounds = summed(fit.coefficients, entropies, components.log_evidence(totals, prior, model))
        return _best_merges(fit.totals, a, b, bounds, least)

    def step(at: Array, state: tuple[FittedRuns, SharedShape]) -> tuple[FittedRuns, SharedShape]:
        fit, prior = state
        is_due = (at % STEPS == 0) & (at > 0)
        totals = lax.cond(is_due, merged, lambda fit, _: fit.totals, fit, prior)
        totals *= totals[:, :1] >= jnp.minimum(LEAST_ROWS, totals[:, 0].max())
        coefficients, prior = components.update(totals, prior, model)
        return FittedRuns(summed(coefficients, product, 0 * totals), coefficients), prior

    d, first = points.numbers.shape[1], rows[:SEEDED_ROWS]
    place = jnp.concatenate([first[:, 1 : d + 1], first[:, n_moments(d) :]], axis=1)
    cells, distances = _first_cells(place, first[:, 0], uniforms)
    totals = product(jax.nn.one_hot(cells, len(uniforms), axis=0), first)
    n_columns = place.shape[1] - jnp.sum(model.rounding == 0)
    variance = product(distances, first[:, 0]) / first[:, 0].sum() / n_columns
    start = FittedRuns(totals, totals), components.first_prior(variance, model)
    return lax.fori_loop(0, ROUNDS * STEPS, step, start)[0]


def _first_cells(place: Array, present: Array, uniforms: Array) -> tuple[Array, Array]:
    """Each row's nearest seed under k-means++ seeding, and its squared distance to it."""

    def add_seed(slot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cells, distances = state
        odds = jnp.cumsum(present * distances)
        seed = place[jnp.sum(odds < uniforms[slot] * odds[-1])]
        new = ((place - seed) ** 2).sum(axis=1)
        is_nearer = (new < distances) & (uniforms[slot] >= 0)
        return jnp.where(is_nearer, slot, cells), jnp.where(is_nearer, new, distances)

    start = jnp.zeros(len(place), jnp.int32), jnp.full(len(place), 1e20, jnp.float32)
    return lax.fori_loop(0, len(uniforms), add_seed, start)


def _near_pairs(fit: FittedRuns) -> tuple[Array, Array]:
    """Each slot, paired with each of the others in which its rows fit best."""
    slots = np.arange(len(fit.totals))
    fits = jnp.where(slots[:, None] == slots, -jnp.inf, product(fit.totals, fit.coefficients.T))
    return jnp.asarray(np.repeat(slots, PARTNERS)), lax.top_k(fits, PARTNERS)[1].ravel()


def _best_merges(totals: Array, a: Array, b: Array, bounds: Array, least: Array) -> Array:
    """The totals after merges of disjoint pairs, given the slots' and then the pairs' bounds."""
    slots, is_used = np.arange(len(totals)), totals[:, 0] > 0
    gains = jnp.where(is_used[a] & is_used[b], bounds[len(slots) :] - bounds[a] - bounds[b], 0)

    def merge_best(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        gains, home = state
        best = gains.argmax()
        kept, lost = a[best], b[best]
        is_made = (gains[best] > 0) & (is_used.sum() - done > least)
        is_touched = (a == kept) | (a == lost) | (b == kept) | (b == lost)
        return jnp.where(is_touched, 0, gains), jnp.where(is_made & (slots == lost), kept, home)

    home = lax.fori_loop(0, len(slots) // 2, merge_best, (gains, jnp.asarray(slots)))[1]
    return product(jax.nn.one_hot(home, len(slots), axis=0), totals)
