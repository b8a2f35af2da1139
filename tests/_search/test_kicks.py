import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.tables.groups import Merges
from jaxclust._core.tables.tables import MoveGains
from jaxclust._losses import as_loss
from jaxclust._search.local.kicks import KICKS, Kicker, LocalOptimum
from jaxclust._search.local.regroup import regrouped
from jaxclust._search.local.repair import repair
from jaxclust._search.local.small_kicks import SmallKicker
from jaxclust._search.objective.tables import TableObjective
from tests import dense


def optimum(labels, rng):
    k, n = labels.max() + 1, len(labels)
    pairs = np.transpose(np.triu_indices(k, 1))
    gains = MoveGains(rng.random(n), rng.random(n), rng.integers(k, size=n))
    return LocalOptimum(labels, 0.0, gains, Merges(pairs, *np.zeros((2, len(pairs)))))


def kicker_at(labels, draws, limit, loss="pear"):
    objective = TableObjective(jc.Draws(draws), as_loss(loss), limit, None)
    state, rng = objective.state(labels, limit, lambda: None), np.random.default_rng(0)
    state.price()
    at = LocalOptimum(state.labels.copy(), state.loss, state.gains, state.merges())
    return Kicker(state, limit, rng, objective.sample), at


@pytest.mark.parametrize("limit", [6, 9])
@pytest.mark.parametrize("kick", KICKS)
def test_kicks_stay_within_the_limit_and_leave_the_optimum_alone(kick, limit):
    draws = dense.noisy_draws(0, 9, 600, 12)
    kicker, at = kicker_at(np.arange(600) % 6, draws, limit)
    kicker.peers.append(draws[0] % limit)
    made = [KICKS[kick].make(kicker, at) for _ in range(12)]
    kicked = np.array([labels for labels in made if labels is not None])
    assert 0 <= kicked.min() <= kicked.max() < limit
    assert (kicked != at.labels).any()
    assert np.array_equal(at.labels, np.arange(600) % 6)


def test_hopeless_merges_are_not_tried():
    truth = np.repeat([0, 1, 2], 100)
    draws = [truth] * 18 + [np.arange(300) // 50, truth // 2]
    kicker, at = kicker_at(truth, draws, 6)
    assert len(at.merges.pairs) == 1
    assert all(kicker.merge(at) is None for _ in range(30))


def test_a_repair_finishes_a_split_however_settled_the_rest_seemed():
    truth = np.repeat([0, 2, 1], [30, 30, 140])
    objective = TableObjective(jc.Draws([truth, truth]), as_loss("pear"), 3, None)
    state, settled = objective.state(truth % 2, 3, lambda: None), np.where(truth == 1, 1.0, 9.0)
    at = LocalOptimum(
        state.labels.copy(), state.loss, MoveGains(settled, settled, 1 - truth % 2), None
    )
    state.move_to(np.where(np.arange(200) >= 50, truth % 2, truth))
    repair(state, at, np.random.default_rng(0))
    assert np.array_equal(state.labels, truth)


def test_a_cross_copies_one_difference_of_two():
    rng, sizes = np.random.default_rng(0), [12, 8, 12, 8, 10]
    ours, peer = np.repeat([0, 1, 2, 2, 3], sizes), np.repeat([3, 3, 1, 0, 2], sizes)
    kicker = Kicker(None, 5, rng, None)
    kicker.peers.append(peer)
    children = np.repeat([[0, 0, 1, 1, 2], [0, 1, 2, 3, 4]], sizes, axis=1)
    made = [jc.adjusted_rand(kicker.cross(optimum(ours, rng)), children) == 1 for _ in range(20)]
    assert {tuple(matches) for matches in made} == {(True, False), (False, True)}


def test_a_sweep_that_misleads_cannot_undo_what_small_kicks_gained():
    rng, draws = np.random.default_rng(0), dense.noisy_draws(0, 9, 80, 4)
    at = optimum(np.arange(80) % 6, rng)
    objective = TableObjective(jc.Draws(draws), as_loss("pear"), 6, None)
    state = objective.state(at.labels, 6, lambda: None)
    at.loss, state.sweep = state.loss, lambda items, rounds: state.move_to(at.labels)
    SmallKicker(state, rng).kick(at, np.arange(80), 1e6, 10)
    assert state.loss < at.loss - 0.1
    assert state.loss == pytest.approx(dense.expected_loss(state.labels, draws, "pear"))


def chains_that_never_met(modes, size=60, length=30):
    """Each chain joins the same blocks in its own way, and a tenth of its labels stray."""
    rng = np.random.default_rng(0)
    draws = np.repeat(np.repeat(modes, length, axis=0), size, axis=1)
    return np.where(rng.random(draws.shape) < 0.1, rng.integers(4, size=draws.shape), draws)


@pytest.mark.slow
@pytest.mark.parametrize("absent", [0, 0.2])
@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_blocks_are_joined_as_no_draw_joins_them(loss, absent):
    best = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2])
    modes = [np.where(np.arange(9) % 3 == i, (best + 1) % 3, best) for i in range(3)]
    draws = chains_that_never_met(modes, size=200)
    draws[np.random.default_rng(1).random(draws.shape) < absent] = -1
    objective = TableObjective(jc.Draws(draws, missing=-1), as_loss(loss), 4, None)
    state = objective.state(np.repeat(modes[0], 200), 4, lambda: None)
    labels = regrouped(state, 4, np.random.default_rng(0))
    assert labels.max() < 4
    assert objective.score(labels[None])[0] < state.loss - 0.01


def test_blocks_that_are_well_joined_are_left_alone():
    truth = np.array([0, 0, 1, 1, 2, 2])
    draws = chains_that_never_met([truth, truth, truth, np.arange(6) % 4])
    objective = TableObjective(jc.Draws(draws), as_loss("vi"), 4, None)
    state = objective.state(np.repeat(truth, 60), 4, lambda: None)
    assert regrouped(state, 4, np.random.default_rng(0)) is None
