import itertools
from functools import partial

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._runtime.checks import held_warnings
from tests import dense


def share_holding(mask, labels, raw, weights):
    wanted = dense.together(labels[mask])
    return weights @ [(dense.together(draw[mask]) == wanted).all() for draw in raw]


def check(labels, raw, weights, level):
    """The core holds as often as it says, and no further item can join it."""
    core = jc.confident_core(labels, jc.Draws(raw, weights=weights), level=level, hold_out=False)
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
def test_it_is_no_smaller_than_items_taken_by_support(seed):
    raw, truth = jc.simulate_draws(n_draws=100, n_items=120, n_clusters=5, seed=seed)
    weights, mask = np.full(100, 0.01), np.zeros(120, bool)
    for item in np.argsort(-jc.summarize(truth, raw).items.support, kind="stable"):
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


def rare_strays(seed, m):
    """Independent draws in which each of many items strays seldom, so that a core overfits."""
    rng, labels = np.random.default_rng(seed), np.arange(600) % 3
    return labels, np.where(rng.random((m, 600)) < np.geomspace(1e-4, 0.02, 600), 3, labels)


def chance_of(core):
    return np.prod(1 - np.geomspace(1e-4, 0.02, 600)[core.mask])


@pytest.mark.parametrize("find", [jc.confident_core, None])
def test_the_held_out_share_is_that_of_new_draws(find):
    labels, raw = rare_strays(0, 300)
    find = partial(find, labels, raw) if find else jc.chips(raw, n_starts=1).core
    fitted, safe = find(level=0.9, hold_out=False), find(level=0.9)
    assert fitted.share >= 0.9 - 1e-9 > 0.75 > chance_of(fitted)
    assert fitted.held_out_share == pytest.approx(chance_of(fitted), abs=0.08)
    assert min(safe.share, safe.held_out_share) >= 0.9
    assert chance_of(safe) == pytest.approx(0.9, abs=0.05)
    assert f"{fitted.held_out_share:.1%} of draws held out" in repr(fitted)


def test_blocks_of_a_chain_are_held_out_and_not_single_draws():
    labels, raw = rare_strays(1, 20)
    sticky = raw.repeat(10, axis=0)
    find = partial(jc.confident_core, labels, level=1, hold_out=False)
    assert find(sticky).held_out_share < 0.3
    assert find(jc.Draws(sticky, independent=True)).held_out_share == 1


def test_a_few_draws_vouch_for_little():
    assert np.isnan(jc.confident_core([0, 0, 1], [[0, 0, 1]], hold_out=False).held_out_share)
    for m, size in [(1, 1), (5, 1), (19, 3)]:
        raw = m * [[0, 0, 1]]
        with held_warnings() as held:
            assert jc.confident_core(raw[0], raw).size == jc.chips(raw).core().size == size
        assert [warning.cause for warning in held] == ["too_few_draws"] * 2 * (size == 1)


@pytest.mark.parametrize("level", [0.2, 0.6, 1])
def test_a_core_of_chips_holds_as_it_says(case, level):
    if case.draws.has_missing:
        with pytest.raises(ValueError, match="`chips` cannot work on draws with absent"):
            jc.chips(case.draws)
        return
    found = jc.chips(case.draws, n_starts=2)
    core = found.core(level=level, hold_out=False)
    assert core.share == pytest.approx(
        share_holding(core.mask, core.labels, case.raw, case.weights)
    )
    assert core.size == (found.curve.share >= level - 1e-9).sum() == core.clusters.size.sum()
    assert (np.diff(found.curve.share) <= 0).all()


def test_chips_finds_the_best_cores_of_a_few_items():
    raw, best = dense.noisy_draws(2, 60, 6, 3, noise=0.4), np.zeros(6)
    for mask in map(np.array, itertools.product([False, True], repeat=6)):
        if mask.any():
            counts = np.unique([dense.together(d[mask]) for d in raw], axis=0, return_counts=True)
            best[mask.sum() - 1] = max(best[mask.sum() - 1], counts[1].max() / 60)
    found = jc.chips(raw)
    assert found.curve.share == pytest.approx(best)
    assert found.area == pytest.approx(best.mean())


def test_a_core_is_completed_through_fixed():
    raw = dense.noisy_draws(2, 40, 30, 3, noise=0.3)
    core = jc.chips(raw, n_starts=2).core(level=0.3, hold_out=False)
    whole = jc.estimate(raw, "vi", fixed=core.labels, max_clusters=None, effort="quick").labels
    assert 1 < core.size < 30
    assert (dense.together(whole[core.mask]) == dense.together(core.labels[core.mask])).all()
