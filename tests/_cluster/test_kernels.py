"""The runs' kernels against plain NumPy and SciPy."""

import jax
import numpy as np
import pytest
from scipy import special, stats
from sklearn.linear_model import Ridge

from jaxclust._cluster import components, gaps, joining
from jaxclust._cluster.mixtures import FittedRuns
from jaxclust._cluster.points import ComponentKind, Points, moments, statistics
from jaxclust._cluster.voting import MixtureVoters, ballots, tally
from jaxclust.models import Bernoulli

D, FREEDOM = 3, 8
MODEL = ComponentKind(np.full(D, 1e-12, np.float32), None)
PRIOR = components.SharedShape(np.diag([2, 3, 4]).astype(np.float32), np.float32(0.3))


@pytest.fixture
def groups():
    rng = np.random.default_rng(0)
    return [rng.normal(size=(n, D)) @ rng.normal(size=(D, D)) + n / 20 for n in (4, 15, 60)]


def totals_of(groups):
    return np.float32([moments(group, MODEL.rounding, np).sum(axis=0) for group in groups])


def updated(rows):
    """The textbook normal-inverse-Wishart update."""
    n, mean = len(rows), rows.sum(axis=0) / max(len(rows), 1)
    worth = PRIOR.shrinkage + n
    scatter = (rows - mean).T @ (rows - mean) + PRIOR.shrinkage * n / worth * np.outer(mean, mean)
    return n * mean / worth, worth, PRIOR.scale + scatter, FREEDOM + n


def test_coefficients_give_the_expected_log_density(groups):
    coefficients = jax.jit(components.update)(totals_of(groups), PRIOR, MODEL)[0]
    x = np.random.default_rng(1).normal(size=(5, D))
    for group, own in zip(groups, np.asarray(coefficients), strict=True):
        mean, worth, scale, freedom = updated(group)
        distances = ((x - mean) @ np.linalg.inv(scale) * (x - mean)).sum(axis=1)
        log_precision = special.digamma((freedom - np.arange(D)) / 2).sum()
        wanted = (log_precision - np.linalg.slogdet(scale)[1] - D / worth - freedom * distances) / 2
        wanted += special.digamma(len(group)) - np.log(79)
        assert moments(x, MODEL.rounding, np) @ own == pytest.approx(wanted, abs=5e-3, rel=1e-3)


def test_evidence_prices_a_merge_as_the_chain_of_predictive_densities_does(groups):
    def log_marginal(rows):
        total = special.gammaln(len(rows))
        for i, row in enumerate(rows):
            mean, worth, scale, freedom = updated(rows[:i])
            shape = scale * (worth + 1) / (worth * (freedom - D + 1))
            total += stats.multivariate_t.logpdf(row, mean, shape, freedom - D + 1)
        return total

    parts = [np.vstack(groups[:2]), *groups[:2]]
    found = np.asarray(jax.jit(components.log_evidence)(totals_of(parts), PRIOR, MODEL))
    assert found @ [1, -1, -1] == pytest.approx(
        np.dot([*map(log_marginal, parts)], [1, -1, -1]), 1e-3
    )


def test_a_familys_coefficients_give_its_expected_log_chances():
    codes = np.float32([[1, 0], [1, np.nan], [0, 0], [1, 1]])
    model = ComponentKind(
        np.zeros(0, np.float32), Bernoulli(mean=0.5, shrinkage=2.0).for_data(codes)
    )
    rows = np.asarray(jax.jit(statistics)(Points(codes[:, :0], codes), model))
    prior = components.first_prior(1.0, model)
    own = np.asarray(jax.jit(components.update)(rows.sum(axis=0)[None], prior, model)[0][0])
    digamma = special.digamma
    wanted = digamma(4) - digamma(6) + digamma(4) - np.log(4)  # the second row, and the weight
    assert rows[1] @ own == pytest.approx(wanted, abs=1e-3)


def normals(means, deviations, weights):
    """One run of normals on a line."""
    mean, precision = np.float64(means), 1 / np.float64(deviations) ** 2
    constant = np.log(weights) + np.log(precision) / 2 - mean**2 * precision / 2
    totals = 100 * np.float64(weights) * [1 + 0 * mean, mean, mean**2 + 1 / precision]
    return FittedRuns(
        totals.T[None], np.array([constant, mean * precision, -precision / 2]).T[None]
    )


def test_a_pass_is_the_lowest_density_between_two_normals():
    given = [0, 4], [1, 0.5], [0.7, 0.3]
    peaks, lowest = joining.passes(normals(*given), np.zeros(1))
    density = np.log(stats.norm.pdf(np.linspace(0, 4, 999)[:, None], *given[:2]) @ given[2])
    assert peaks[0] - lowest[0, 0, 1] == pytest.approx(density[[0, -1]] - density.min(), abs=0.1)


def test_components_without_a_dip_between_them_are_one_hill():
    passes = joining.passes(normals([0, 1.5, 3, 9], [1] * 4, [0.2, 0.4, 0.2, 0.2]), np.zeros(1))
    assert joining.hills(*passes, np.full((1, 4), 0.3)).tolist() == [[1, 1, 1, 3]]
    assert len(set(joining.hills(*passes, np.full((1, 4), 0.3), least=3)[0])) == 3


@pytest.mark.parametrize("n", [1, 63, 200])
def test_a_poll_is_the_mean_of_each_runs_shares(n, monkeypatch):
    monkeypatch.setattr(MixtureVoters, "block_size", 64)
    rng = np.random.default_rng(n)
    x, hills = rng.normal(size=(n, D)), rng.integers(4, size=(5, 4))
    voters = MixtureVoters(
        np.float32(rng.normal(size=(5, 4, 10))), hills, np.float32(rng.random((5, 4, 3)))
    )
    poll = voters.poll(Points(x, x[:, :0]), MODEL)
    logs = voters.coefficients @ moments(x, MODEL.rounding, np).T
    votes = np.einsum("rtn,rtk->nk", special.softmax(logs, axis=1), voters.ballot) / 5
    assert poll.votes == pytest.approx(votes, abs=1e-4)
    assert poll.typicality == pytest.approx(special.logsumexp(logs, axis=1).mean(axis=0), abs=1e-4)
    assert np.array_equal(poll.draws, np.take_along_axis(hills, logs.argmax(axis=1), axis=1))


def test_a_crumb_between_two_clusters_gets_no_items_in_a_vote():
    draws = np.array([[0] * 10 + [side] + [1] * 10 for side in (0, 0, 0, 1, 1)])
    votes = tally(draws, ballots(draws, np.array([0] * 10 + [2] + [1] * 10), 2))
    assert votes.argmax(axis=1).tolist() == [0] * 11 + [1] * 10


def test_padding_to_a_shared_width_changes_no_density(groups):
    x, kind = np.vstack(groups), MODEL.leading(D)

    def logs(kind, d):
        rows = [Points(each, each[:, :0]).with_width(d).numbers for each in (*groups, x)]
        *own, every = (np.float32(moments(each, kind.rounding, np)) for each in rows)
        totals, update = np.array([each.sum(axis=0) for each in own]), jax.jit(components.update)
        prior = update(totals, components.first_prior(1.0, kind), kind)[1]
        found = np.asarray(update(totals, prior, kind)[0]) @ every.T
        return special.softmax(found, axis=0)

    assert len(kind.rounding) == 4
    assert logs(kind, 4) == pytest.approx(logs(MODEL, D), abs=1e-3)


def test_a_held_out_score_is_that_of_a_ridge_regression_without_the_row():
    rows, sides = np.random.default_rng(0).normal(size=(12, 5)), (np.arange(12) >= 4) - 8 / 12
    spread = sum(((part - part.mean(axis=0)) ** 2).sum() for part in (rows[:4], rows[4:])) / 10
    wanted = [
        Ridge(spread).fit(np.delete(rows, i, 0), np.delete(sides, i)).predict(rows[[i]])[0]
        for i in range(12)
    ]
    assert gaps.held_out_scores(rows, 4) == pytest.approx(wanted)


@pytest.mark.parametrize("n", [10, 100, 5000])
def test_chance_rarely_makes_a_valley_and_a_wide_gap_always_does(n):
    scores = np.sort(np.random.default_rng(n).random((100, 2 * n)))
    assert (
        np.mean([gaps.deepest_valley(each, n, gaps.SURE.errors)[0] > gaps.DIP for each in scores])
        <= 0.08
    )
    scores[:, n:] += 4
    depths, places = np.array([gaps.deepest_valley(each, n, gaps.SURE.errors) for each in scores]).T
    assert depths.min() > gaps.DIP
    assert (scores < places[:, None]).sum(axis=1).tolist() == [n] * 100
