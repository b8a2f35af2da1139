"""The path that a GPU takes: lowered for CUDA, and run with a GPU's sizes on one CPU device."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.stages import Wrapped
from jaxclust._kernels.sharded import kernels, shards
from jaxclust._objective.sharded import ShardedObjective

import jaxclust as jc
from benchmarks.h100 import calls
from jaxclust._devices import Devices, as_devices
from jaxclust._kernels import contingency
from jaxclust._losses import as_loss
from jaxclust._objective.binding import bind
from jaxclust._objective.tables import TableObjective
from tests import dense

DRAWS = dense.noisy_draws(0, 12, 40, 4, noise=0.6)
ABSENT = np.where(np.random.default_rng(0).random(DRAWS.shape) < 0.2, -1, DRAWS)


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(shards, "CPU", shards.ACCELERATOR)
    return Devices((jax.devices()[0],), chosen=False)


@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_every_kernel_lowers_for_cuda(gpu, loss):
    with jax.enable_x64(True):
        each = calls(shards.Plan(gpu, 2**35, 10**6, 500, 32), as_loss(loss), 32)
        for kernel, given in each.items():
            text = jax.export.export(kernel, platforms=["cuda"])(*given).mlir_module()
            assert "callback" not in text  # which would go back to the host
    assert set(each) == {value for value in vars(kernels).values() if isinstance(value, Wrapped)}


def test_the_counting_of_summaries_lowers_for_cuda():
    given = (jnp.zeros(size, jnp.int32) for size in (64, 16, 32, 4))
    exported = jax.export.export(contingency._BY_SCATTER, platforms=["cuda"])(*given)
    assert "scatter" in exported.mlir_module()


def test_a_gpu_is_the_default_if_jax_has_one(monkeypatch):
    assert as_devices(None) is None
    monkeypatch.setattr(jax, "local_devices", lambda *_: [SimpleNamespace(platform="gpu")])
    assert [device.platform for device in as_devices(None).each] == ["gpu"]


def gains(labels, draws, loss):
    """(n, K + 1) the gain of every move."""
    moved = np.tile(labels, (len(labels), labels.max() + 2, 1))
    for item, rows in enumerate(moved):
        rows[:, item] = np.arange(len(rows))
    after = jc.expected_loss(moved.reshape(-1, len(labels)), draws, loss).reshape(len(labels), -1)
    return jc.expected_loss(labels, draws, loss) - after


@pytest.mark.parametrize(
    ("loss", "labels"), [("pear_psm", DRAWS), ("nid", ABSENT), (jc.Binder(merge_cost=2), ABSENT)]
)
def test_a_state_sees_the_true_gains(gpu, loss, labels):
    draws, start = jc.Draws(labels, missing=-1, weights=np.arange(12) + 1), np.arange(40) % 3
    state = bind(draws, as_loss(loss), 16, None, gpu).state(DRAWS[0], 16, lambda: None)
    state.move_to(start)
    assert state.loss == pytest.approx(jc.expected_loss(start, draws, loss), abs=1e-13)

    true = gains(start, draws, loss)
    true[np.arange(40), start] = -np.inf
    assert state.doubtful().tolist() == np.flatnonzero(true.max(axis=1) > 1e-12).tolist()
    if isinstance(loss, jc.Binder):  # which is linear
        state.price()
        assert state.gains.margin == pytest.approx(-true.max(axis=1), abs=1e-7)
        assert state.gains.score == pytest.approx(-true[:, 3], abs=1e-7)
        pairs, gained = state.merges()
        merged = [np.where(start == a, b, start) for a, b in pairs]
        assert len(pairs) == 3
        assert gained == pytest.approx(state.loss - jc.expected_loss(merged, draws, loss))

    assert state.sweep(np.arange(40), rounds=100, exact=True) > 0
    assert state.loss == pytest.approx(jc.expected_loss(state.labels, draws, loss), abs=1e-13)
    assert gains(state.labels, draws, loss)[:, :16].max() <= 1e-12


def test_the_tables_grow_up_to_the_limit(gpu):
    draws = jc.Draws(ABSENT, missing=-1, weights=np.arange(12) + 1)
    objective = bind(draws, jc.Binder(merge_cost=1000), 20, None, gpu)
    state = objective.state(np.zeros(40, np.int32), 20, lambda: None)
    state.sweep(np.arange(40), rounds=100)
    assert sorted(set(state.labels)) == list(range(20))
    assert state.loss == pytest.approx(jc.expected_loss(state.labels, draws, objective.loss))


@pytest.mark.filterwarnings("error")
def test_by_default_the_host_quietly_takes_what_does_not_suit(gpu):
    pear, pairs = as_loss("pear"), jc.Draws(np.arange(20_000)[None] // 2)
    assert isinstance(bind(jc.Draws(DRAWS), pear, 4, None, gpu), ShardedObjective)
    assert isinstance(bind(pairs, pear, 10_000, None, gpu), TableObjective)


@pytest.mark.parametrize("devices", [2, "gpu", [], [0, 1]])
def test_devices_must_be_devices(devices):
    with pytest.raises(TypeError, match="`devices` must be a JAX device or a list"):
        jc.estimate(DRAWS, devices=devices)


def test_devices_must_be_distinct():
    with pytest.raises(ValueError, match="`devices` must be distinct"):
        jc.pear(DRAWS[0], DRAWS, devices=jax.devices() * 2)
