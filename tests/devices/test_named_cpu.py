"""Where `devices` names the CPU, no step may touch JAX's default device."""

import jax
import numpy as np
import pytest

import jaxclust as jc
from tests import dense

DRAWS = dense.noisy_draws(0, 12, 60, 3)


@pytest.fixture
def cpu():
    """The CPU, in a process whose default device, in every thread, fails at any use."""
    devices = jax.devices("cpu")[:1]
    jax.config.update("jax_default_device", "tpu")
    yield devices
    jax.config.update("jax_default_device", None)


def test_the_default_device_cannot_be_used(cpu):
    with pytest.raises(RuntimeError, match="tpu"):
        jax.numpy.zeros(3)


@pytest.mark.parametrize("loss", ["pear", "vi_lb"])
@pytest.mark.parametrize("method", ["greedy", "draws", "average", "anneal"])
def test_estimate(cpu, method, loss):
    assert jc.estimate(DRAWS, loss, method=method, effort="quick", devices=cpu).n_clusters > 1


@pytest.mark.slow
@pytest.mark.parametrize("descent", ["host", "device"])
def test_a_large_estimate_on_threads(cpu, descent):
    draws = jc.simulate_draws(n_draws=32, n_items=140_000, n_clusters=4)[0]
    assert jc.estimate(draws, method=jc.Greedy(descent=descent), devices=cpu).converged


def test_other_searches(cpu):
    assert jc.estimate(DRAWS[:, :8], method="exact", devices=cpu).optimal
    assert jc.estimate(DRAWS, "binder", method="lau_green", devices=cpu).n_clusters > 1
    assert jc.estimate(jc.psm(DRAWS, devices=cpu), "pear_psm", devices=cpu).converged


def test_scores_and_similarities(cpu):
    psm = jc.psm(DRAWS, devices=cpu)
    assert psm.dense() == pytest.approx(dense.psm(DRAWS))
    assert psm @ np.ones(60) == pytest.approx(dense.psm(DRAWS).sum(axis=1))
    for loss in ("pear", "vi_lb"):
        assert jc.expected_loss(DRAWS[0], DRAWS, loss, devices=cpu) > 0
