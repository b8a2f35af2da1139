import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxclust as jc
from tests import dense

RAW, TRUTH = jc.simulate_draws(n_draws=1500, n_items=120, n_clusters=4)


def noisy(labels, m, seed):
    rng = np.random.default_rng(seed)
    return np.where(
        rng.random((m, len(labels))) < 0.1, rng.integers(4, size=(m, len(labels))), labels
    )


def test_well_mixed_chains_of_unequal_lengths_pass():
    chains = np.split(RAW, [400, 950])
    check = jc.compare_chains(TRUTH, chains)
    assert (check.ok, check.warnings) == (True, ())
    assert_array_equal(check.traces.draw, np.concatenate([np.arange(len(c)) for c in chains]))
    assert_array_equal(check.traces.n_clusters, [len(set(draw)) for draw in RAW])
    assert_allclose(
        check.traces.distance[::50], [dense.between(TRUTH, d, "pear") for d in RAW[::50]]
    )
    assert check.expected_loss == pytest.approx(jc.expected_loss(TRUTH, RAW))
    own = check.estimates
    assert_allclose(check.agreement, [[1 - dense.between(a, b, "pear") for a in own] for b in own])
    for estimate, chain in zip(own, chains, strict=True):
        assert jc.expected_loss(estimate, chain) <= jc.expected_loss(own, chain).min() + 1e-4


def test_the_monte_carlo_error_is_the_spread_of_repeated_runs():
    raw, truth = jc.simulate_draws(n_draws=12_000, n_items=40, n_clusters=3)
    checks = [jc.compare_chains(truth, run) for run in raw.reshape(30, 400, -1)]
    spread = np.std([check.expected_loss for check in checks], ddof=1)
    assert np.mean([check.standard_error for check in checks]) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("absent", [0, 0.2])
def test_modes_are_found_even_where_both_traces_look_alike(absent):
    quarters = np.arange(120) // 30
    modes = [noisy(np.array(merged)[quarters], 100, 0) for merged in ([0, 0, 2, 3], [0, 1, 2, 2])]
    rng = np.random.default_rng(1)
    chains = np.where(rng.random((2, 100, 120)) < absent, -1, modes)
    check = jc.compare_chains(quarters, jc.Draws(chains, missing=-1))
    assert check.flags == ("modes",)
    assert "Chains 0 and 1" in check.warnings[0]
    shuffled = rng.permutation(chains.reshape(200, -1)).reshape(chains.shape)
    assert jc.compare_chains(quarters, jc.Draws(shuffled, missing=-1)).ok


def test_modes_are_found_where_single_draws_say_little():
    """Most draws are noise, so those of the two chains overlap. Their means do not."""
    quarters, rng = np.arange(120) // 30, np.random.default_rng(2)
    modes = [noisy(np.array(merged)[quarters], 400, 0) for merged in ([0, 0, 2, 3], [0, 1, 2, 2])]
    chains = np.where(rng.random((2, 400, 1)) < 0.6, rng.integers(4, size=(2, 400, 120)), modes)
    assert "modes" in jc.compare_chains(quarters, chains).flags


def test_chains_pass_though_their_estimates_differ_by_chance():
    """Each estimate fits its own chain's coin flips, which a large n makes look significant."""
    rng = np.random.default_rng(0)
    chains = np.where(
        np.arange(3000) < 1500, np.arange(3000) % 2, rng.integers(2, size=(2, 40, 3000))
    )
    check = jc.compare_chains(np.arange(3000) % 2, chains)
    assert check.agreement[0, 1] < 0.6
    assert check.ok


def test_burn_in_is_found_in_the_chain_that_has_it():
    chains = [noisy(TRUTH, 200, seed) for seed in range(2)]
    chains[1][:5] = np.arange(120)
    check = jc.compare_chains(TRUTH, chains)
    assert check.flags == ("burn_in",)
    assert check.chains.burn_in[0] == 0
    assert 5 <= check.chains.burn_in[1] <= 20
    assert jc.compare_chains(TRUTH, jc.Draws(chains, burn_in=int(check.chains.burn_in[1]))).ok


@pytest.mark.parametrize(("name", "flagged"), [("premium_z", True), ("cls.draw2", False)])
def test_public_chains(shared, name, flagged):
    raw = np.load(shared / f"data/public/draws/{name}.npz")["draws"]
    check = jc.compare_chains(raw[-1], raw)
    assert ("burn_in" in check.flags, check.ok) == (flagged, not flagged)


def test_the_first_draw_as_the_clustering_is_no_burn_in():
    chain = noisy(TRUTH, 200, 0)
    assert jc.compare_chains(chain[0], chain).ok


def test_identical_draws_pass():
    check = jc.compare_chains([0, 0, 1], [[[0, 0, 1]] * 20] * 2)
    assert (check.ok, check.standard_error, check.diagnostics.r_hat.tolist()) == (True, 0, [1, 1])


def test_the_distance_is_the_estimates_loss():
    fit = jc.estimate(RAW[:100], jc.Binder(split_cost=2), effort="quick")
    check = jc.compare_chains(fit, RAW[:100])
    assert (check.loss, check.expected_loss) == ("binder", pytest.approx(fit.expected_loss))


def test_what_cannot_be_judged_is_refused():
    with pytest.raises(ValueError, match="unequal weights"):
        jc.compare_chains(TRUTH, jc.Draws(RAW, weights=np.arange(1, 1501)))
    with pytest.raises(ValueError, match="a chain has 19 draws"):
        jc.compare_chains(TRUTH, [RAW[:50], RAW[:19]])


def test_a_loss_of_your_own_may_have_the_name_of_ours():
    draws = 20 * [[0, 0, 1, 1], [0, 0, 0, 1]]
    fit = jc.estimate(draws, "vi", effort="quick")
    own = dataclasses.replace(fit, options={**fit.options, "loss_parameters": {"weight": 2.0}})
    assert jc.compare_chains(own, draws).loss == "vi"
