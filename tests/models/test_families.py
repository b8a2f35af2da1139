import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

from jaxclust.models import Diagonal, Full, Spherical
from jaxclust.models._random import as_key, seed_words
from jaxclust.priors import Wishart
from jaxclust.priors._numerics import in_float64
from tests.models.reference import DATA, FAMILIES, log_marginal


@jax.jit
def _answers(family, data):
    each = jax.vmap(family.statistics)(data)
    sums = each.cumsum(axis=0)
    predictives = jax.vmap(family.predictive)(sums - each)
    steps = jax.vmap(family.log_predictive)(predictives, each)
    return jax.vmap(family.log_marginal)(sums), steps.cumsum()


@pytest.mark.parametrize("name", FAMILIES)
@in_float64
def test_marginals_and_predictives_are_scipys(name):
    family, data = FAMILIES[name]
    exact = [log_marginal(family, data[:m]) for m in range(1, 7)]
    for ours in _answers(family.for_data(data), data):
        assert np.asarray(ours) == pytest.approx(exact, rel=1e-11)
    rounded = dataclasses.replace(family, rounding=[0.3, 0.1]).for_data(data)
    marginals, chained = map(np.asarray, _answers(rounded, data))
    assert chained == pytest.approx(marginals, rel=1e-11)
    assert (marginals < exact).all()


@pytest.mark.parametrize("kind", [Spherical, Diagonal, Full])
@in_float64
def test_the_defaults_follow_the_datas_units(kind):
    def marginal(data):
        family = kind().for_data(data)
        return float(_answers(family.at(family.start()), data)[0][-1])

    units = np.array([1e-7, 1e-7] if kind is Spherical else [1e-7, 1e5])
    moved = marginal((DATA + 1000) * units) + 6 * np.log(units).sum()
    assert moved == pytest.approx(marginal(DATA), rel=1e-9)


def test_rounding_is_judged_from_ties():
    data = np.random.default_rng(0).normal(0, 4, (5000, 2))
    data[:, 0] = data[:, 0].round()
    assert Full().for_data(data).rounding == pytest.approx([1 / 12, 0], rel=0.3, abs=1e-5)
    assert not Full(scale=1).for_data(data).rounding.any()


@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        (lambda: Spherical(rate=[1, 2]), DATA, "`rate` must be a finite number"),
        (lambda: Diagonal(rate=[1, 0]), DATA, "`rate` must be above 0"),
        (lambda: Diagonal(mean=[1, 2, 3]), DATA, "`mean` must be one number, or one for each"),
        (lambda: Full(rounding=-1), DATA, "`rounding` must not be negative"),
        (lambda: Full(df=1), DATA, "`df` must be above 1"),
        (lambda: Full(scale=[[1, 2], [2, 1]]), DATA, "`scale` must be symmetric and positive"),
        (lambda: Full(scale=Wishart(3, np.eye(3))), DATA, r"`scale` must have shape \(2, 2\)"),
        (Full, DATA * [1, 0], "Column 1 .* is constant"),
        (Diagonal, DATA * [1e200, 1], "Column 0 .* Rescale it"),
    ],
)
def test_bad_arguments_are_named(make, data, message):
    with pytest.raises(ValueError, match=message):
        make().for_data(data)


@in_float64
def test_the_keys_give_splitmix64s_stream():
    state, expected = 1234567, []
    for _ in range(3):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    key = as_key(np.array([0, 1234567], np.uint32))
    assert jax.random.bits(key, (3,), np.uint64).tolist() == expected
    children = jax.random.split(as_key(seed_words(0)), 20_000)
    assert stats.kstest(jax.vmap(jax.random.normal)(children), "norm").pvalue > 1e-3
