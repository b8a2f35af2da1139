"""One contract for every kind of pass, and whole jobs with an accelerator's kernels on a CPU."""

import logging
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxclust as jc
from benchmarks.h100 import calls
from jaxclust._core.kernels.passes import kernels, passes
from jaxclust._core.kernels.passes.bundles import Bundles
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._runtime.devices import Devices, as_devices
from jaxclust._search.local import starts
from jaxclust._search.objective.on_device import DeviceDescent
from jaxclust._similarity import matmul
from tests import dense

pytestmark = pytest.mark.slow

M, N, K = 19, 2500, 18
PLAIN = dense.noisy_draws(0, M, N, 3, noise=0.6).astype(np.int8)
SOURCES = {
    "bytes": lambda: jc.Draws(PLAIN),
    "skipped and wide": lambda: jc.Draws(np.asfortranarray(2 * PLAIN.astype(np.int64) + 10**10)),
    "thinned chains": lambda: jc.Draws([PLAIN[:7] + 125, PLAIN], burn_in=1, thin=2),
    "absent": lambda: jc.Draws(
        np.where(PLAIN[::-1] + np.arange(M)[:, None] % 2 == 3, -1, PLAIN), missing=-1
    ),
    "many labels": lambda: jc.Draws(np.vstack([PLAIN[:2], np.arange(N) % 300])),
}
HOSTS_DESCENT = {"effort": "quick", "method": jc.Greedy(descent="host")}
ON_A_DEVICE = {"tile_size": 4 * kernels.ITEMS}


@pytest.fixture
def gpu(monkeypatch):
    """The CPU, with an accelerator's kernels and smaller tiles."""
    monkeypatch.setitem(kernels.BY_PLATFORM, "cpu", kernels.ARRAYS._replace(**ON_A_DEVICE))
    return Devices((jax.devices()[0],))


@pytest.fixture(params=["host", "host, in small tiles", "accelerator", "accelerator, streamed"])
def make(request, monkeypatch):
    if request.param == "host, in small tiles":
        monkeypatch.setattr(passes, "DRAWS", 32)
        monkeypatch.setattr(kernels, "LOOPS", kernels.LOOPS._replace(tile_size=2**13))
    devices = request.getfixturevalue("gpu") if "accelerator" in request.param else None

    def make(draws):
        made = Passes(draws, devices, reused="streamed" not in request.param)
        assert made._plan.kernels.are_loops == (devices is None)
        return made

    return make


@pytest.mark.parametrize("source", SOURCES)
def test_the_contract(make, source):
    draws, rng = SOURCES[source](), np.random.default_rng(0)
    made, labels, items = make(draws), rng.integers(K, size=N), rng.permutation(N)[:700]
    codes = np.array([made.draw(m) for m in range(len(draws))])
    rows = made.rows.first[:-1, None] + codes
    assert (made.rows.label[rows] == draws.labels).all()

    counts = np.zeros((len(made.rows), K), int)
    np.add.at(counts, (rows, labels), 1)
    table, priced = rng.integers(-1000, 1000, counts.shape, np.int32), np.zeros((700, K))
    for _ in range(2):  # the second time from the tiles that were kept
        assert (made.count(labels, K) == counts).all()
        assert (made.screen(labels, table) == table[rows, labels].sum(axis=0)).all()
    made.price(items, table, priced.__setitem__)
    assert (priced == table[rows[:, items]].sum(axis=0)).all()
    made.gather(items, columns := np.empty((700, len(draws)), codes.dtype))
    assert (columns == codes[:, items].T).all()


def test_the_contract_covers_bundles():
    assert Bundles(np.full(M, 3), N, K).size == 2


def test_the_items_may_span_tiles():
    n = kernels.ITEMS + 77
    draws = np.arange(n) // np.array([[1], [5], [1000]]) % 4
    made, labels = Passes(jc.Draws(draws)), np.arange(n) % 3
    counts = made.count(labels, 3)
    assert (counts.reshape(3, -1) == [np.bincount(3 * draw + labels) for draw in draws]).all()
    assert (
        made.screen(labels, counts) == counts[draws + 4 * np.arange(3)[:, None], labels].sum(axis=0)
    ).all()


@pytest.fixture(scope="module")
def chain():
    return jc.simulate_draws(n_draws=24, n_items=45_000, n_clusters=4)[0]


@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_an_accelerators_passes_give_the_labels_of_the_host(chain, gpu, loss):
    fit, on_host = (jc.estimate(chain, loss, devices=d, **HOSTS_DESCENT) for d in (gpu, None))
    assert fit.converged
    assert (fit.labels == on_host.labels).all()
    assert jc.expected_loss(fit, chain, loss, devices=gpu) == pytest.approx(fit.expected_loss)


@pytest.fixture
def descents(monkeypatch):
    """What each descent on a device returned."""
    found, descend = [], DeviceDescent.__call__
    monkeypatch.setattr(
        DeviceDescent, "__call__", lambda *args: found.append(descend(*args)) or found[-1]
    )
    return found


@pytest.mark.parametrize("is_sampled", [False, True])
def test_an_accelerator_makes_the_descents(chain, gpu, descents, monkeypatch, is_sampled):
    if is_sampled:
        monkeypatch.setattr(starts, "MANY_ITEMS", 40_000)
    on_host = jc.estimate(chain, effort="quick")
    assert not descents
    fit = jc.estimate(chain, effort="quick", devices=gpu)
    assert fit.converged
    assert fit.expected_loss == pytest.approx(on_host.expected_loss, abs=1e-5)
    assert jc.expected_loss(descents[0], chain) == pytest.approx(fit.expected_loss, abs=1e-3)


def test_the_host_descends_if_the_device_runs_out_of_memory(chain, gpu, monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(DeviceDescent, "_send", exhausted)
    fit, on_host = (jc.estimate(chain, effort="quick", devices=d) for d in (gpu, None))
    assert (fit.labels == on_host.labels).all()


def test_a_narrow_problem_sends_little_padding(gpu):
    draws = jc.Draws(np.broadcast_to(PLAIN[0, :2000], (17_000, 2000)))
    plan = Passes(draws, gpu)._plan
    assert not plan.kernels.are_loops
    assert plan.length * len(plan.jobs) < 1.3 * 17_000 * 2000


def test_a_device_that_runs_out_of_memory_hands_over_to_the_host(chain, gpu, monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    small = kernels.BY_PLATFORM["cpu"]._replace(screen=exhausted)
    monkeypatch.setitem(kernels.BY_PLATFORM, "cpu", small)
    fit, on_host = (jc.estimate(chain, devices=d, **HOSTS_DESCENT) for d in (gpu, None))
    assert (fit.labels == on_host.labels).all()


def test_tables_that_outgrow_a_device_are_counted_on_the_host(gpu):
    made = Passes(jc.Draws(PLAIN), gpu, 8e6)
    for k, is_on_host in ((3, False), (N, True)):
        assert made.count(np.arange(N) % k, k).sum() == M * N
        assert made._plan.kernels.are_loops == is_on_host


def test_small_problems_stay_on_the_host_unless_devices_are_named(gpu):
    assert Passes(jc.Draws(PLAIN), Devices(gpu.each, chosen=False))._plan.kernels.are_loops


def test_sizes_share_their_compiled_shapes(gpu, caplog):
    def compiles(n):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "jax._src.dispatch"):
            made = Passes(jc.Draws(PLAIN[: n % 7 + 2, :n].astype(int) + np.arange(n) % 300), gpu)
            table = made.count(PLAIN[0, :n], 3).astype(np.float32)
            made.screen(PLAIN[0, :n], table), made.price(np.arange(n), table, lambda *_: None)
        return sum("Finished XLA compilation" in message for message in caplog.messages)

    assert compiles(1000) > 0 == compiles(1999)


@pytest.mark.parametrize(("gaps", "weighted"), [(False, False), (False, True), (True, True)])
def test_the_psm_by_matrix_products(gpu, gaps, weighted):
    rng, labels = np.random.default_rng(0), dense.noisy_draws(0, 70, 50, 5)
    labels[gaps & (rng.random(labels.shape) < 0.3)] = -1
    weights = 0.1 + rng.random(70) if weighted else None
    psm = jc.psm(jc.Draws(labels, weights=weights, missing=-1), devices=gpu)
    want, values = dense.psm(labels, weights, -1), rng.normal(size=(50, 17))
    assert isinstance(psm._source, matmul.DevicePairs)
    assert psm.dense() == pytest.approx(want, abs=1e-13)
    assert (psm.dense().diagonal() == 1).all()
    assert psm @ values == pytest.approx(want @ values, abs=1e-12)


@pytest.mark.parametrize("source", ["bytes", "absent"])
def test_the_summaries_by_passes(gpu, source):
    draws, labels = SOURCES[source](), np.append(PLAIN[0, :-1], 7)
    want, got = (jc.summarize(labels, draws, devices=devices) for devices in (None, gpu))
    for ours, theirs in (got.items, want.items), (got.clusters, want.clusters):
        for name in theirs.columns:
            assert ours[name] == pytest.approx(theirs[name], abs=2e-12), name
    shares = jc.membership(labels, draws, devices=gpu)
    assert shares == pytest.approx(jc.membership(labels, draws), abs=1e-13)


def test_every_kernel_lowers_for_cuda():
    each = calls(jax.sharding.SingleDeviceSharding(jax.devices()[0]), 500, 32)
    with jax.enable_x64(True):
        for kernel, *given in each.values():
            text = jax.export.export(kernel, platforms=["cuda"])(*given).mlir_module()
            assert "callback" not in text  # which would go back to the host


def test_a_gpu_is_the_default_if_jax_has_one(monkeypatch):
    assert as_devices(None) is None
    monkeypatch.setattr(jax, "local_devices", lambda *_, **__: [SimpleNamespace(platform="gpu")])
    assert [device.platform for device in as_devices(None).each] == ["gpu"]


@pytest.mark.parametrize("devices", [2, "gpu", [], [0, 1]])
def test_devices_must_be_devices(devices):
    with pytest.raises(TypeError, match="`devices` must be a JAX device or a list"):
        jc.estimate(PLAIN, devices=devices)


def test_devices_must_be_distinct():
    with pytest.raises(ValueError, match="`devices` must be distinct"):
        jc.pear(PLAIN[0], PLAIN, devices=jax.devices() * 2)
