import numpy as np
import pytest

import jaxclust as jc
from jaxclust._runtime.errors import InputError
from jaxclust._uncertainty.resampling import resampled

LEFT, RIGHT = np.array([[0] * 5 + [1] * 4, [0] * 4 + [1] * 5])


def test_only_the_item_on_the_fence_moves():
    raw = np.random.default_rng(0).permutation(21 * [LEFT] + 19 * [RIGHT])
    found = jc.bootstrap(jc.estimate(raw), raw)
    assert np.flatnonzero(found.items.moved).tolist() == [4]
    assert 0.1 <= found.items.moved[4] == found.resamples.moved.mean() <= 0.7
    assert found.n_clusters == (2, 2)
    assert set(found.resamples.ari) == {1, jc.adjusted_rand(LEFT, RIGHT)}


def test_a_slow_chain_is_resampled_in_blocks_and_its_answer_doubted():
    raw = np.array([np.arange(12) // 6, np.arange(12) % 2]).repeat([110, 90], axis=0)
    slow = jc.bootstrap(raw[0], raw, n_resamples=10)
    runs = jc.bootstrap(raw[0], jc.Draws(raw, independent=True), n_resamples=10)
    assert (slow.block_length, runs.block_length) == (50, 1)
    assert slow.ari < min(runs.ari, 0.8)
    assert "More draws may change" in slow.warnings[0]


def test_an_estimates_limits_hold_in_the_resamples():
    raw = 10 * [np.arange(12) // 3]
    assert jc.bootstrap(jc.estimate(raw, n_clusters=2), raw, n_resamples=2).n_clusters == (2, 2)


def test_a_resample_keeps_each_chains_length_and_the_weights():
    draws = jc.Draws([np.zeros((10, 2), int), np.zeros((30, 2), int)], weights=[3] * 10 + [1] * 30)
    some = resampled(draws, 4, np.random.default_rng(0))
    assert len(some) < 40
    assert np.bincount(some.chain, some.weights) == pytest.approx([0.5, 0.5])


def test_bad_arguments():
    with pytest.raises(ValueError, match="two or more draws"):
        jc.bootstrap(LEFT, [LEFT])
    with pytest.raises(InputError) as caught:
        jc.bootstrap(LEFT, 10 * [LEFT], block_length=6)
    assert caught.value.cause == "long_blocks"
