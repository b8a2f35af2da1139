"""The count, binary, categorical and joined families. test_exactness.py samples with them."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxclust as jc
from jaxclust._data.kinds import column_kinds
from jaxclust._data.table import as_table
from jaxclust.models import (
    Bernoulli,
    Categorical,
    Full,
    Joined,
    NegativeBinomial,
    Posterior,
    Regression,
    sample,
)
from jaxclust.models._random import as_key, seed_words
from jaxclust.models._rows import rows_of
from jaxclust.priors import Gamma
from jaxclust.priors._numerics import in_float64
from tests.models.reference import BITS, CODES, COUNTS, DISCRETE, GAPPY, log_marginal

TABLES = Path(__file__).parents[3] / "shared/data/tables"


@jax.jit
def _answers(family, data, keys):
    """Each item's log density given those before it, by each of the three routes."""
    each = jax.vmap(family.statistics)(data)
    before = each.cumsum(axis=0) - each
    steps = jax.vmap(family.log_predictive)(jax.vmap(family.predictive)(before), each)
    drawn = jax.vmap(lambda key: family.coefficients(family.draw(key, before[-1])))(keys)
    return jax.vmap(family.log_marginal)(before + each), steps, drawn @ each[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "categorical"])
@in_float64
def test_marginals_predictives_and_draws_are_scipys(name):
    family, data = DISCRETE[name]
    exact = [log_marginal(family, data[:m]) for m in range(1, 7)]
    keys = jax.random.split(as_key(seed_words(0)), 20_000)
    marginals, steps, drawn = map(np.asarray, _answers(family.for_data(data), data, keys))
    assert marginals == pytest.approx(exact, rel=1e-6)
    assert steps.cumsum() == pytest.approx(exact, rel=1e-6)
    ratios = np.exp(drawn - steps[-1])  # a drawn component's density averages to the predictive
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3


def test_large_sums_do_not_overflow_in_float32():
    family, sums = Bernoulli(mean=0.5, shrinkage=2).for_data(BITS[:, :1]), [1e6, 1e6, 4e5, 6e5]
    exact = stats.betabinom(1e6, 1, 1).logpmf(4e5) - stats.binom(1e6, 0.5).logpmf(4e5)
    ours = jax.jit(Bernoulli.log_marginal)(family, np.float32(sums))
    assert float(ours) == pytest.approx(exact - 1e6 * np.log(2), rel=1e-5)


@pytest.mark.slow
@in_float64
def test_joined_hyperparameters_follow_their_posteriors():
    prior = Gamma(2, 0.4)
    counts = dataclasses.replace(DISCRETE["counts"][0], shape=prior)
    bits = dataclasses.replace(DISCRETE["bernoulli"][0], shrinkage=prior)
    data = np.hstack([COUNTS, BITS])
    family = Joined([counts, bits], [[0, 1], [2, 3]]).for_data(data)

    @jax.jit
    @jax.vmap
    def chain(keys):
        sums = jax.vmap(family.statistics)(data).reshape(2, 3, -1).sum(axis=1)
        return jax.lax.scan(lambda v, k: (family.update(k, v, sums), None), family.start(), keys)[0]

    drawn, grid = (
        chain(jax.random.split(as_key(seed_words(0)), (4000, 12))),
        np.arange(0.25, 30, 0.5),
    )
    for name, part, rows in (("shape_0", counts, COUNTS), ("shrinkage_1", bits, BITS)):
        fixed = [part.at({name[:-2]: value}) for value in grid]
        likelihoods = [log_marginal(f, rows[:3]) + log_marginal(f, rows[3:]) for f in fixed]
        mean = np.average(grid, weights=np.exp(likelihoods) * stats.gamma(2, scale=2.5).pdf(grid))
        values = np.asarray(drawn[name])
        assert abs(values.mean() - mean) < 4 * stats.sem(values) < abs(mean - prior.typical())


def counts_of(n, d, dispersion=1e-9, depth=0.0):
    rng = np.random.default_rng(d)
    means = rng.lognormal(1.5, 1, (3, d))[np.arange(n) % 3] * rng.lognormal(0, depth, (n, 1))
    return rng.poisson(means * rng.gamma(1 / dispersion, dispersion, (n, d))).astype(float)


@pytest.mark.parametrize(("dispersion", "depth"), [(1e-9, 0), (0.3, 0), (0.1, 0.6)])
def test_the_dispersion_is_that_within_clusters(dispersion, depth):
    data = counts_of(240, 30, dispersion, depth)
    data[::7, ::4], data[:, 1] = np.nan, 0
    family = NegativeBinomial().for_data(data)
    assert np.median(family.dispersion) == pytest.approx(dispersion, rel=0.3, abs=0.01)
    assert family.size_factors == (depth > 0)


def test_counts_are_told_from_other_whole_numbers():
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(0)
    blobs = 20 * (rng.normal(size=(400, 5)) + rng.normal(0, 4, (4, 5))[np.arange(400) % 4])
    counts = [counts_of(300, 4), counts_of(60, 200, 0.5, 0.5), rng.poisson(0.3, (500, 40))]
    others = [
        load_digits().data,
        rng.integers(1, 6, (300, 20)) * (rng.random((300, 20)) < 0.2),  # ratings; 0 is unrated
        rng.binomial(2, 0.2, (300, 50)),  # genotypes
        (blobs - blobs.min()).round(),  # sensors
        np.log1p(counts[0]),
        counts[0] - 1,
        rng.integers(2, size=(50, 3)),
    ]
    assert all(column_kinds(table).counts for table in counts)
    assert not any(column_kinds(table).counts for table in others)
    table = np.column_stack([BITS, COUNTS[:, 0], BITS[:, 0] / 2, np.full(6, np.nan)])
    assert column_kinds(table).binary.tolist() == [True, True, False, False, True]


@pytest.mark.skipif(not TABLES.exists(), reason="needs the shared tables")
def test_so_are_those_of_real_tables():
    names = ("cell_lines_counts", "cell_lines", "letters", "shuttle", "news_binary")
    kinds = [column_kinds(np.load(TABLES / f"{name}.npz")["x"]) for name in names]
    assert [each.counts for each in kinds] == [True, False, False, False, False]
    assert [each.binary.all() for each in kinds] == [False, False, False, False, True]


def test_text_is_numbered_wherever_it_comes_from():
    words = ["moss", None, "fern", "moss"]
    frames = [pd.DataFrame({"kind": pd.Series(words, dtype=t)}) for t in ("string", "category")]
    read = jc.read_table(frames[0].assign(x=[1, 2, 3, 5]), text="categories", row_names=False)
    for data in (*frames, words, [[word, 1] for word in words], read):
        table = rows_of(as_table(data, as_is=True), takes_gaps=True, categorical=lambda j: j == 0)
        np.testing.assert_array_equal(table[:, 0], [1, np.nan, 0, 1])
        with pytest.raises(ValueError, match=r"Column .* use the Categorical family"):
            sample(data)


def test_the_moments_of_joined_families_keep_the_columns_order():
    data = np.column_stack([COUNTS[:, 0], BITS[:, 0], COUNTS[:, 1]])
    family = Joined([Bernoulli(), NegativeBinomial(dispersion=0.5)], [1, [2, 0]]).for_data(data)
    mean, covariance = family.moments([np.log([0.25, 0.75]), np.log([1.0, 2.0])])
    assert np.asarray(mean) == pytest.approx([4, 0.25, 2])
    assert np.asarray(covariance) == pytest.approx(np.diag([12, 0.1875, 4]))


@pytest.mark.slow
def test_a_saved_posterior_opens():
    posterior = Posterior.load(Path(__file__).parents[1] / "samples/posterior-1-joined.npz")
    kinds = [type(family) for family in posterior.family.families]
    assert kinds == [Full, NegativeBinomial, Bernoulli, Categorical]
    assert posterior.family.families[3].categories == ((0, 1, 2),)
    assert posterior.hyperparameters["shape_1"].shape == (posterior.n_draws,)
    truth, lumped = posterior.log_posterior([np.arange(20) % 2, np.zeros(20)])
    assert truth > lumped
    with pytest.raises(TypeError, match="no method `moments`"):
        posterior.components()


@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        (Bernoulli, CODES, "holds 2 in row 0, column 0 .* Categorical takes any"),
        (lambda: Bernoulli(mean=1), BITS, "`mean` must be above 0 and below 1"),
        (NegativeBinomial, COUNTS / 2, "holds 0.5 in row 1, column 0 .* whole numbers"),
        (NegativeBinomial, -COUNTS, "holds -4 in row 0, column 1"),
        (lambda: NegativeBinomial(dispersion=0), COUNTS, "`dispersion` must be above 0"),
        (lambda: NegativeBinomial(size_factors=[1]), COUNTS, "must be True or False"),
        (lambda: Categorical(categories=[0, 1]), BITS, "a list of distinct numbers for each"),
        (lambda: Categorical(categories=[[2, 5], [0, 1]]), CODES, "holds 9 .* Add it"),
        (lambda: Categorical(shares=[1, 1]), CODES, "each of the 5 categories"),
        (lambda: Joined([Full], [[0]]), BITS, "must be a list of families"),
        (lambda: Joined([Bernoulli()], [[0], [1]]), BITS, "for each of the 1 families"),
        (lambda: Joined([Bernoulli()], [[0]]), BITS, r"column 1 \(from 0\) in no group"),
        (lambda: Joined([Bernoulli()] * 2, [[0, 1], [1]]), BITS, "in several groups"),
        (lambda: Joined([Bernoulli()], [["a", 1]]), BITS, "has no column 'a'"),
        (lambda: Joined([Regression([[1], [1]])], [[0, 1]]), GAPPY, "Regression group.* has gaps"),
    ],
)
def test_bad_arguments_are_named(make, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sample(data, make())
