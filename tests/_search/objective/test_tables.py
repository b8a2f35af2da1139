"""The move kernels against dense NumPy, in every layout."""

import tracemalloc

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.kernels.moves import steps
from jaxclust._core.kernels.moves.small_kicks import NEW, SmallKick
from jaxclust._core.tables import packed
from jaxclust._core.tables.layouts import DenseTables, SparseTables
from jaxclust._core.tables.screen import Screen
from jaxclust._draws.repeats import merge_repeats
from jaxclust._losses import as_loss
from jaxclust._search.local.descent import converge
from jaxclust._search.objective.tables import TableObjective
from tests import dense

pytestmark = pytest.mark.slow

N = 45
CASES = [
    ("pear", DenseTables, False),
    ("pear_psm", DenseTables, False),
    ("vi", DenseTables, False),
    ("nid", DenseTables, False),
    ("vi", DenseTables, True),
    ("pear", SparseTables, False),
    ("vi", SparseTables, True),
]


@pytest.fixture
def large(monkeypatch):
    """Count and screen any problem by passes."""
    for name in ("LEAST_LABELS", "LEAST_ITEMS", "ITEMS_PER_ROW"):
        monkeypatch.setattr(packed, name, 0)


@pytest.fixture(params=CASES, ids=str)
def case(request, monkeypatch):
    """A state at random labels, and the dense loss of any labels."""
    (loss, layout, gaps), rng = request.param, np.random.default_rng(0)
    labels, weights = dense.noisy_draws(1, 19, N, 20, 0.4), rng.random(19)
    labels[gaps & (rng.random(labels.shape) < 0.2)] = -1
    monkeypatch.setattr(TableObjective, "_plan", lambda *_: (layout, 1))
    objective = TableObjective(
        jc.Draws(labels, weights=weights, missing=-1), as_loss(loss), N, None
    )
    state = objective.state(rng.integers(20, size=N), N, lambda: None)
    return objective, state, lambda c: dense.expected_loss(c, labels, loss, weights, -1)


@pytest.mark.parametrize("room", [1, 7, N, N + 1])
def test_the_loss_follows_the_labels(case, room):
    _, state, loss_of = case
    state._tables.room, rng = room, np.random.default_rng(room)
    for share in (0.1, 0.4, 1):
        labels = np.where(rng.random(N) < share, rng.integers(N, size=N), state.labels)
        state.move_to(labels)
        assert state.loss == pytest.approx(loss_of(labels), abs=1e-12)
        assert state.sweep(rng.permutation(N), rounds=1)
        assert state.loss == pytest.approx(loss_of(state.labels), abs=1e-12)


def test_codes_follow_the_counts():
    rng, draws = np.random.default_rng(0), dense.noisy_draws(0, 70, 300, 20, 0.4)
    draws[rng.random(draws.shape) < 0.1] = -1
    objective = TableObjective(jc.Draws(draws, missing=-1), as_loss("vi"), 40, None)
    state = objective.state(rng.integers(40, size=300), 40, lambda: None)
    assert state.sweep(np.arange(300), rounds=2) > 100
    cells, codes = map(np.asarray, state._tables._counts[:2])
    assert cells.max() > 1
    assert np.array_equal(codes, objective.packed.codes[cells])


@pytest.mark.parametrize("screens", [False, True])
def test_every_item_that_can_gain_is_doubtful_and_moves(case, screens):
    objective, state, _ = case
    objective.packed.is_large = screens
    for _ in range(50):
        state.price()
        moved = np.tile(state.labels, (N, N, 1))
        moved[np.arange(N), :, np.arange(N)] = np.arange(N)
        gains = state.loss - objective.score(moved.reshape(-1, N)).reshape(N, N).min(axis=1)
        gaining = np.flatnonzero(gains > 1e-12)
        assert set(gaining) <= set(state.doubtful())
        assert bool(state.sweep(state.doubtful(), rounds=1, exact=True)) == bool(len(gaining))
        if not len(gaining):
            return
    pytest.fail("exact sweeps did not settle")


@pytest.mark.parametrize(("loss", "gaps"), [("pear", False), ("vi", False), ("vi", True)])
def test_a_screen_settles_most_items_and_never_one_that_can_gain(loss, gaps, large, monkeypatch):
    rng, n = np.random.default_rng(0), 2000
    labels = jc.simulate_draws(n_draws=30, n_items=n, n_clusters=4)[0]
    labels[gaps & (rng.random(labels.shape) < 0.2)] = -1
    draws, screens, prices = jc.Draws(labels, missing=-1), [], []
    objective = TableObjective(draws, as_loss(loss), 8, None)
    screen = objective.passes.screen
    monkeypatch.setattr(objective.passes, "screen", lambda *a: screens.append(1) or screen(*a))
    state = objective.state(np.maximum(draws.labels[0], 0), 8, lambda: None)
    for _ in range(30):
        prices.append(state.price())
        check = objective.state(state.labels, 8, lambda: None)
        settled = np.setdiff1d(np.arange(n), state.doubtful())
        assert len(settled) > n / 2
        assert not check.sweep(settled, rounds=1, exact=True)
        if not state.sweep(state.doubtful(), rounds=1, exact=True):
            break
    assert 1 <= len(screens) < len(prices)  # a later one was spared


@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_a_price_spares_the_next_one_only_where_no_move_can_gain(loss, large, monkeypatch):
    draws = jc.Draws(jc.simulate_draws(n_draws=30, n_items=3000, n_clusters=4, separation=1.5)[0])
    objective = TableObjective(draws, as_loss(loss), 8, None)
    state, spared, leave_out = (
        objective.state(draws.labels[0], 8, lambda: None),
        [],
        Screen._unless_priced,
    )

    def spy(screen, items, *rest):
        spared.append(np.setdiff1d(items, left := leave_out(screen, items, *rest)))
        return left

    monkeypatch.setattr(Screen, "_unless_priced", spy)
    for _ in range(12):
        state.price()
        check = objective.state(state.labels, 8, lambda: None)
        assert not check.sweep(spared[-1], rounds=1, exact=True)
        state.sweep(state.doubtful()[::3], rounds=1, exact=True)
    assert max(map(len, spared)) > 20


def test_only_the_columns_in_doubt_are_gathered():
    draws = jc.Draws(jc.simulate_draws(n_draws=60, n_items=20_000, separation=6)[0])
    objective = TableObjective(draws, as_loss("pear"), 12, None)
    state = objective.state(draws.labels[0], 12, lambda: None)
    assert converge(state, np.random.default_rng(0))
    assert 0 < objective.columns._count < 5000


def test_trivial_clusterings_need_no_table(case):
    objective, _, loss_of = case
    trivial = np.array([np.zeros(N, int), np.arange(N)])
    assert objective.score(trivial) == pytest.approx([loss_of(c) for c in trivial], abs=1e-12)
    gapped = np.arange(N) % 2 * (N - 1)
    assert objective.score(gapped[None]) == pytest.approx([loss_of(gapped)], abs=1e-12)


def test_states_at_one_wide_clustering_share_its_pricing():
    n, draws = 600, jc.Draws(dense.noisy_draws(0, 9, 600, 20, 0.4))
    objective = TableObjective(draws, as_loss("binder"), n, None)
    first, second = (objective.state(np.arange(n), n, lambda: None) for _ in range(2))
    first.price()
    untouched = second._tables.last
    second.price()
    assert second._tables.last is untouched
    assert second.work == first.work
    np.testing.assert_equal([*second.gains, second.doubtful()], [*first.gains, first.doubtful()])
    assert second.sweep(second.doubtful(), rounds=1)
    second.price()
    assert not np.array_equal(second.gains.margin, first.gains.margin)


@pytest.mark.parametrize("screens", [False, True])
def test_gains_in_draws_of_tiny_weight_are_in_doubt(screens):
    tiny, n = 0, 12
    for seed in range(24):
        rng = np.random.default_rng(seed)
        labels = rng.integers(rng.integers(1, 4, size=(4, 1)), size=(4, n))
        labels[1:, 2:][rng.random((3, n - 2)) < 0.6] = -1
        # Beside one cluster the loss jumps, and its gradient shows nothing of that.
        start = np.maximum(labels[-1], 0) if seed % 2 else np.arange(n) // (n - 1)
        draws = jc.Draws(labels, missing=-1, weights=[2e-12, 1e-10, 6e-9, 1])
        objective = TableObjective(draws, as_loss("nid"), 4, None)
        objective.packed.is_large = screens
        state = objective.state(start, 4, lambda: None)
        state.price()
        moved = np.tile(state.labels, (n, 4, 1))
        moved[np.arange(n), :, np.arange(n)] = np.arange(4)
        gains = state.loss - objective.score(moved.reshape(-1, n)).reshape(n, 4).min(axis=1)
        gaining = np.flatnonzero(gains > 1e-12)
        tiny += np.count_nonzero(gains[gaining] < 1e-8)
        assert set(gaining) <= set(state.doubtful())
        assert not len(gaining) or state.sweep(gaining[-1:], rounds=1, exact=True)
    assert tiny > 20


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_merge_gains_are_in_proportion_to_the_true_ones(loss, gaps):
    rng, labels = np.random.default_rng(0), np.arange(120) % 12
    draws = (labels + rng.integers(3, size=(12, 120))) // 3  # under 8 clusters meet in each row
    draws[gaps & (rng.random(draws.shape) < 0.2)] = -1
    objective = TableObjective(jc.Draws(draws, missing=-1), as_loss(loss), 12, None)
    state = objective.state(labels, 12, lambda: None)
    pairs, gains, _ = state.merges()
    merged = (np.where(labels == a, b, labels) for a, b in pairs)
    true = state.loss - np.array([dense.expected_loss(z, draws, loss, None, -1) for z in merged])
    assert len(pairs) > 25
    assert gains / abs(gains).max() == pytest.approx(true / abs(true).max(), abs=1e-4)


def test_a_few_heavy_draws_count_in_a_merge():
    fine, weights = np.arange(400) % 8, np.ones(200)
    draws = np.tile(fine, (200, 1))
    draws[1:3], weights[1:3] = fine // 2, 150
    objective = TableObjective(jc.Draws(draws, weights=weights), as_loss("vi"), 8, None)
    pairs, gains, _ = objective.state(fine, 8, lambda: None).merges()
    assert sorted(pairs[gains > 0].tolist()) == [[0, 1], [2, 3], [4, 5], [6, 7]]


def test_both_halves_of_a_code_keep_their_bound():
    def step(x):
        return np.log2(x + 1.0) + x * np.log1p(1 / np.maximum(x, 1)) / np.log(2)

    for counts in np.arange(5000), np.arange(1_499_999_990, 1_500_000_000):
        codes = steps.encode(step(counts), 1)[1:]
        for is_own in (False, True):
            mask, scale = map(np.asarray, steps.half_of(is_own))
            true = step(counts[1:] - is_own)
            assert (codes & mask) * scale == pytest.approx(
                true, rel=steps.STEP_ERROR["entropy"], abs=0
            )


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
    state = TableObjective(draws, as_loss("id"), 12, None).state(draws.labels[0], 12, lambda: None)
    moves = [state.sweep(np.arange(2000), rounds=8) for _ in range(8)]
    assert moves[-1] < 200 < 4000 < moves[0]


@pytest.mark.parametrize(("loss", "gaps"), [("pear", False), ("vi", False), ("binder", True)])
def test_counts_and_prices_of_passes(loss, gaps, large):
    rng, n = np.random.default_rng(0), 600
    draws, weights = dense.noisy_draws(3, 150, n, 5, 0.3), rng.random(150)
    draws[gaps & (rng.random(draws.shape) < 0.2)] = -1
    labels = np.append(rng.integers(18, size=n - 1), 18)
    objective = TableObjective(
        jc.Draws(draws, weights=weights, missing=-1), as_loss(loss), 20, None
    )
    state = objective.state(labels, 20, lambda: None)
    assert objective.packed.is_large
    assert state.loss == pytest.approx(dense.expected_loss(labels, draws, loss, weights, -1))

    state.price()
    items, ratios = state.doubtful()[::-80], []
    assert len(items) > 4
    for item in items:
        moved = np.where(np.arange(n) == item, np.arange(20)[:, None], labels)
        costs = objective.score(moved) - state.loss
        costs[[labels[item], 19 if labels[item] == 18 else labels[item]]] = np.inf  # no moves
        assert costs[state.gains.runner_up[item]] == pytest.approx(costs.min(), rel=0.02)
        ratios.append(costs.min() / state.gains.margin[item])
    assert ratios == pytest.approx([abs(ratios[0])] * len(items), rel=0.05)


@pytest.mark.parametrize("limit", [4, N])
def test_small_kicks_keep_only_what_gains(case, limit):
    objective, _, loss_of = case
    rng = np.random.default_rng(0)
    state = objective.state(rng.integers(4, size=N), limit, lambda: None)
    state.price()
    before, items = state.labels.copy(), rng.permutation(N)[:40]
    highs = SmallKick(40, 2, 2, 2, 19, 40, 9, 2, 4, 4)
    plan = SmallKick(*(rng.integers(high, size=200) for high in highs))
    gains, work = state.kick(items, state.gains.runner_up[items], plan, 1e12)
    assert state.loss == pytest.approx(loss_of(state.labels), abs=1e-12)
    assert gains.sum() == pytest.approx(loss_of(before) - state.loss, rel=1e-5)
    assert gains.min() == 0 < gains.max()
    assert np.count_nonzero(work) > 50
    assert state.labels.max() < limit
    assert np.array_equal(np.delete(state.labels, items), np.delete(before, items))

    _, spent = state.kick(items, state.gains.runner_up[items], plan, work.sum() / 10)
    assert 0 < np.count_nonzero(spent) < np.count_nonzero(work) / 2


def test_a_small_kick_moves_together_what_no_single_move_can():
    apart, together = np.repeat([0, 1, 2], [20, 5, 15]), np.repeat([0, 0, 1], [20, 5, 15])
    objective = TableObjective(jc.Draws([apart, apart, together]), as_loss("vi"), 3, None)
    state, items = objective.state(together, 3, lambda: None), np.arange(40)
    assert not state.sweep(items, rounds=1, exact=True)
    split = SmallKick(22, 1, 0, 1, draw=0, first=0, most=3, whole=1, goal=NEW, victim=0)
    for most, found in ((3, together), (4, apart)):  # it has four followers
        plan = SmallKick(*np.array(split._replace(most=most))[:, None])
        state.kick(items, state.gains.runner_up, plan, 1e9)
        assert jc.adjusted_rand(state.labels, found) == 1
