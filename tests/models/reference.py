"""The posterior of 6 items by enumeration, with densities from SciPy alone."""

import functools
import itertools

import numpy as np
from scipy import integrate, special, stats

from jaxclust.models import (
    Bernoulli,
    Categorical,
    Diagonal,
    Full,
    Joined,
    NegativeBinomial,
    Spherical,
)
from tests import dense

PARTITIONS = dense.partitions(6)
DATA = np.array([[-1.4, -0.9], [-0.8, -1.3], [0.1, 0.4], [0.9, -0.6], [1.5, 1.2], [1.1, 1.9]])
GAPPY = np.where(np.arange(12).reshape(6, 2) % 7 == 2, np.nan, DATA)

FAMILIES = {
    "spherical": (Spherical(mean=[0.2, -0.1], shrinkage=0.4, shape=1.5, rate=0.7), DATA),
    "diagonal": (Diagonal(mean=0.1, shrinkage=0.5, shape=2, rate=[0.6, 1.1]), GAPPY),
    "full": (Full(mean=[0.2, -0.1], shrinkage=0.3, df=3.5, scale=[[1.5, 0.5], [0.5, 1]]), DATA),
}


BITS = np.array([[1, 1], [1, np.nan], [1, 0], [0, 1], [np.nan, 0], [0, 0]])
CODES = np.array([[2, 0], [2, 0], [np.nan, 1], [5, 0], [9, 1], [9, np.nan]])
COUNTS = np.array([[0, 4], [1, 7], [2, np.nan], [3, 3], [np.nan, 0], [8, 1]])
BERNOULLI = Bernoulli(mean=[0.3, 0.6], shrinkage=0.9)
CATEGORICAL = Categorical(
    categories=[[2, 5, 9], [0, 1]], shares=[0.2, 0.3, 0.5, 0.4, 0.6], shrinkage=1.2
)
NEGATIVE_BINOMIAL = NegativeBinomial(
    mean=[2, 3], shape=1.2, dispersion=[0.2, 0.5], size_factors=True
)
ONE_COLUMN_EACH = [
    NegativeBinomial(mean=[2], shape=1.2, dispersion=[0.2], size_factors=False),
    Diagonal(mean=0.1, shrinkage=0.5, shape=2, rate=[0.6]),
    Categorical(categories=[[2, 5, 9]], shares=[0.2, 0.3, 0.5], shrinkage=3),
    Bernoulli(mean=[0.6], shrinkage=2),
]
DISCRETE = {
    "bernoulli": (BERNOULLI, BITS),
    "categorical": (CATEGORICAL, CODES),
    "counts": (NEGATIVE_BINOMIAL, COUNTS),
    "joined": (
        Joined(ONE_COLUMN_EACH, [[2], [0], [3], [1]]),
        np.column_stack([GAPPY[:, 0], BITS[:, 1], COUNTS[:, 0], CODES[:, 0]]),
    ),
}
SAMPLED_GAPS = {
    "full_gaps": (FAMILIES["full"][0], GAPPY),
    "joined_gaps": (
        Joined([FAMILIES["spherical"][0], ONE_COLUMN_EACH[3]], [[2, 0], [1]]),
        np.column_stack([GAPPY[:, 1], BITS[:, 1], GAPPY[:, 0]]),
    ),
}


def urn_probabilities(strength, discount):
    """The chance of each of `PARTITIONS`, one item at a time."""
    chances = np.ones(len(PARTITIONS))
    for i in range(1, 6):
        mates = (PARTITIONS[:, :i] == PARTITIONS[:, [i]]).sum(axis=1)
        opening = np.maximum(strength + (PARTITIONS[:, :i].max(axis=1) + 1) * discount, 0)
        chances *= np.where(mates, mates - discount, opening) / (strength + i)
    return chances


def counts_of(draws):
    """How often each of `PARTITIONS` occurs."""

    def code(labels):
        return (labels[:, :, None] == labels[:, None]).reshape(-1, 36) @ 2 ** np.arange(36)

    return (code(np.asarray(draws))[:, None] == code(PARTITIONS)).sum(axis=0)


def _joint_t(gaps, shrinkage, shape, rate):
    """Of (m, d) values that share a precision, each column with its own mean."""
    if np.isnan(gaps).all():
        return 0
    spread = np.kron(np.eye(len(gaps)) + 1 / shrinkage, np.eye(gaps.shape[1])) * rate / shape
    seen = ~np.isnan(gaps.ravel())
    return stats.multivariate_t(shape=spread[seen][:, seen], df=2 * shape).logpdf(
        gaps.ravel()[seen]
    )


def _over_gaps(family, rows):
    """A full component's marginal, by quadrature over each gap of the matrix t density."""
    gaps, steps = np.isnan(rows), np.linspace(-5, 5, 81)
    points = np.array([*itertools.product(steps, repeat=gaps.sum())])
    filled = np.tile(np.nan_to_num(rows), (len(points) + 1, 1, 1))
    filled[1:, gaps] = np.sinh(points)
    centred, between = filled - family.mean, np.eye(len(rows)) + 1 / family.shrinkage
    after = family.scale + centred.swapaxes(1, 2) @ np.linalg.inv(between) @ centred
    logs = -(family.df + len(rows)) / 2 * np.linalg.slogdet(after)[1]
    widths = np.log(np.cosh(points) * (steps[1] - steps[0])).sum(axis=1)
    return log_marginal(family, filled[0]) + special.logsumexp(logs[1:] - logs[0] + widths)


def _polya(values, weights):
    """Of one column's values, drawn in turn from an urn that starts with `weights`."""
    log_chance = 0
    for value in values[~np.isnan(values)]:
        log_chance += np.log(weights[value] / sum(weights.values()))
        weights[value] += 1
    return log_chance


def _counts(family, rows):
    """By quadrature over each column's p."""
    logits = np.linspace(-25, 25, 251)
    seen, p, total = ~np.isnan(rows), special.expit(logits), 0
    factors = (np.nansum(rows, axis=1) + 1) / (seen @ family.mean + 1)
    factors = factors if family.size_factors else np.ones(len(rows))
    for x, kept, mean, r in zip(rows.T, seen.T, family.mean, 1 / family.dispersion, strict=True):
        prior = stats.beta.pdf(p, family.shape * (1 + mean / r), 1 + family.shape * (1 + r / mean))
        chances = stats.nbinom.pmf(x[kept, None], factors[kept, None] * r, 1 - p)
        total += np.log(integrate.trapezoid(prior * chances.prod(axis=0) * p * (1 - p), logits))
    return total


def log_marginal(family, rows):
    if isinstance(family, Joined):
        groups = zip(family.families, family.columns, strict=True)
        return sum(log_marginal(each, rows[:, list(columns)]) for each, columns in groups)
    if isinstance(family, NegativeBinomial):
        return _counts(family, rows)
    if isinstance(family, Bernoulli):
        v, columns = family.shrinkage, zip(rows.T, family.mean, strict=True)
        return sum(_polya(x, {0: v * (1 - mean), 1: v * mean}) for x, mean in columns)
    if isinstance(family, Categorical):
        weights = iter(family.shrinkage * family.shares)
        columns = zip(rows.T, family.categories, strict=True)
        return sum(_polya(x, {value: next(weights) for value in values}) for x, values in columns)
    gaps, v = rows - family.mean, family.shrinkage
    if isinstance(family, Spherical):
        return _joint_t(gaps, v, family.shape, family.rate)
    if isinstance(family, Full) and np.isnan(rows).any():
        return _over_gaps(family, rows)
    if isinstance(family, Diagonal):
        columns = zip(gaps.T, family.rate, strict=True)
        return sum(_joint_t(x[~np.isnan(x), None], v, family.shape, b) for x, b in columns)
    # Bayes's theorem at any one covariance: likelihood times prior over posterior.
    between, at = np.eye(len(gaps)) + 1 / v, np.eye(gaps.shape[1])
    after = family.scale + gaps.T @ np.linalg.solve(between, gaps)
    return (
        stats.matrix_normal(rowcov=between, colcov=at).logpdf(gaps)
        + stats.invwishart(family.df, family.scale).logpdf(at)
        - stats.invwishart(family.df + len(gaps), after).logpdf(at)
    )


def log_likelihoods(family, data):
    """log p(data | partition) for each of `PARTITIONS`."""
    of = functools.cache(lambda members: log_marginal(family, data[list(members)]))
    return np.array([sum(of(tuple(z == k)) for k in set(z)) for z in PARTITIONS])


def misfit(draws, weights):
    """Pearson's chi-squared over its degrees of freedom: near 1 for independent, right draws."""
    seen, expected = counts_of(draws), len(draws) * weights / weights.sum()
    assert not seen[expected == 0].any()
    common = expected >= 5
    return ((seen - expected)[common] ** 2 / expected[common]).sum() / (common.sum() - 1)
