import signal
from dataclasses import dataclass

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._search import move_gains
from tests import dense

DRAWS = np.array(dense.noisy_draws(0, 12, 14, 3))
LABELS = np.array([0, 0, 0, 0, 1, 1, 1, 3, 3, 3, 3, 0, 1, 4])  # with a gap and a singleton


@dataclass
class Calling(jc.Method):
    function: object
    name = "calling"

    def search(self, search):
        self.function(search)


def ask(question, draws=DRAWS, loss="pear", **options):
    answers = []

    def function(search):
        answers.append(question(search))
        search.offer(np.zeros(search.n_items))

    jc.estimate(draws, loss, method=Calling(function), **options)
    return answers[0]


def dense_gains(labels, draws, loss, **options):
    def after(item, cluster):
        moved = np.where(np.arange(len(labels)) == item, cluster, labels)
        return dense.expected_loss(moved, draws, loss, **options)

    losses = [[after(i, k) for k in range(labels.max() + 2)] for i in range(len(labels))]
    return dense.expected_loss(labels, draws, loss, **options) - np.array(losses)


@pytest.mark.parametrize("loss", ["pear", "pear_psm", "vi", "nid", "vi_lb"])
def test_gains_are_the_changes_of_the_loss(loss, monkeypatch):
    monkeypatch.setattr(move_gains, "AT_ONCE", 500)  # several blocks, and a short one
    weights = np.arange(1.0, 13)
    draws = jc.Draws(DRAWS, weights=weights)
    gains = ask(lambda s: s.gains(LABELS), draws, loss, max_clusters=None)
    assert gains == pytest.approx(dense_gains(LABELS, DRAWS, loss, weights=weights), abs=1e-12)


def test_gains_with_absent_items_and_from_a_matrix():
    holed = np.where(np.random.default_rng(0).random(DRAWS.shape) < 0.2, -1, DRAWS)
    draws, loss = jc.Draws(holed, missing=-1), jc.VI(split_cost=2)
    gains = ask(lambda s: s.gains(LABELS, [13, 2]), draws, loss, max_clusters=None)
    expected = dense_gains(LABELS, holed, "vi", missing=-1, split_cost=2)
    assert gains == pytest.approx(expected[[13, 2]], abs=1e-12)
    matrix = jc.Similarity.from_matrix(dense.psm(DRAWS))
    gains = ask(lambda s: s.gains(LABELS), matrix, "binder")
    assert gains == pytest.approx(dense_gains(LABELS, DRAWS, "binder"), abs=1e-12)


def test_no_gain_passes_the_limit_on_clusters():
    barred = np.isinf(ask(lambda s: s.gains(LABELS), max_clusters=4))
    assert np.argwhere(barred).tolist() == [[i, k] for i in range(13) for k in (2, 5)]


def test_the_best_offer_is_the_answer():
    fit = jc.estimate(DRAWS, method=Calling(lambda search: [*map(search.offer, DRAWS)]))
    assert fit.expected_loss == ask(lambda search: search.score(DRAWS)).min()
    assert fit.expected_loss == pytest.approx(dense.expected_loss(fit.labels, DRAWS, "pear"))
    assert (fit.options["method"], fit.options["method_options"]) == (
        "calling",
        {"function": "custom"},
    )


def test_the_seed_and_init_decide_the_starts():
    def starts(**options):
        return ask(lambda s: [s.start().tolist(), s.start().tolist(), s.rng.random()], **options)

    assert starts(seed=1) == starts(seed=1) != starts(seed=2)
    assert jc.adjusted_rand(starts(init=LABELS)[0], LABELS) == 1
    assert set(starts(max_clusters=2)[1]) == {0, 1}


def test_a_start_is_a_draw_with_its_absent_items_together():
    draws = jc.Draws([[5, 5, 5, -1, -1, 2], [1, 1, 1, 1, 1, 1]], missing=-1, weights=[1, 1e-9])
    start = ask(lambda search: search.start(), draws, "vi", max_clusters=None)
    assert start.tolist() == [0, 0, 0, 1, 1, 2]


def test_an_endless_method_stops_at_the_time_limit_and_at_ctrl_c():
    def endless(search, then=lambda: None):
        search.offer(search.start())
        then()
        while True:
            search.score(search.rng.integers(3, size=search.n_items))

    assert jc.estimate(DRAWS, method=Calling(endless), time_limit=0.1).stop_reason == "time_limit"
    method = Calling(lambda search: endless(search, lambda: signal.raise_signal(signal.SIGINT)))
    with pytest.raises(jc.Interrupted) as stop:
        jc.estimate(DRAWS, method=method)
    assert len(stop.value.estimate.labels) == 14


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda search: LABELS, "offered no clustering"),
        (lambda search: search.offer(np.arange(14)), "offered 14 clusters"),
        (lambda search: search.offer([0, 1]), "has 2 items"),
        (lambda search: search.gains(LABELS - 1), "from 0"),
        (lambda search: search.gains(LABELS / 2), "must be integers"),
    ],
)
def test_misuse_is_named(function, cause):
    with pytest.raises(ValueError, match=cause):
        jc.estimate(DRAWS, method=Calling(function))
