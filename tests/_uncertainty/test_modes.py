import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxclust as jc
from jaxclust._losses import as_loss
from jaxclust._runtime.checks import held_warnings
from jaxclust._runtime.errors import InputError, InputWarning
from jaxclust._uncertainty.modes import moves as mode_moves
from jaxclust._uncertainty.modes import search as mode_search
from jaxclust._uncertainty.modes.separation import may_have_modes
from jaxclust._uncertainty.subject import Subject, distances
from tests import dense

ITEMS = np.arange(120)
PLANTED = np.array([ITEMS // 40, ITEMS % 2, ITEMS // 10 % 4])


def mixture(counts, noise=0.08, seed=0):
    """Draws about each planted clustering, shuffled, and the one that each came from."""
    rng = np.random.default_rng(seed)
    source = rng.permutation(np.repeat(range(len(counts)), counts))
    shape = len(source), len(ITEMS)
    return np.where(rng.random(shape) < noise, rng.integers(4, size=shape), PLANTED[source]), source


@pytest.mark.parametrize("loss", ["vi", "pear", "binder"])
def test_it_finds_planted_modes_and_their_number(loss):
    raw, source = mixture([30, 20, 10])
    found = jc.modes(raw, loss=loss, effort="quick")
    assert (found.n_modes, found.n_distinct, found.warnings) == (3, 3, ())
    assert_array_equal(jc.adjusted_rand(found.labels, PLANTED, paired=True), 1)
    assert_array_equal(found.assignment, source)
    assert_allclose(found.weights, [3 / 6, 2 / 6, 1 / 6])
    assert_array_equal(dense.together(found.meet), np.all([*map(dense.together, PLANTED)], axis=0))


@pytest.mark.parametrize("sketch_items", [1000, 100])
def test_no_mode_stays_at_the_one_cluster_that_is_best_for_all_the_draws(monkeypatch, sketch_items):
    monkeypatch.setattr(mode_search, "SKETCH_ITEMS", sketch_items)
    rng = np.random.default_rng(0)
    planted, source = rng.integers(4, size=(3, 360)), np.repeat(range(3), [36, 18, 6])
    raw = np.where(rng.random((60, 360)) < 0.1, rng.integers(4, size=(60, 360)), planted[source])
    assert jc.estimate(raw, "vi", effort="quick").n_clusters == 1
    found = jc.modes(raw, effort="quick")
    assert_array_equal(jc.adjusted_rand(found.labels, planted, paired=True), 1)


def test_each_further_mode_takes_about_as_many_searches(monkeypatch):
    search, calls, counts = mode_search.quick_estimate, [], []
    monkeypatch.setattr(
        mode_search, "quick_estimate", lambda *a, **k: calls.append(1) or search(*a, **k)
    )
    for n_modes in (5, 15):
        calls.clear()
        assert jc.modes(mixture([60], 0.3)[0], n_modes, effort="quick").n_modes == n_modes
        counts.append(len(calls) / (n_modes - 1))
    assert counts[1] < 1.4 * counts[0]


@pytest.mark.parametrize("count", [1, 8, 100])
def test_one_mode_with_noise_is_one_mode(count):
    raw, _ = mixture([count], 0.2)
    found = jc.modes(raw)
    assert (found.n_modes, found.weights.tolist()) == (1, [pytest.approx(1)])
    assert found.distance == pytest.approx(jc.estimate(raw, "vi").expected_loss)


def test_every_figure_is_that_of_the_labels_with_weights_and_absent_items(case):
    with held_warnings():
        found = jc.modes(case.draws, min(3, len(case.raw)), effort="quick")
    away = distances(found.labels, case.draws, jc.VI(), None)
    assert_allclose(away[found.assignment, range(len(case.raw))], away.min(axis=0), atol=1e-11)
    assert found.distance == pytest.approx(case.weights @ away.min(axis=0))
    assert_allclose(found.weights, np.bincount(found.assignment, case.weights))
    assert (np.diff(found.weights) < 1e-12).all()
    assert (np.diff(found.curve.distance) < 0).all()
    assert found.items.vi.sum() == pytest.approx(found.distance)
    assert found.modes.distance @ found.weights == pytest.approx(found.distance)


def test_a_sketch_of_the_draws_and_items_leads_to_the_same_modes(monkeypatch):
    monkeypatch.setattr(mode_search, "SKETCH_DRAWS", 20)
    monkeypatch.setattr(mode_search, "SKETCH_ITEMS", 100)
    raw, source = mixture([40, 20])
    raw = np.tile(raw, 3)
    raw[np.random.default_rng(0).random(raw.shape) < 0.1] = -1
    found = jc.modes(jc.Draws(raw, weights=1 + 2 * source, missing=-1), 2)
    assert_allclose(found.weights, [0.6, 0.4])
    assert_array_equal(jc.adjusted_rand(found.labels, np.tile(PLANTED[[1, 0]], 3), paired=True), 1)


def test_a_thorough_search_of_a_few_items_can_find_the_best_two():
    raw, every = dense.noisy_draws(1, 30, 6, 3, noise=0.6), jc.all_partitions(6)
    away = np.array([jc.variation_of_information(every, draw) for draw in raw]).T
    least = np.minimum(away[:, None], away).mean(axis=2).min()
    assert jc.modes(raw, 2, effort="thorough").distance == pytest.approx(least)


@pytest.mark.parametrize("loss", ["pear", "nid"])
def test_no_move_of_one_item_gains_after_the_moves(loss):
    rng = np.random.default_rng(0)
    raw = np.where(rng.random((15, 10)) < 0.1, -1, dense.noisy_draws(0, 15, 10, 3, noise=0.6))
    draws, others = jc.Draws(raw, missing=-1), rng.uniform(0.4, 1, 15)

    def mean(labels):
        return np.minimum(distances(labels[None], draws, as_loss(loss), None)[0], others).mean()

    start = np.arange(10) % 3
    labels = mode_moves.moved(start, others, draws, as_loss(loss))
    assert mean(labels) < mean(start)
    for item, cluster in itertools.product(range(10), range(labels.max() + 1)):
        assert mean(np.where(np.arange(10) == item, cluster, labels)) > mean(labels) - 1e-11


def test_weights_of_stuck_chains_are_doubted_but_not_those_of_runs():
    raw, source = mixture([20, 20])
    chains = [raw[source == 0], raw[source == 1]]
    assert "shares of the draws" in jc.modes(chains, 2, effort="quick").warnings[0]
    assert not jc.modes(jc.Draws(chains, independent=True), 2, effort="quick").warnings


def test_the_glance_tells_two_modes_from_one():
    for counts, expected in [([200], False), ([32], False), ([170, 30], True), ([9, 9, 9], True)]:
        assert may_have_modes(Subject.of(PLANTED[0], mixture(counts)[0]), jc.VI(), None) is expected


def test_equal_draws_make_a_mode_however_few():
    assert jc.modes(PLANTED[[0, 1, 1, 0]]).n_modes == 2
    assert jc.modes(PLANTED).n_modes == 1


def test_a_few_draws_that_hold_different_items_make_no_mode():
    raw = np.repeat(PLANTED[:2], [40, 4], axis=0)
    assert jc.modes(raw, effort="quick").n_distinct == 2
    noise = np.random.default_rng(0).integers(3, size=len(ITEMS))
    raw[40:] = np.where(np.arange(4)[:, None] == ITEMS % 4, noise, -1)
    assert jc.modes(jc.Draws(raw, missing=-1), effort="quick").n_distinct == 1


def test_bad_arguments():
    raw = [[0, 0, 1], [0, 1, 1]]
    with pytest.warns(InputWarning) as fewer:
        assert jc.modes(3 * raw, 4).distance == 0
    with pytest.raises(InputError) as too_many:
        jc.modes(raw, 3)
    assert (fewer[0].message.cause, too_many.value.cause) == ("fewer_modes", "too_many_modes")
    with pytest.raises(ValueError, match="`n_modes` must be a whole number"):
        jc.modes(raw, 0)
    with pytest.raises(ValueError, match="distance to each draw"):
        jc.modes(raw, loss="vi_lb")
    with pytest.raises(MemoryError, match="Holding 1 mode"):
        jc.modes(raw, memory_limit=10)


@pytest.mark.slow
def test_galaxy_is_no_worse_than_the_best_of_wasabi(shared):
    raw = np.load(shared / "data/public/draws/galaxy.draw.npz")["draws"]
    assert (jc.modes(raw, 3).curve.distance[1:] <= [0.90536880, 0.88730973]).all()
