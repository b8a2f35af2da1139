"""What every method owes, and then what each is known by."""

import _thread
import threading

import numpy as np
import optax
import pytest

import jaxclust as jc
from jaxclust._search import driver, lau_green
from jaxclust._search.objective import similarity
from tests import dense

pytestmark = pytest.mark.slow

LABELS = dense.noisy_draws(0, 20, 24, 4, noise=0.45)
WEIGHTS = np.random.default_rng(1).random(20)
DRAWS = jc.Draws(LABELS, weights=WEIGHTS)
MATRIX = jc.Similarity.from_matrix(dense.psm(LABELS, WEIGHTS))
HOLES = np.where(np.random.default_rng(2).random(LABELS.shape) < 0.03, -1, LABELS)
METHODS = ["draws", "average", "complete", "lau_green", "anneal", "relax", "exact"]


def binder(method, draws=DRAWS, **options):
    return jc.estimate(draws, "binder", method=method, **{"effort": "quick", **options})


def best_single_move(labels, most):
    moved = np.tile(labels, (len(labels), most, 1))
    moved[range(len(labels)), :, range(len(labels))] = np.arange(most)
    return jc.expected_loss(moved.reshape(-1, len(labels)), DRAWS, "binder").min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most", [4, None])
def test_the_loss_is_exact_the_limit_is_kept_and_converged_is_true(method, most):
    fit = binder(method, max_clusters=most)
    expected = dense.expected_loss(fit.labels, LABELS, "binder", WEIGHTS)
    assert fit.expected_loss == pytest.approx(expected, abs=1e-13)
    assert fit.n_clusters <= (most or 24)
    assert fit.converged == (best_single_move(fit.labels, most or 24) > expected - 1e-12)
    assert fit.trace[-1, 1] == pytest.approx(expected)
    assert (np.diff(fit.trace[:, 1]) <= 0).all()
    assert fit.options["method"] == method
    assert (binder(method, max_clusters=most).labels == fit.labels).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_gives_a_scored_clustering(method):
    fit = binder(method, time_limit=1e-9, max_clusters=4)
    assert (fit.stop_reason, fit.converged) == ("time_limit", False)
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit.labels, DRAWS, "binder"))


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_hands_over_the_best_so_far(monkeypatch, method):
    pulse, pressed = driver.SearchRun.pulse, []

    def press_once(run):
        if run.best and not pressed:
            pressed.append(_thread.interrupt_main())
            while not run.stopped_by:
                threading.Event().wait(0.01)
        pulse(run)

    monkeypatch.setattr(driver.SearchRun, "pulse", press_once)
    with pytest.raises(jc.Interrupted) as caught:
        binder(method)
    fit = caught.value.estimate
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit.labels, DRAWS, "binder"))


@pytest.mark.parametrize("method", METHODS)
def test_init_is_used_or_refused(method):
    best = binder("exact")
    if method in ("draws", "average", "complete"):
        with pytest.raises(ValueError, match="no use for `init`"):
            binder(method, init=best)
    else:
        fit = binder(method, init=best, time_limit=1e-9)
        assert fit.expected_loss == pytest.approx(best.expected_loss)


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_is_enough_or_is_refused(method):
    if method in ("draws", "relax"):
        with pytest.raises(ValueError, match="needs the draws themselves"):
            binder(method, MATRIX)
    else:
        expected = binder(method, max_clusters=None).expected_loss
        assert binder(method, MATRIX).expected_loss == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_absent_items_are_left_out(method):
    fit = binder(method, jc.Draws(HOLES, missing=-1))
    expected = dense.expected_loss(fit.labels, HOLES, "binder", missing=-1)
    assert fit.expected_loss == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_one_item_and_one_cluster(method):
    assert binder(method, [[7], [3]]).labels.tolist() == [0]
    assert binder(method, [[0] * 24, LABELS[0]], max_clusters=1).n_clusters == 1


def test_the_best_draw_under_binder_is_dahls_least_squares():
    psm = dense.psm(LABELS, WEIGHTS)
    dahl = min(LABELS, key=lambda draw: ((dense.together(draw) - psm) ** 2).sum())
    assert jc.adjusted_rand(binder("draws"), dahl) == 1


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (DRAWS, {"max_clusters": 2}, "every draw has at least"),
        (jc.Draws([[0, 0, -1], [-1, 0, 1]], missing=-1), {}, "a draw that holds every item"),
    ],
)
def test_no_draw_can_win(draws, options, message):
    with pytest.raises(ValueError, match=message):
        binder("draws", draws, **options)


def test_polishing_a_cut_converges():
    plain, polished = (binder(jc.CompleteLinkage(polish=p)) for p in (False, True))
    assert polished.expected_loss < plain.expected_loss
    assert (plain.converged, polished.converged) == (False, True)


@pytest.mark.parametrize("small", [1, 24])
@pytest.mark.parametrize("source", [DRAWS, MATRIX], ids=["draws", "matrix"])
def test_lau_green_is_the_plain_sequence_of_best_moves(monkeypatch, source, small):
    monkeypatch.setattr(lau_green, "SMALL", small)
    monkeypatch.setattr(similarity, "SMALL", small)
    gain, labels, before = 2 * dense.psm(LABELS, WEIGHTS) - 1, np.arange(24), None
    np.fill_diagonal(gain, 0)
    while not np.array_equal(labels, before):
        before = labels.copy()
        for item in range(24):
            gains = np.bincount(labels, gain[item], 25)
            if gains.max() > gains[labels[item]]:
                labels[item] = gains.argmax()
    assert jc.adjusted_rand(binder("lau_green", source), labels) == 1


@pytest.mark.parametrize("loss", ["pear", "pear_psm", "binder", "vi"])
def test_relaxing_alone_recovers_a_clear_clustering(loss):
    draws = dense.noisy_draws(0, 20, 24, 4, noise=0.2)
    truth = binder("exact", draws)
    start = np.where(np.arange(24) % 8, truth.labels, (truth.labels + 1) % 4)
    with pytest.MonkeyPatch.context() as patch:  # the check would compile a kernel for each loss
        patch.setattr(driver, "_search_and_check", lambda method, run: method._search(run))
        fit = jc.estimate(draws, loss, method=jc.Relax(polish=False), init=start)
    assert jc.adjusted_rand(fit, truth) == 1


def test_relax_takes_an_optimiser_with_a_line_search():
    fit = binder(jc.Relax(optimizer=optax.lbfgs(), polish=False), init=LABELS[0])
    assert fit.expected_loss < binder("draws").expected_loss
    assert fit.options["method_options"]["optimizer"] == "custom"


def test_a_diverging_optimiser_is_reported():
    with pytest.raises(ValueError, match="diverged"):
        binder(jc.Relax(optimizer=optax.scale(np.inf), n_steps=2))


@pytest.mark.parametrize(
    ("method", "loss", "message"),
    [
        ("lau_green", "pear", "is for Binder's loss"),
        ("relax", "nvi", "no soft form of the loss 'nvi'"),
        ("relax", "vi_lb", "no soft form"),
        ("exact", "vi", "up to 12 items, or 500 under the loss 'binder', but got 24"),
    ],
)
def test_a_loss_that_a_method_cannot_take(method, loss, message):
    with pytest.raises(ValueError, match=message):
        jc.estimate(DRAWS, loss, method=method)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((jc.Anneal, {key: 0}) for key in ("n_chains", "n_sweeps", "start_temperature")),
        *((jc.Relax, {key: "no"}) for key in ("optimizer", "n_steps", "n_starts", "polish")),
        (jc.Anneal, {"end_temperature": 9}),
        (jc.AverageLinkage, {"polish": 1}),
    ],
)
def test_bad_options_are_named(kind, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}` must"):
        kind(**options)
