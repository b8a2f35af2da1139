import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.tables.groups import Merges
from jaxclust._core.tables.tables import MoveGains
from jaxclust._losses import as_loss
from jaxclust._search.local.kicks import KICKS, Kicker, Optimum
from jaxclust._search.local.repair import repair
from jaxclust._search.local.selection import Selection
from jaxclust._search.local.small_kicks import SmallKicker
from jaxclust._search.local.tuning import Tuning
from jaxclust._search.objective.tables import TableObjective
from tests import dense


def optimum(labels, rng):
    k, n = labels.max() + 1, len(labels)
    pairs = np.transpose(np.triu_indices(k, 1))
    gains = MoveGains(rng.random(n), rng.random(n), rng.integers(k, size=n))
    return Optimum(labels, 0.0, gains, Merges(pairs, *np.zeros((2, len(pairs)))))


def kicker_at(labels, draws, limit, loss="pear"):
    objective = TableObjective(jc.Draws(draws), as_loss(loss), limit, None)
    state, rng = objective.state(labels, limit, lambda: None), np.random.default_rng(0)
    state.price()
    at = Optimum(state.labels.copy(), state.loss, state.gains, state.merges())
    return Kicker(state, limit, Tuning(), rng, objective.sample), at


@pytest.mark.parametrize("limit", [6, 9])
@pytest.mark.parametrize("kick", KICKS)
def test_kicks_stay_within_the_limit_and_leave_the_optimum_alone(kick, limit):
    draws = dense.noisy_draws(0, 9, 80, 12)
    kicker, at = kicker_at(np.arange(80) % 6, draws, limit)
    kicker.peers.append(draws[0] % limit)
    made = [KICKS[kick].make(kicker, at) for _ in range(30)]
    kicked = np.array([labels for labels in made if labels is not None])
    assert 0 <= kicked.min() <= kicked.max() < limit
    assert (kicked != at.labels).any()
    assert np.array_equal(at.labels, np.arange(80) % 6)


@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_a_piece_that_would_gain_is_moved_however_large(loss):
    sizes = [300, 200, 300, 200]
    truth, wrong = np.repeat([0, 1, 1, 2], sizes), np.repeat([0, 0, 1, 2], sizes)
    kicker, at = kicker_at(wrong, [truth, truth, wrong], 3, loss)
    kicker.most = 10
    made = [labels for _ in range(5) if (labels := kicker.regroup(at)) is not None]
    assert jc.adjusted_rand(made[0], truth) == 1


def test_hopeless_merges_and_pieces_are_not_tried():
    truth = np.repeat([0, 1, 2], 100)
    draws = [truth] * 18 + [np.arange(300) // 50, truth // 2]
    kicker, at = kicker_at(truth, draws, 6)
    assert len(at.merges.pairs) == 1
    assert all(kick(at) is None for kick in [kicker.merge, kicker.regroup] * 30)


def test_a_repair_finishes_a_split_however_settled_the_rest_seemed():
    truth = np.repeat([0, 2, 1], [30, 30, 140])
    objective = TableObjective(jc.Draws([truth, truth]), as_loss("pear"), 3, None)
    state, settled = objective.state(truth % 2, 3, lambda: None), np.where(truth == 1, 1.0, 9.0)
    at = Optimum(state.labels.copy(), state.loss, MoveGains(settled, settled, 1 - truth % 2), None)
    state.move_to(np.where(np.arange(200) >= 50, truth % 2, truth))
    repair(state, at, np.random.default_rng(0))
    assert np.array_equal(state.labels, truth)


def test_a_cross_copies_one_difference_of_two():
    rng, sizes = np.random.default_rng(0), [12, 8, 12, 8, 10]
    ours, peer = np.repeat([0, 1, 2, 2, 3], sizes), np.repeat([3, 3, 1, 0, 2], sizes)
    kicker = Kicker(None, 5, Tuning(), rng, None)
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


def test_work_follows_the_weights():
    rng, cost, spent = np.random.default_rng(0), [1e6, 1e7, 1e6], [0] * 3
    selection = Selection([1, 1, 2])
    for _ in range(1000):
        kind = selection.most_owed()
        selection.record(kind, cost[kind])
        spent[kind] += cost[kind]
    assert np.divide(spent, spent[0]) == pytest.approx([1, 1, 2], rel=0.05)
    drawn = np.bincount(selection.draw(20_000, rng)) * cost
    assert drawn / drawn[0] == pytest.approx([1, 1, 2], rel=0.2)
