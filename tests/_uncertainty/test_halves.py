import numpy as np
import pytest

import jaxclust as jc


def test_halves_of_good_runs_agree_and_those_of_noise_do_not():
    raw, truth = jc.simulate_draws(n_draws=24, n_items=60, n_clusters=3)
    check = jc.compare_halves(truth, jc.Draws(raw, independent=True))
    assert (check.ok, check.warnings, check.halves.n_draws.tolist()) == (True, (), [12, 12])
    noise = np.random.default_rng(0).integers(3, size=raw.shape)
    check = jc.compare_halves(truth, noise)
    assert check.agreement == jc.adjusted_rand(*check.estimates) < 0.3
    assert "More runs may change" in check.warnings[0]


def test_items_that_one_half_lacks_are_not_compared():
    runs = jc.Draws([[0, 0, 1, 1, 1, -1], [0, 0, 1, 1, -1, 0]], missing=-1)
    assert jc.compare_halves([0, 0, 1, 1, 1, 0], runs).agreement == 1


def test_runs_are_no_chain():
    runs = jc.Draws(30 * [[0, 0, 1]], independent=True)
    assert "independent runs" in repr(runs.select(slice(5)))
    with pytest.raises(ValueError, match="`compare_halves` judges"):
        jc.compare_chains([0, 0, 1], runs)
    with pytest.raises(ValueError, match="two or more runs"):
        jc.compare_halves([0, 0, 1], runs.select(0))
    with pytest.raises(ValueError, match="`independent` must be True or False"):
        jc.Draws([[0, 0, 1]], independent="no")


def test_the_halves_keep_to_the_estimates_limits():
    runs = 4 * [np.arange(12) // 3]
    assert jc.compare_halves(jc.estimate(runs, n_clusters=2), runs).halves.n_clusters.max() == 2
