import numpy as np
import pytest

import jaxclust as jc
from tests import dense


def share_holding(mask, labels, raw, weights):
    wanted = dense.together(labels[mask])
    return weights @ [(dense.together(draw[mask]) == wanted).all() for draw in raw]


def check(labels, raw, weights, level):
    """The core holds as often as it says, and no further item can join it."""
    core = jc.confident_core(labels, jc.Draws(raw, weights=weights), level=level)
    assert core.share == pytest.approx(share_holding(core.mask, labels, raw, weights))
    assert core.share >= level - 1e-9
    for item in np.flatnonzero(~core.mask):
        assert (
            share_holding(core.mask | (np.arange(len(labels)) == item), labels, raw, weights)
            < level
        )
    assert core.size == core.mask.sum() == len(core.items) == core.clusters.in_core.sum()
    return core


@pytest.mark.parametrize("level", [0.3, 0.8, 1])
def test_it_holds_and_cannot_grow(case, level):
    if case.draws.has_missing:
        with pytest.raises(ValueError, match="absent items"):
            jc.confident_core(case.labels, case.draws, level=level)
    else:
        check(case.labels, case.raw, case.weights, level)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_no_smaller_than_items_taken_by_confidence(seed):
    raw, truth = jc.simulate_draws(n_draws=100, n_items=120, n_clusters=5, seed=seed)
    weights, mask = np.full(100, 0.01), np.zeros(120, bool)
    for item in np.argsort(-jc.summarize(truth, raw).items.confidence, kind="stable"):
        mask[item] = True
        mask[item] = share_holding(mask, truth, raw, weights) >= 0.9 - 1e-9
    assert check(truth, raw, weights, 0.9).size >= mask.sum()


def test_it_gives_up_the_draws_that_cost_most_items():
    """One draw splits a cluster in half; ten others each lose one item of the other cluster."""
    labels = np.repeat([0, 1], 30)
    raw = np.tile(labels, (20, 1))
    raw[range(10), range(10)] = 2
    raw[-1, 45:] = 2
    assert check(labels, raw, np.full(20, 0.05), 0.95).size == 50


def test_of_two_clusters_that_often_merge_it_keeps_the_larger():
    labels = np.array([0, 0, 1, 1, 1, 2])
    raw = np.array([labels, [0, 0, 0, 0, 0, 2]])
    assert check(labels, raw, np.full(2, 0.5), 0.95).items.item.tolist() == [2, 3, 4, 5]
