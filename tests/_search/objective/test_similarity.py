import tracemalloc

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._draws import first_seen
from jaxclust._losses import as_loss
from jaxclust._search.objective import similarity as module
from jaxclust._similarity import as_similarity
from tests import dense

N = 30
LABELS = dense.noisy_draws(0, 12, N, 4, noise=0.3)
GAPPY = np.where(np.random.default_rng(1).random(LABELS.shape) < 0.2, -1, LABELS)
START = np.random.default_rng(2).permutation([*np.arange(N - 1) % 4, 5])
MATRIX = dense.psm(LABELS)
CASES = {
    "pear_psm": (jc.Similarity.from_matrix(MATRIX), "pear_psm"),
    "binder": (jc.Similarity.from_matrix(MATRIX), jc.Binder(split_cost=1.5)),
    "float32": (jc.Similarity.from_matrix(np.asfortranarray(MATRIX, np.float32)), "pear_psm"),
    "vi_lb": (jc.Draws(LABELS), "vi_lb"),
    "absent": (jc.psm(jc.Draws(GAPPY, missing=-1)), "pear_psm"),
}


def similarity_objective(source, loss):
    return module.RowObjective(as_similarity(source), loss)


def bound(case):
    source, loss = CASES[case]
    return similarity_objective(source, as_loss(loss))


def walk(objective, labels=START, most=N):
    return objective.state(labels, most, lambda: None)


def score(objective, candidates):
    return objective.score(np.array([first_seen(c) for c in candidates]))


def true_margins(objective, labels, most):
    """For each item, the least rise of the loss by any real move."""
    slots = min(labels.max() + 2, most)
    moved = np.tile(labels, (len(labels), slots, 1))
    for item in range(len(labels)):
        moved[item, :, item] = np.arange(slots)
    moved = moved.reshape(-1, len(labels))
    rises = score(objective, moved) - score(objective, [labels])
    rises[[(first_seen(c) == first_seen(labels)).all() for c in moved]] = np.inf
    return rises.reshape(-1, slots).min(axis=1)


@pytest.fixture
def screened(monkeypatch):
    """vi_lb as at large n: no matrix, and screens and bulk moves always seem cheaper than rows."""
    monkeypatch.setattr(module, "SMALL", 0)
    objective = bound("vi_lb")
    objective.pass_work = 1.0
    assert objective.screens
    return objective


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("most", [6, N])
def test_prices_are_the_true_changes_of_the_loss(case, most):
    objective = bound(case)
    state = walk(objective, most=most)
    state.price()
    margins = true_margins(objective, START, most)
    np.testing.assert_allclose(state.gains.margin, margins, atol=1e-13)
    assert state.doubtful().tolist() == np.flatnonzero(margins < -1e-12).tolist()
    assert (state.labels == START).all()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("room", "most"), [(1024, N), (1024, 2), (7, N), (1, 3)])
def test_sweeps_end_where_no_move_gains(case, room, most, monkeypatch):
    objective = bound(case)
    state = walk(objective, START % most, most)
    monkeypatch.setattr(state, "_room", room)
    before = state.loss
    assert state.sweep(np.arange(N), rounds=50) > 0
    assert state.sweep(np.arange(N), rounds=1, exact=True) == 0
    assert before > state.loss == pytest.approx(score(objective, [state.labels])[0], abs=1e-13)
    assert state.labels.max() < most
    assert true_margins(objective, state.labels, most).min() > -1e-12


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("pass_work", [1.0, np.inf])
def test_goto_keeps_the_loss_exact(case, pass_work):
    objective, rng = bound(case), np.random.default_rng(3)
    state = walk(objective)
    objective.pass_work = pass_work  # recount, or move item by item
    for labels in [rng.integers(N, size=N), np.zeros(N, int), np.arange(N), START]:
        state.move_to(labels)
        assert (state.labels == labels).all()
        assert state.loss == pytest.approx(score(objective, [labels])[0], abs=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_merge_gains_are_exact_and_sorted(case):
    objective = bound(case)
    state = walk(objective)
    pairs, gains, _ = state.merges()
    merged = [np.where(b == START, a, START) for a, b in pairs]
    assert len(pairs) == 6
    np.testing.assert_allclose(gains, state.loss - score(objective, merged), atol=1e-13)
    assert (np.diff(gains) <= 0).all()


@pytest.mark.parametrize("most", [4, N])
def test_the_screen_never_hides_a_gain(screened, most):
    for labels in (START % most, LABELS[0], np.arange(N) % most):
        state = walk(screened, labels, most)
        state.price()
        slack = true_margins(screened, labels, most) - state.gains.margin
        assert slack.min() > -1e-13
        assert slack.max() > 1e-6  # these were bounds, not rows
        state.sweep(np.arange(N), rounds=100)
        assert state.loss == pytest.approx(dense.expected_loss(state.labels, LABELS, "vi_lb"))
        assert true_margins(screened, state.labels, most).min() > -1e-12


def test_a_stopped_state_still_has_the_loss_of_its_labels(screened):
    def pulse():
        if next(pulses, None) is None:
            raise KeyboardInterrupt

    for allowed in range(1, 4):
        pulses = iter(range(allowed))
        state = screened.state(START, N, pulse)
        with pytest.raises(KeyboardInterrupt):
            state.sweep(np.arange(N), rounds=100)
        assert state.loss == pytest.approx(dense.expected_loss(state.labels, LABELS, "vi_lb"))


def test_samples_of_a_certain_matrix_are_its_partition():
    matrix = jc.Similarity.from_matrix(dense.together(LABELS[0]))
    sample = similarity_objective(matrix, as_loss("binder")).sample(np.random.default_rng(0))
    assert jc.adjusted_rand(sample, LABELS[0]) == 1


def test_a_star_overflows_nothing():
    matrix = np.eye(1200)
    matrix[0] = matrix[:, 0] = 1
    objective = similarity_objective(jc.Similarity.from_matrix(matrix), as_loss("vi_lb"))
    state = walk(objective, np.minimum(np.arange(1200), 1), 2)
    assert state.sweep(np.arange(1), rounds=1) == 1
    assert state.loss == pytest.approx(objective.score(state.labels[None])[0])


def test_vi_lb_on_many_items_builds_no_matrix():
    n = 20_000
    labels = dense.noisy_draws(4, 16, n, 4, noise=0.05)
    tracemalloc.start()
    state = walk(similarity_objective(jc.Draws(labels), as_loss("vi_lb")), labels[0], n)
    state.sweep(np.arange(n), rounds=20)
    state.price()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert state.sweep(state.doubtful(), rounds=1, exact=True) == 0
    assert state.loss == pytest.approx(jc.expected_loss(state.labels, labels, "vi_lb"), abs=1e-12)
    assert state.loss < jc.expected_loss(labels, labels, "vi_lb").min()
    assert peak < n * n / 4


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="needs the draws"):
        jc.estimate(jc.psm(LABELS), "vi")
    with pytest.raises(ValueError, match="absent items"):
        jc.estimate(jc.Draws(GAPPY, missing=-1), "vi_lb")
    with pytest.raises(MemoryError, match="Searching 30 items"):
        jc.estimate(LABELS, "vi_lb", memory_limit=1e6)


@pytest.mark.parametrize("loss", ["pear_psm", "binder", "vi_lb"])
def test_estimate_on_a_matrix_finds_the_optimum(loss):
    everything = dense.partitions(7)
    for seed in range(8):
        matrix = jc.Similarity.from_matrix(dense.psm(dense.noisy_draws(seed, 6, 7, 4, noise=0.5)))
        fit = jc.estimate(matrix, loss, seed=seed)
        assert fit.converged
        best = jc.expected_loss(everything, matrix, loss).min()
        assert fit.expected_loss == pytest.approx(best, abs=1e-12)
