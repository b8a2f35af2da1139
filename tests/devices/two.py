"""Tests that two processes run side by side, each with two devices. See `test_processes.py`."""

import os
import signal

import jax
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.tables import packed
from jaxclust._draws.chain import Chain
from jaxclust._runtime.devices import as_devices
from jaxclust._search.driver import SearchRun

N = 1001
OWN = [range(502), range(502, N)]


@pytest.fixture(scope="module")
def me():
    address, me = os.environ["ADDRESS"], int(os.environ["PROCESS"])
    jax.distributed.initialize(
        address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    yield me
    jax.distributed.shutdown()


@pytest.fixture
def labels():
    """Sorted by cluster, so that each process meets only some of each draw's labels."""
    draws, truth = jc.simulate_draws(n_draws=30, n_items=N, n_clusters=5)
    labels = 10.0 * draws[:, np.argsort(truth)]
    labels[3, :502] = np.nan  # none of the first process's items
    labels[4, 1:502] = labels[np.arange(30) != 4, 0] = np.nan  # one, and no other draw has it
    labels[5, :-1] = np.nan  # too few to count
    return labels


pytestmark = pytest.mark.filterwarnings("ignore:Left out 1 draw")


def spread(labels):
    return jc.Draws(labels, missing=np.nan, weights=np.arange(30) + 1, devices=jax.devices())


@pytest.mark.parametrize("is_large", [False, True])
def test_each_reads_its_own_items_and_both_get_the_answer(
    me, labels, is_large, monkeypatch, tmp_path
):
    for name in ("LEAST_LABELS", "LEAST_ITEMS", "ITEMS_PER_ROW") * is_large:
        monkeypatch.setattr(packed, name, 0)
    np.save(tmp_path / "draws.npy", labels)
    options, read, reads = {"missing": np.nan, "weights": np.arange(30) + 1}, Chain._read, []

    def spy(chain, draws, items):
        if len(chain.rows) > 1:  # not the clustering that is scored
            reads.append((len(draws), np.arange(N)[items]))
        return read(chain, draws, items)

    with monkeypatch.context() as patch:
        patch.setattr(Chain, "_read", spy)
        draws = jc.read_draws(tmp_path / "draws.npy", devices=jax.devices(), **options)
        fit = jc.estimate(draws, devices=jax.devices())
        score = jc.expected_loss(fit, draws, devices=jax.devices())
    foreign = [m * np.isin(items, OWN[1 - me]).sum() for m, items in reads]
    assert max(foreign) <= 256
    assert sum(foreign) <= 2 * 256  # a glance for each call

    whole = jc.Draws(labels, **options)
    assert (draws.labels == whole.labels).all()
    assert (draws.n_present == whole.n_present).all()
    assert fit.converged
    assert [score, fit.expected_loss] == pytest.approx(
        [jc.expected_loss(fit, whole)] * 2, abs=1e-12
    )
    assert (fit.labels == jc.estimate(whole).labels).all()


def test_requests_that_differ_are_an_error_in_both(me, labels):
    passes = Passes(spread(labels), as_devices(jax.devices()))
    with pytest.raises(OSError, match="no longer take the same steps"):
        passes.draw(me)


def test_one_clock_stops_both(me, labels):
    limit = [1e6, 1e-6][me]
    fit = jc.estimate(spread(labels), devices=jax.devices(), time_limit=limit)
    assert fit.stop_reason == "time_limit"


def test_ctrl_c_in_one_stops_both(me, labels, monkeypatch):
    offer = SearchRun.offer

    def interrupt(run, *given):
        if me == 1 and run.best is None:
            offer(run, *given)
            os.kill(os.getpid(), signal.SIGINT)
            while not run.stopped_by:
                pass
        offer(run, *given)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(SearchRun, "offer", interrupt)
    with pytest.raises(jc.Interrupted) as stop:
        jc.estimate(spread(labels), devices=jax.devices())
    assert stop.value.estimate.stop_reason == "interrupted"


def test_a_fault_in_one_part_is_reported_by_both(me, labels):
    labels[7, 900] = 0.5
    with pytest.raises([OSError, ValueError][me], match=r"draw 7, item 900 .*is 0.5"):
        spread(labels)
    labels[:, 900] = np.nan
    with pytest.raises(ValueError, match="holds item 900"):
        spread(labels)


def test_calls_that_would_fall_out_of_step_are_refused(me, labels):
    draws, everywhere = spread(labels), {"devices": jax.devices()}
    with pytest.raises(ValueError, match="`seed` differs between processes 0 and 1"):
        jc.estimate(draws, seed=me, **everywhere)
    with pytest.raises(ValueError, match=r"`draws` differs.*with all the items"):
        jc.estimate([[0, 0, 1, 1], [0, 0, 1, 1]] if me else [[0, 1, 0, 1]] * 2, **everywhere)
    with pytest.raises(ValueError, match="'average' cannot run across processes"):
        jc.estimate(draws, method="average", **everywhere)
    with pytest.raises(MemoryError, match="the memory limit is 10 kB"):
        jc.estimate(draws, memory_limit=[1e9, 1e4][me], **everywhere)
    with pytest.raises(ValueError, match="this process alone or to all 2"):
        jc.estimate(draws, devices=jax.local_devices(1 - me))
