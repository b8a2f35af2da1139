"""Tests that need 8 devices. `test_processes.py` runs them in a process that has so many."""

import jax
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._core.kernels.passes import kernels
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._runtime.devices import as_devices
from jaxclust._similarity import matmul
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


def test_each_device_counts_its_own_items_and_no_others(monkeypatch):
    seen, count = [], kernels.LOOPS.count

    def spy(length):
        return lambda tile: (
            seen.append((tile.labels.device.id, tile.shape[1])) or count(length)(tile)
        )

    monkeypatch.setitem(kernels.BY_PLATFORM, "cpu", kernels.LOOPS._replace(count=spy))
    passes = Passes(jc.Draws(PLAIN), as_devices(jax.devices()[::-1]))
    assert passes.count(np.zeros(N, int), 1).sum() == PLAIN.size
    assert sorted(seen) == list(enumerate([151] * 7 + [146]))


@pytest.mark.parametrize("method", ["anneal", "relax"])
def test_methods_of_one_device_use_the_first_that_is_named(method, monkeypatch):
    places, put = set(), jax.device_put

    def spy(tree, *args, **options):
        placed = put(tree, *args, **options)
        places.update(() if args else (leaf.device for leaf in jax.tree.leaves(placed)))
        return placed

    monkeypatch.setattr(jax, "device_put", spy)
    fit = jc.estimate(PLAIN[:, :40], method=method, effort="quick", devices=jax.devices()[5:7])
    assert places == {jax.devices()[5]}
    assert str(jax.devices()[5]) in fit.devices


def test_linkage_makes_its_similarities_on_the_devices(monkeypatch):
    places, count = set(), matmul.count_together

    def spy(width, left, *rest):
        places.add(left.device)
        return count(width, left, *rest)

    monkeypatch.setattr(matmul, "count_together", spy)
    fit = jc.estimate(PLAIN[:, :40], method="average", devices=jax.devices()[5:7])
    assert places == set(jax.devices()[5:7])
    assert (fit.labels == jc.estimate(PLAIN[:, :40], method="average").labels).all()


def test_chains_are_dealt_out_and_give_the_same_draws(monkeypatch):
    data, places, get = np.random.default_rng(0).normal(size=(12, 1)), set(), jax.device_get

    def spy(tree):
        places.update(leaf.device for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
        return get(tree)

    monkeypatch.setattr(jax, "device_get", spy)
    options = {"family": jc.models.Spherical(), "n_chains": 2, "n_draws": 3, "burn_in": 2}
    dealt = jc.models.sample(data, devices=jax.devices()[:2], **options)
    assert places == set(jax.devices()[:2])
    assert (dealt.labels == jc.models.sample(data, **options).labels).all()


def test_the_psm_is_the_same():
    for draws in (PLAIN[:, :600], subsampled().select(slice(9))):
        here, there = jc.psm(draws), jc.psm(draws, devices=jax.devices()[2:4])
        assert there.block(slice(20)) == pytest.approx(here.block(slice(20)), abs=1e-13)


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


@pytest.mark.parametrize(("loss", "gaps"), [("pear", False), ("vi", True)])
def test_the_search_gives_the_labels_of_one_cpu(loss, gaps):
    labels = jc.simulate_draws(n_draws=150, n_items=8000, n_clusters=5)[0]
    labels[gaps & (np.random.default_rng(0).random(labels.shape) < 0.2)] = -1
    draws = jc.Draws(labels, missing=-1)
    fit, alone = (
        jc.estimate(draws, loss, devices=d, effort="quick") for d in (jax.devices(), None)
    )
    assert fit.converged
    assert (fit.labels == alone.labels).all()
    assert (fit.devices, len(alone.devices)) == (tuple(map(str, jax.devices())), 1)


def test_what_does_not_suit_the_devices_runs_on_the_host_and_says_so():
    few, everywhere = PLAIN[:, :30], {"devices": jax.devices()}
    assert jc.estimate(few, **everywhere).devices == (str(jax.devices()[0]),)
    with pytest.warns(UserWarning, match="host's CPU.*'vi_lb' is not one of tables"):
        assert jc.expected_loss(few[0], few, "vi_lb", **everywhere) == pytest.approx(
            dense.expected_loss(few[0], few, "vi_lb")
        )
    pairs = np.arange(20_000)[None] // 2
    with pytest.warns(UserWarning, match="host's CPU.*would be nearly empty"):
        assert jc.pear(pairs[0], pairs, **everywhere) == 1
