import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxclust.priors import (
    DirichletProcess,
    FiniteDirichlet,
    Gamma,
    PairBeta,
    PitmanYor,
    stirling_first,
)
from tests import dense
from tests.models.reference import PARTITIONS, counts_of, urn_probabilities

URNS = [  # each with its strength and discount
    (DirichletProcess(1.7), 1.7, 0),
    (PitmanYor(0.8, discount=0.4), 0.8, 0.4),
    (PitmanYor(-0.2, discount=0.5), -0.2, 0.5),
    (PitmanYor(2, discount=0), 2, 0),
    (FiniteDirichlet(3, 0.5), 1.5, -0.5),
]


@pytest.mark.parametrize(("prior", "strength", "discount"), URNS)
def test_every_quantity_follows_from_the_urn(prior, strength, discount):
    exact, k = urn_probabilities(strength, discount), PARTITIONS.max(axis=1) + 1
    assert np.exp(prior.log_probability(PARTITIONS)) == pytest.approx(exact, rel=1e-11)
    assert prior.n_clusters_distribution(6) == pytest.approx(np.bincount(k, exact), abs=1e-12)
    assert prior.expected_clusters(6) == pytest.approx(exact @ k)
    assert prior.pair_probability() == pytest.approx(dense.psm(PARTITIONS, exact)[2, 5])
    seen = counts_of(prior.sample(6, 30_000))
    assert not seen[exact == 0].any()
    assert stats.chisquare(seen[exact > 0], 30_000 * exact[exact > 0]).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hyperprior", "law"),
    [(Gamma(4, 2), stats.gamma(4, scale=1 / 2)), (PairBeta(1, 2), stats.betaprime(2, 1))],
)
def test_a_hyperprior_is_integrated_out(hyperprior, law):
    exact = integrate.quad_vec(lambda u: urn_probabilities(law.ppf(u), 0), 0, 1, epsabs=1e-9)[0]
    prior, k = DirichletProcess(hyperprior), PARTITIONS.max(axis=1) + 1
    assert np.exp(prior.log_probability(PARTITIONS)) == pytest.approx(exact, abs=1e-7)
    assert prior.n_clusters_distribution(6) == pytest.approx(np.bincount(k, exact), abs=1e-7)
    assert stats.chisquare(counts_of(prior.sample(6, 30_000)), 30_000 * exact).pvalue > 1e-3


def test_the_number_of_clusters_among_many_items():
    exact = [stirling_first(150, k) * 30**k / math.prod(range(30, 180)) for k in range(40, 80, 8)]
    assert DirichletProcess(30).n_clusters_distribution(150)[40:80:8] == pytest.approx(exact)
    chances = DirichletProcess(2).n_clusters_distribution(100_000)
    mean = 2 * (special.digamma(100_002) - special.digamma(2))
    assert (chances.sum(), chances @ np.arange(100_001)) == pytest.approx((1, mean))


@pytest.mark.parametrize(
    "make",
    [DirichletProcess, lambda a: PitmanYor(a, discount=0.5), lambda a: FiniteDirichlet(9, a)],
)
def test_the_concentration_for_a_number_of_clusters(make):
    assert make(make(1).concentration_for(8, 400)).expected_clusters(400) == pytest.approx(8)
    with pytest.raises(ValueError, match="`n_clusters` must lie strictly between 1 and"):
        make(1).concentration_for(401, 400)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: DirichletProcess(0), "concentration"),
        (lambda: DirichletProcess("1"), "concentration"),
        (lambda: PitmanYor(1, discount=1), "discount"),
        (lambda: PitmanYor(-0.5, discount=0.5), "concentration"),
        (lambda: FiniteDirichlet(2.5), "n_components"),
        (lambda: Gamma(1, np.nan), "rate"),
        (lambda: DirichletProcess().sample(0), "n_items"),
    ],
)
def test_bad_arguments_are_named(make, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        make()
