"""The move kernels against dense NumPy, in every layout."""

import tracemalloc

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._draws.repeats import merge_repeats
from jaxclust._kernels.moves import state
from jaxclust._kernels.moves.layouts import DenseBoard, SparseBoard
from jaxclust._losses import as_loss
from jaxclust._objective.tables import TableObjective
from tests import dense

N = 45
CASES = [
    ("pear", DenseBoard, False),
    ("pear_psm", DenseBoard, False),
    ("vi", DenseBoard, False),
    ("nid", DenseBoard, False),
    ("vi", DenseBoard, True),
    ("pear", SparseBoard, False),
    ("vi", SparseBoard, True),
]


@pytest.fixture(params=CASES, ids=str)
def case(request, monkeypatch):
    """A walker at random labels, and the dense loss of any labels."""
    (loss, layout, gaps), rng = request.param, np.random.default_rng(0)
    labels, weights = dense.noisy_draws(1, 19, N, 20, 0.4), rng.random(19)
    labels[gaps & (rng.random(labels.shape) < 0.2)] = -1
    monkeypatch.setattr(TableObjective, "_plan", lambda *_: (layout, 1))
    objective = TableObjective(
        jc.Draws(labels, weights=weights, missing=-1), as_loss(loss), N, None
    )
    walker = objective.walker(rng.integers(20, size=N), N, lambda: None)
    return objective, walker, lambda c: dense.expected_loss(c, labels, loss, weights, -1)


@pytest.mark.parametrize("room", [1, 7, N, N + 1])
def test_the_loss_follows_the_labels(case, room):
    _, walker, loss_of = case
    walker._board.room, rng = room, np.random.default_rng(room)
    for share in (0.1, 0.4, 1):
        labels = np.where(rng.random(N) < share, rng.integers(N, size=N), walker.labels)
        walker.goto(labels)
        assert walker.loss == pytest.approx(loss_of(labels), abs=1e-12)
        assert walker.sweep(rng.permutation(N), rounds=1)
        assert walker.loss == pytest.approx(loss_of(walker.labels), abs=1e-12)


def test_every_item_that_can_gain_is_doubtful_and_moves(case):
    objective, walker, _ = case
    for _ in range(50):
        walker.price()
        moved = np.tile(walker.labels, (N, N, 1))
        moved[np.arange(N), :, np.arange(N)] = np.arange(N)
        gains = walker.loss - objective.score(moved.reshape(-1, N)).reshape(N, N).min(axis=1)
        gaining = np.flatnonzero(gains > 1e-12)
        assert set(gaining) <= set(walker.doubtful())
        assert bool(walker.sweep(walker.doubtful(), rounds=1, exact=True)) == bool(len(gaining))
        if not len(gaining):
            return
    pytest.fail("exact sweeps did not settle")


def test_trivial_clusterings_need_no_table(case):
    objective, _, loss_of = case
    trivial = np.array([np.zeros(N, int), np.arange(N)])
    assert objective.score(trivial) == pytest.approx([loss_of(c) for c in trivial], abs=1e-12)


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_merge_gains_are_in_proportion_to_the_true_ones(loss):
    draws, labels = dense.noisy_draws(2, 12, 80, 3), np.arange(80) % 5
    walker = TableObjective(jc.Draws(draws), as_loss(loss), 5, None).walker(labels, 5, lambda: None)
    pairs, gains = walker.merges()
    true = [dense.expected_loss(np.where(labels == a, b, labels), draws, loss) for a, b in pairs]
    ratios = gains / (walker.loss - np.array(true))
    assert len(pairs) == 10
    assert ratios == pytest.approx(abs(ratios[0]), rel=1e-4)


@pytest.mark.parametrize("family", ["pairs", "entropy"])
def test_rough_steps_keep_their_bound(family):
    x = np.unique(np.geomspace(1, 2e9, 5000).astype(np.int32))
    true = x if family == "pairs" else np.log2(x + 1.0) + x * np.log1p(1 / x) / np.log(2)
    error = abs(np.asarray(state.rough_step(family, x)) / true - 1)
    assert error.max() <= state.STEP_ERROR[family] + 1e-7


def test_draws_are_streamed_within_the_memory_limit(tmp_path):
    labels = np.lib.format.open_memmap(tmp_path / "z.npy", "w+", np.uint8, (3200, 16_000))
    few = dense.noisy_draws(0, 100, 16_000, 4, 0.3)
    for start in range(0, 3200, 100):
        labels[start : start + 100] = few
    draws, limit = jc.Draws(labels), 40 * 2**20
    held = jc.estimate(draws, effort="quick")
    tracemalloc.start()
    streamed = jc.estimate(draws, effort="quick", memory_limit=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit < labels.nbytes
    assert np.array_equal(streamed.labels, held.labels)


def test_many_small_clusters_take_no_dense_table():
    rng, truth = np.random.default_rng(0), np.arange(30_000) * 2 // 3
    draws = np.where(rng.random((16, 30_000)) < 0.05, 30_000 + np.arange(30_000), truth)
    fit = jc.estimate(draws, effort="quick", memory_limit=2**27)  # dense would take 27 GB
    assert jc.adjusted_rand(fit.labels, truth) == 1


def test_pair_counts_beyond_32_bits():
    halves = np.arange(100_000) // 50_000
    fit = jc.estimate(draws := [halves, halves, np.arange(100_000) % 2], effort="quick")
    assert np.array_equal(fit.labels, draws[0])
    assert fit.expected_loss == pytest.approx((1 + 1 / 99_998) / 3, abs=1e-14)


def test_repeats_are_merged_whatever_their_labels():
    labels = [[0, 0, 1, 2], [0, 0, 1, -1], [5, 5, 3, 1], [1, 1, -1, 0], [2, 2, 0, -1], [0, 1, 1, 2]]
    merged = merge_repeats(jc.Draws(labels, missing=-1, weights=[1, 2, 3, 4, 5, 5]))
    assert merged.index.tolist() == [0, 1, 3, 5]
    assert merged.weights == pytest.approx([0.2, 0.35, 0.2, 0.25])


def test_sweeps_settle_where_the_loss_has_a_kink():
    draws = jc.Draws(jc.simulate_draws(n_items=2000, n_draws=100, separation=3)[0])
    walker = TableObjective(draws, as_loss("id"), 12, None).walker(
        draws.labels[0], 12, lambda: None
    )
    moves = [walker.sweep(np.arange(2000), rounds=8) for _ in range(8)]
    assert moves[-1] < 200 < 4000 < moves[0]
