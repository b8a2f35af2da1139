import numpy as np
import pytest
from scipy.special import expit

import jaxclust as jc
from jaxclust import priors
from jaxclust.models import RandomEffects, random_effects
from jaxclust.models._random_effects.design import checked_design
from jaxclust.models._random_effects.moves import EffectsState

pytestmark = pytest.mark.slow

SUCCESSES, TRIALS = np.array([1, 2, 3, 1, 4, 5]), np.array([5, 4, 5, 3, 5, 6])
GROUPS, X = np.repeat([0, 1, 2], 2), np.array([10, 30, 20, 0, 40, 50.0])


def weighted_prior_draws(model, size=400_000):
    """Importance sampling, which shares nothing with the sampler. The slope comes from N(0, 4)."""
    rng = np.random.default_rng(0)
    labels = np.zeros((size, 3), int)
    if model == "mixture":
        for g in (1, 2):  # the urn, with concentration 1 / 3
            pick = (rng.random(size) * (g + 1 / 3)).astype(int)
            labels[:, g] = np.where(pick < g, labels[np.arange(size), pick], g)
    spread = rng.gamma(2, 1 / 0.5, size) ** -0.5 * (model != "plain")
    means = np.take_along_axis(rng.normal(0, 3.289**0.5, (size, 3)), labels, axis=1)
    effects, slope = rng.normal(means, spread[:, None]), rng.normal(0, 2, size)
    p = expit(effects[:, GROUPS] + np.outer(slope, (X - 25) / X.std())).clip(1e-15, 1 - 1e-15)
    weights = np.exp(-deviance(p) / 2 - slope**2 / 200 + slope**2 / 8)
    return weights / weights.sum(), labels, effects, slope, spread, p


def deviance(p):
    return -2 * (SUCCESSES * np.log(p) + (TRIALS - SUCCESSES) * np.log1p(-p)).sum(axis=-1)


@pytest.mark.parametrize("model", ["plain", "normal", "mixture"])
def test_the_draws_follow_the_posterior(model):
    precision = None if model == "plain" else priors.Gamma(2, 0.5)
    options = {"trials": TRIALS, "precision": precision, "n_chains": 2, "n_draws": 5000, "thin": 2}
    fit = random_effects(SUCCESSES, GROUPS, {"dose": X}, model=model, **options)
    w, labels, effects, slope, spread, p = weighted_prior_draws(model)

    got = np.column_stack([fit.effects, fit.coefficients * X.std(), fit.spread])
    want = np.column_stack([effects, slope, spread])
    np.testing.assert_allclose(got.mean(axis=0), w @ want, atol=0.03)
    np.testing.assert_allclose(got.std(axis=0), np.sqrt(w @ (want - w @ want) ** 2), atol=0.03)
    together = (fit.draws.labels[:, :1] == fit.draws.labels).mean(axis=0)
    np.testing.assert_allclose(together, w @ (labels[:, :1] == labels), atol=0.025)
    assert fit.dic == pytest.approx(2 * w @ deviance(p) - deviance(w @ p), abs=0.25)
    ranks = 0.5 + (1 + np.sign(effects[:, None] - effects[..., None])).sum(axis=2) / 2
    np.testing.assert_allclose(fit.groups().mean_rank, w @ ranks, atol=0.04)
    np.testing.assert_allclose(fit.groups().probability, w @ expit(effects), atol=0.01)
    ratio = fit.odds_ratios({"dose": 10}).odds_ratio[0]
    assert ratio == pytest.approx(w @ np.exp(slope * 10 / X.std()), rel=0.02)


def test_known_effects_are_recovered_and_clustered():
    rng = np.random.default_rng(0)
    kinds, groups = np.arange(30) % 3, np.repeat(np.arange(30), 10)
    effects, x = rng.normal(2 * kinds - 2, 0.1), rng.normal(100, 10, (300, 2))
    chances = expit(effects[groups] + (x - np.median(x, axis=0)) @ [0.05, -0.1])
    names = np.array([f"g{g:02}" for g in groups])
    prior = priors.DirichletProcess(priors.Gamma(2, 4))
    options = {"trials": np.full(300, 20), "prior": prior, "n_chains": 2, "n_draws": 300}
    fit = random_effects(rng.binomial(20, chances), names, x, **options)
    assert np.abs(fit.effects.mean(axis=0) - effects).max() < 0.4
    np.testing.assert_allclose(fit.coefficients.mean(axis=0), [0.05, -0.1], atol=0.01)
    best = jc.estimate(fit.draws, effort="quick")
    assert (jc.adjusted_rand(best, kinds), best.item_names[1]) == (1, "g01")
    assert set(fit.groups().sort("rank").group[:10]) == set(names[kinds[groups] == 2])
    heights = fit.density(np.arange(-10, 10, 0.05))
    assert heights.sum() * 0.05 == pytest.approx(1, abs=1e-3)
    assert fit.density(2) > 5 * fit.density(1)


@pytest.mark.parametrize("apart", [0, 3])
def test_a_mode_that_one_chain_of_many_found_is_inside_the_intervals(apart):
    design, names = checked_design(SUCCESSES, GROUPS, None, TRIALS)
    rng, lone = np.random.default_rng(0), np.arange(2000) < 40  # the first of 50 chains
    states = EffectsState(
        slopes=np.empty((2000, 0)),
        effects=rng.normal(0, 0.1, (2000, 3)) + np.outer(lone, [apart, 0, 0]),
        labels=np.outer(lone, [apart > 0, 0, 0]),
        means=np.zeros((2000, 2)),
        log_weights=np.zeros((2000, 2)),
        spread=rng.random(2000),
        values={},
        fits=rng.random(2000),
        truncated=np.zeros(2000, bool),
    )
    fit = RandomEffects("mixture", states, design, names, np.full(6, 0.5), 50)
    assert fit.chains_agree == (not apart)
    assert fit.groups().upper[0] == pytest.approx(expit(apart + 0.196), abs=0.01)


def test_a_seed_fixes_the_draws_and_a_perfect_split_is_flagged():
    options = {"trials": TRIALS, "model": "plain", "n_chains": 2, "n_draws": 5, "thin": 2}
    a, b, c = (random_effects(SUCCESSES, GROUPS, X, seed=s, **options) for s in (1, 1, 2))
    assert a.deviance.tolist() == b.deviance.tolist() != c.deviance.tolist()
    assert np.isnan(a.r_hat)
    with pytest.raises(ValueError, match="the covariates are 'x0'"):
        a.odds_ratios({"dose": 2})
    with pytest.warns(UserWarning, match="all but decide the outcome"):
        random_effects(TRIALS * (X > 25), GROUPS, X, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trials": None}, "0 or 1 without `trials`, got 2 in row 1"),
        ({"outcome": TRIALS + 1}, "at most `trials`"),
        ({"outcome": TRIALS}, "both successes and failures"),
        ({"outcome": SUCCESSES / 2}, "got 0.5 in row 0"),
        ({"outcome": ["yes", "no"] * 3}, "pass a comparison"),
        ({"groups": GROUPS[1:]}, r"`groups` must have one entry .*\(6,\)"),
        ({"groups": ["a", None, "b", "b", "c", "c"]}, "missing in row 1"),
        ({"groups": [7] * 6}, "at least two groups"),
        ({"covariates": {"a": X, "b": 2 * X + 1}}, "'b' is a linear function"),
        ({"covariates": {"a": np.ones(6)}}, "'a' is constant"),
        ({"covariates": X * np.nan}, "'x0' is nan in row 0"),
        ({"covariates": {"a": list("abcdef")}}, "columns of 0 and 1"),
        ({"model": "dp"}, "Unknown `model`"),
        ({"model": "normal", "prior": priors.PitmanYor()}, "`prior` is for"),
        ({"prior": priors.FactorialCohesion()}, "mixing weights"),
        ({"precision": 2}, "priors.Gamma"),
        ({"memory_limit": 100}, "Keep fewer draws"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        random_effects(**{"outcome": SUCCESSES, "groups": GROUPS, "trials": TRIALS, **changes})
