"""Tests that need 8 devices. `test_processes.py` runs them in a process that has so many."""

import jax
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._devices import as_devices
from jaxclust._kernels.sharded import shards
from tests import dense

pytestmark = pytest.mark.filterwarnings("error")

N = 1203
PLAIN = jc.simulate_draws(n_draws=41, n_items=N, n_clusters=5, separation=3)[0]


def subsampled():
    rng = np.random.default_rng(0)
    labels = np.where(rng.random(PLAIN.shape) < 0.2, -1, PLAIN)
    return jc.Draws(labels, missing=-1, weights=rng.random(len(labels)))


def candidates(n):
    return np.array([PLAIN[0, :n], PLAIN[1, :n] % 2, np.zeros(n, int), np.arange(n)])


def test_each_device_holds_its_own_items_and_no_others():
    draws, devices = jc.Draws(PLAIN), as_devices(jax.devices()[::-1])
    plan = shards.Plan.of(draws, devices, 64 * 41 * 40)
    assert plan.slab == 40  # so the 151 items of a device arrive in four parts
    parts = [np.asarray(s.data) for s in shards.Shards(draws, plan).columns.addressable_shards]
    assert [part.shape for part in parts] == [(151, 41)] * 8
    assert (np.concatenate(parts)[:N] == draws.labels.T).all()
    assert (parts[-1][-5:] == -1).all()


@pytest.mark.parametrize("loss", [*dense.LOSSES[:-1], jc.Binder(split_cost=3)])
def test_scores_equal_those_of_one_device(loss):
    for draws in [PLAIN] + [subsampled()] * (loss != "pear_psm"):
        got = jc.expected_loss(candidates(N), draws, loss, devices=jax.devices())
        assert got == pytest.approx(jc.expected_loss(candidates(N), draws, loss), abs=1e-12)


@pytest.mark.parametrize(("n", "devices"), [(5, 8), (100, 3)])
def test_fewer_items_than_devices_and_a_part_of_the_devices(n, devices):
    mesh = jax.sharding.Mesh(np.array(jax.devices()[-devices:]), ["any"])
    wanted = [1 - dense.expected_loss(c, PLAIN[:, :n], "pear") for c in candidates(n)]
    assert jc.pear(candidates(n), PLAIN[:, :n], devices=mesh) == pytest.approx(wanted, abs=1e-12)


def test_draws_that_do_not_fit_are_scored_in_groups(monkeypatch):
    sizes, place = [], shards.Shards.__init__
    monkeypatch.setattr(shards.Shards, "__init__", lambda *a: sizes.append(a[2].m) or place(*a))
    got = jc.pear(PLAIN[0], subsampled(), devices=jax.devices(), memory_limit=8 * 280_000)
    assert got == pytest.approx(jc.pear(PLAIN[0], subsampled()), abs=1e-12)
    assert sum(sizes) == 41 > max(sizes)


@pytest.mark.parametrize(("loss", "draws"), [("pear", lambda: PLAIN), ("vi", subsampled)])
def test_the_search_is_as_good(loss, draws):
    draws = draws()
    fit = jc.estimate(draws, loss, devices=jax.devices())
    assert fit.converged
    assert fit.expected_loss == pytest.approx(jc.expected_loss(fit, draws, loss), abs=1e-12)
    assert fit.expected_loss <= jc.estimate(draws, loss).expected_loss + 1e-6
    again = jc.estimate(draws, loss, devices=jax.devices())
    assert (again.labels == fit.labels).all()


def test_what_is_not_sharded_runs_on_the_host_and_says_so():
    few, everywhere = PLAIN[:, :30], {"devices": jax.devices()}
    with pytest.warns(UserWarning, match="host's CPU.*'vi_lb' is not sharded"):
        assert jc.expected_loss(few[0], few, "vi_lb", **everywhere) == pytest.approx(
            dense.expected_loss(few[0], few, "vi_lb")
        )
    pairs = np.arange(20_000)[None] // 2
    with pytest.warns(UserWarning, match="host's CPU.*would be nearly empty"):
        assert jc.pear(pairs[0], pairs, **everywhere) == 1
