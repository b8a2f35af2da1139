import gc
import logging
import os
import signal
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.tables.layouts import DenseTables, SparseTables
from jaxclust._losses import as_loss
from jaxclust._search import driver
from jaxclust._search.driver import SearchRun, Stop
from jaxclust._search.local import population, starts
from jaxclust._search.local.descent import converge
from jaxclust._search.objective.protocol import MoveGains
from jaxclust._search.objective.tables import TableObjective
from tests import dense

DRAWS = dense.noisy_draws(0, 20, 60, 4, noise=0.7)


@pytest.fixture(scope="module")
def chain():
    return jc.simulate_draws(n_items=3000, n_draws=200, n_clusters=8)[0]


def neighbours(labels, most):
    """Every clustering that one item's move can reach."""
    targets = min(labels.max() + 2, most)
    moved = np.tile(labels, (len(labels), targets, 1))
    for item in range(len(labels)):
        moved[item, :, item] = np.arange(targets)
    return moved.reshape(-1, len(labels))


@pytest.mark.slow
@pytest.mark.parametrize("loss", [*dense.LOSSES, jc.Binder(split_cost=3), jc.VI(merge_cost=2)])
@pytest.mark.parametrize("most", [3, 60])
def test_ends_where_no_move_gains(loss, most):
    fit = jc.estimate(DRAWS, loss, effort="quick", max_clusters=most)
    assert (fit.converged, fit.stop_reason) == (True, "converged")
    assert fit.at_max_clusters == (fit.n_clusters == most < 60)
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit.labels, DRAWS, loss), abs=1e-13)
    near = jc.expected_loss(neighbours(fit.labels, most), DRAWS, loss)
    assert near.min() >= fit.expected_loss - 1e-12


def test_the_result(chain):
    fit = jc.estimate(jc.Draws(chain, item_names=[f"g{i}" for i in range(3000)]), seed=3)
    assert fit.sizes.tolist() == sorted(np.bincount(fit.labels), reverse=True)
    assert (fit.loss, fit.item_names[5], fit.options["seed"]) == ("pear", "g5", 3)
    assert type(fit.expected_loss) is float
    assert (np.diff(fit.trace, axis=0) * [1, -1] > 0).all()
    assert fit.trace[-1, 1] == pytest.approx(fit.expected_loss, abs=1e-12)
    assert fit.expected_loss < jc.expected_loss(chain, chain).min()


@pytest.mark.filterwarnings("ignore:.*of the draws are")
@pytest.mark.parametrize("loss", ["pear", "vi", "vi_lb"])
@pytest.mark.parametrize(
    ("draws", "labels"),
    [
        ([[0, 0, 2, 2]], [0, 0, 1, 1]),
        ([[7], [8]], [0]),
        ([[5, 1, 1]] * 3, [1, 0, 0]),
        ([[1, 1, 1]], [0, 0, 0]),
        ([[1, 2**32 + 1]], [0, 1]),
    ],
)
def test_draws_that_agree(draws, labels, loss):
    fit = jc.estimate(draws, loss)
    assert (fit.labels.tolist(), fit.expected_loss, fit.converged) == (labels, 0, True)


def test_singletons_need_the_limit_lifted():
    draws = [[0, 0, 1], [0, 1, 0], [1, 0, 0]]
    assert jc.estimate(draws, "binder", max_clusters=None).labels.tolist() == [0, 1, 2]
    assert jc.estimate(draws, "binder").at_max_clusters


def test_labels_depend_on_the_seed_alone(chain, monkeypatch):
    fit = jc.estimate(chain, "binder", seed=1)
    renamed = (chain.astype(np.int64) * 7 + np.arange(200)[:, None]) % 101
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    assert np.array_equal(jc.estimate(renamed.astype(float), "binder", seed=1).labels, fit.labels)


def test_whole_weights_equal_repeated_draws():
    weights = np.arange(20) % 4
    weighted = jc.estimate(jc.Draws(DRAWS, weights=weights), effort="quick")
    repeated = jc.estimate(np.repeat(DRAWS, weights, axis=0), effort="quick")
    assert np.array_equal(weighted.labels, repeated.labels)
    expected = dense.expected_loss(weighted.labels, DRAWS, "pear", weights)
    assert [weighted.expected_loss, repeated.expected_loss] == pytest.approx([expected] * 2)


@pytest.mark.slow
def test_noise_ends_as_singletons_without_founding_them_one_by_one():
    noise = np.random.default_rng(0).integers(20, size=(40, 1500))
    fit = jc.estimate(noise, "binder", max_clusters=None, effort="quick")
    assert (fit.n_clusters, fit.converged) == (1500, True)
    assert fit.trace[1, 1] == pytest.approx(fit.expected_loss)  # straight after the start


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("loss", ["nid", "vi"])
def test_no_move_gains_with_absent_items_and_tiny_weights(loss):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n, most = rng.choice([6, 12, 30]), rng.choice([2, 4, 30])
        labels = rng.integers(rng.integers(1, 6, size=(6, 1)), size=(6, n))
        labels[1:][rng.random((5, n)) < rng.choice([0.2, 0.5, 0.8], size=(5, 1))] = -1
        draws = jc.Draws(labels, missing=-1, weights=10 ** rng.uniform(-12, 0, 6))
        fit = jc.estimate(draws, loss, effort="quick", max_clusters=most)
        near = jc.expected_loss(neighbours(fit.labels, most), draws, loss)
        assert fit.converged
        assert near.min() >= fit.expected_loss - 1e-12


@pytest.mark.parametrize("gaps", [False, True])
def test_very_many_items_start_from_the_answer_for_a_sample(chain, gaps, monkeypatch):
    hidden = gaps & (np.random.default_rng(0).random(chain.shape) < 0.2)
    draws = jc.Draws(np.where(hidden, -1, chain), missing=-1)
    plain = jc.estimate(draws, "vi", effort="quick")
    monkeypatch.setattr(starts, "MANY_ITEMS", 3000)
    monkeypatch.setattr(starts, "SAMPLED_ITEMS", 800)
    fit = jc.estimate(draws, "vi", effort="quick")
    assert fit.converged
    assert fit.expected_loss == pytest.approx(plain.expected_loss, abs=1e-3)
    assert fit.trace[0, 1] - fit.expected_loss < (plain.trace[0, 1] - fit.expected_loss) / 3


def test_an_easy_problem_ends_after_one_generation_and_a_rugged_one_does_not(monkeypatch):
    made, generation = [], population._generation
    monkeypatch.setattr(population, "_generation", lambda *a, **k: made.append(generation(*a, **k)))
    jc.estimate(jc.simulate_draws(n_draws=40, n_items=150, n_clusters=3, separation=6)[0])
    assert len(made) == 1
    jc.estimate(np.random.default_rng(0).integers(4, size=(12, 60)))
    assert len(made) > 2


def test_the_search_of_a_sample_stops_with_the_whole():
    given = {"effort": "quick", "max_clusters": 4, "init": None, "seed": 0, "memory_limit": None}
    run = SearchRun(jc.Draws(DRAWS), as_loss("vi"), started=0.0, time_limit=None, **given)
    part = run.on_sample(jc.Draws(DRAWS[:, :9]), run.rng())
    part.pulse()
    run.stopped_by = "interrupted"
    with pytest.raises(Stop):
        part.pulse()


def test_certain_items_are_not_gathered(monkeypatch):
    gathered, gather = [], Passes.gather
    monkeypatch.setattr(Passes, "gather", lambda p, i, *to: (gathered.extend(i), gather(p, i, *to)))
    truth = np.arange(60_000, dtype=np.int32) % 3
    fit = jc.estimate(np.tile(truth, (80, 1)), "binder", effort="quick")
    assert (fit.converged, fit.expected_loss) == (True, 0)
    assert 0 < len(gathered) < 12_000


def test_absent_items():
    gaps = np.where(np.random.default_rng(1).random(DRAWS.shape) < 0.3, -1, DRAWS)
    fit = jc.estimate(draws := jc.Draws(gaps, missing=-1), "vi", effort="quick")
    assert fit.expected_loss == pytest.approx(dense.expected_loss(fit.labels, gaps, "vi", None, -1))
    assert (
        jc.expected_loss(neighbours(fit.labels, 4), draws, "vi").min() > fit.expected_loss - 1e-12
    )
    with pytest.raises(ValueError, match="absent items"):
        jc.estimate(draws, "pear_psm")


def test_a_similarity_alone():
    fit = jc.estimate(jc.Similarity.from_matrix(dense.psm(DRAWS)), "binder")
    assert fit.options["max_clusters"] is None
    by_draws = jc.estimate(DRAWS, "binder", max_clusters=None)
    assert fit.expected_loss == pytest.approx(by_draws.expected_loss, abs=1e-12)


def test_init_is_never_made_worse(chain):
    best = jc.estimate(chain, "binder", max_clusters=40, effort="quick")
    fit = jc.estimate(chain, "binder", init=best, effort="quick", seed=9)
    assert fit.options["max_clusters"] == best.n_clusters > jc.Draws(chain).n_labels.max()
    assert fit.trace[0, 1] == best.expected_loss >= fit.expected_loss


def test_more_starts_than_fit_at_once():
    fit = jc.estimate(DRAWS, method=jc.Greedy(n_starts=11), effort="quick")
    assert fit.options["method_options"] == {"n_starts": 11, "descent": "auto"}
    assert fit.expected_loss == pytest.approx(fit.trace[:, 1].min(), abs=1e-11)


def test_the_tables_are_freed_without_waiting_for_the_collector(chain):
    gc.collect()
    gc.disable()
    try:
        jc.estimate(chain)
        assert not [thing for thing in gc.get_objects() if type(thing) is TableObjective]
    finally:
        gc.enable()


def test_tables_that_outgrow_the_memory_limit_end_the_search(monkeypatch):
    monkeypatch.setattr(SparseTables, "n_bytes", lambda *_: 10**9)
    monkeypatch.setattr(DenseTables, "n_bytes", lambda _, clusters: 10**9 * (clusters > 16))
    noise = np.random.default_rng(0).integers(5, size=(20, 300))
    with pytest.warns(UserWarning, match="stopped early.* needs .*memory_limit"):
        fit = jc.estimate(noise, jc.Binder(merge_cost=50), max_clusters=None, memory_limit=1e8)
    assert (fit.converged, fit.stop_reason) == (False, "memory_limit")
    assert fit.n_clusters > 5
    exact = jc.expected_loss(fit.labels, noise, jc.Binder(merge_cost=50))
    assert fit.expected_loss == pytest.approx(exact)


def test_time_limit(chain):
    fit = jc.estimate(chain, effort="thorough", time_limit=1e-6)
    assert (fit.converged, fit.stop_reason) == (False, "time_limit")
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit.labels, chain))


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press it at the first offer."""
    offer, once = driver.SearchRun.offer, threading.Lock()

    def offer_and_interrupt(*args):
        offer(*args)
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(driver.SearchRun, "offer", offer_and_interrupt)


def test_ctrl_c_stops_many_problems(chain, ctrl_c, monkeypatch):
    runs, search = [], jc.Greedy._search
    monkeypatch.setattr(jc.Greedy, "_search", lambda *args: (runs.append(args[1]), search(*args)))
    with pytest.raises(KeyboardInterrupt):
        jc.estimate_many([chain] * 2, method=jc.Greedy(n_starts=1000), effort="thorough")
    for thread in threading.enumerate():
        if thread.name.startswith("jaxclust"):
            thread.join()
    assert {run.stopped_by for run in runs} == {"interrupted"}


def test_ctrl_c_gives_the_best_so_far(chain, ctrl_c):
    with pytest.raises(jc.Interrupted) as stop:
        jc.estimate(chain, method=jc.Greedy(n_starts=1000), effort="thorough")
    fit = stop.value.estimate
    assert (fit.converged, fit.stop_reason) == (False, "interrupted")
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit.labels, chain))


@pytest.mark.parametrize("progress", [True, None])
def test_progress_bar(capsys, progress):
    jc.estimate(DRAWS, effort="quick", progress=progress)
    assert ("Searching" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(("draw", "words"), [([0] * 4, "one cluster"), (range(4), "singletons")])
def test_advice_against_pear(draw, words):
    draws = [list(draw), list(draw), [0, 0, 1, 1]]
    with pytest.warns(UserWarning, match=f"67% of the draws are.*{words}.*'vi'") as caught:
        jc.estimate(draws)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        jc.estimate(draws, "vi")
        jc.estimate(draws[1:])


def test_own_loss():
    def jaccard(joint, candidate, draw, n, power):
        return jnp.clip(1 - (joint + 1) / (candidate + draw - joint + 1), 0, 1) ** power

    loss, draws = jc.Loss(jaccard, family="pairs", parameters={"power": 2}), DRAWS[:, :7]
    best = jc.expected_loss(dense.partitions(7), draws, loss).min()
    assert jc.estimate(draws, loss, max_clusters=None).expected_loss == pytest.approx(best)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "ari"}, "`loss`.*'pear'.*'vi_lb'"),
        ({"method": "best"}, "`method`.*'greedy'"),
        ({"method": jc.Greedy}, r"Greedy\(\)"),
        ({"effort": "max"}, "`effort`.*'thorough'"),
        ({"max_clusters": 0}, "`max_clusters`"),
        ({"max_clusters": "all"}, "`max_clusters`.*'all'"),
        ({"max_clusters": 2, "init": DRAWS[0]}, "`init` has 4 clusters"),
        ({"init": [0, 1]}, "`init`.*60"),
        ({"seed": -1}, "`seed`"),
        ({"time_limit": 0}, "`time_limit`"),
        ({"memory_limit": 1000}, "needs .* bytes.*memory_limit"),
    ],
)
def test_refusals(options, words):
    with pytest.raises((ValueError, TypeError, MemoryError), match=words):
        jc.estimate(DRAWS, **options)


@pytest.mark.slow
def test_problems_of_many_sizes_share_their_code(caplog):
    def compiles(sizes, loss):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "jax._src.dispatch"):
            for n in sizes:
                jc.estimate(dense.noisy_draws(n, 5 + n % 90, n, 2 + n % 20), loss, effort="quick")
        return sum("Finished XLA compilation" in message for message in caplog.messages)

    def formula(joint, candidate, draw, n, cost):
        return (cost * (draw - joint) + candidate - joint) / n**2

    one, other = (jc.Loss(formula, family="pairs", parameters={"cost": c}) for c in (1, 2))
    assert 1 <= compiles(range(20, 1320, 13), one) <= 5
    assert compiles([20, 1307], other) == 0
    assert not jax.config.jax_enable_x64


def test_many_problems_are_each_as_if_alone():
    problems = [DRAWS, DRAWS[:5, :30], jc.Draws(DRAWS[::2])]
    fits = jc.estimate_many(problems, "vi", effort="quick", seed=2)
    alone = [jc.estimate(draws, "vi", effort="quick", seed=2) for draws in problems]
    assert [fit.labels.tolist() for fit in fits] == [fit.labels.tolist() for fit in alone]
    with pytest.raises(ValueError, match=r"problems\[1\]"):
        jc.estimate_many([DRAWS, [[0.5, 1]]])


SORTS_FAIL = pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="a later XLA may cope")


@pytest.mark.parametrize(
    "formula",
    [
        lambda j, a, b, n: np.sqrt(a - j),
        pytest.param(lambda j, a, b, n: jnp.sort(a - j), marks=SORTS_FAIL),
    ],
)
def test_a_formula_that_cannot_be_compiled(formula):
    with pytest.raises(ValueError, match="elementwise functions of jax"):
        jc.estimate(DRAWS, jc.Loss(formula, family="pairs"))


def test_init_of_all_singletons(chain):
    fit = jc.estimate(chain, "vi", init=np.arange(3000), effort="quick")
    assert (fit.converged, fit.options["max_clusters"]) == (True, 3000)
    assert fit.expected_loss < jc.expected_loss(chain, chain, "vi").min()


def test_a_misleading_gradient_cannot_keep_it_going():
    class Circling:
        labels, loss, gains = np.zeros(3, int), 1.0, MoveGains(*np.zeros((3, 3)))

        def price(self):
            pass

        def doubtful(self):
            return np.arange(3)

        def sweep(self, items, rounds, exact):
            self.labels, self.loss = np.arange(3), 2.0
            return 1

        def move_to(self, labels):
            self.labels = labels

    assert not converge(state := Circling(), np.random.default_rng(0))
    assert state.labels.tolist() == [0, 0, 0]
