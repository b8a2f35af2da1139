import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxclust as jc
from jaxclust import ops
from jaxclust.ops import _counting
from jaxclust.ops._descent import begin, descend
from jaxclust.ops._landscape import as_landscape
from tests import dense
from tests.faults import refused

pytestmark = pytest.mark.slow

BOUNDS = {"n_clusters": 4, "n_labels": 4}


def jaccard(joint, candidate, draw, n, smoothing):
    return 1 - (joint + smoothing) / (candidate + draw - joint + smoothing)


OWN = jc.Loss(jaccard, family="pairs", average="sums", parameters={"smoothing": 1})


def problem(seed, m=12, n=8, noise=0.5):
    """Draws and their weights. Every second problem has absent items."""
    rng, draws = np.random.default_rng(seed), dense.noisy_draws(seed, m, n, 4, noise)
    draws[1:, 2:][rng.random((m - 1, n - 2)) < 0.2 * (seed % 2)] = -1
    return draws, rng.random(m).astype(np.float32)


def exact(labels, draws, weights, loss):
    if loss is OWN:  # which the host takes only of whole draws
        pairs = np.triu(np.ones((draws.shape[1],) * 2), 1)
        held = pairs * ((draws[:, :, None] >= 0) & (draws[:, None] >= 0))
        theirs = held * (draws[:, :, None] == draws[:, None])
        ours = labels[..., :, None] == labels[..., None, :]
        held, theirs = (np.average(x, axis=0, weights=weights) for x in (held, theirs))
        sums = [(ours * x).sum(axis=(-2, -1)) for x in (theirs, held)]
        return jaccard(*sums, theirs.sum(), None, 1)
    return jc.expected_loss(labels, jc.Draws(draws, weights=weights, missing=-1), loss)


@pytest.mark.parametrize("loss", ["pear", "nid", OWN], ids=str)
def test_expected_loss_and_move_gains_are_those_of_the_definition(loss):
    draws, weights = problem(1)
    labels = np.array([0, 0, 1, 1, 1, 2, 0, 1])

    def plain(labels):
        if loss is OWN:
            return exact(labels, draws, weights, loss)
        return dense.expected_loss(labels, draws, loss, weights, -1)

    moved = [[plain(np.where(np.arange(8) == i, k, labels)) for k in range(4)] for i in range(8)]
    options = {"loss": loss, "weights": weights, **BOUNDS}
    assert ops.expected_loss(labels, draws, **options) == pytest.approx(plain(labels), abs=1e-7)
    gains = ops.move_gains(labels, draws, **options)
    np.testing.assert_allclose(gains, plain(labels) - np.array(moved), atol=1e-7)
    for function in (ops.expected_loss, ops.move_gains):
        assert np.isnan(function(labels + 2, draws, **options)).all()
        assert np.isnan(function(labels, draws, **options | {"weights": weights - 0.5})).all()
    draws[0, 1:], weights[0] = -1, 0
    without = ops.expected_loss(labels, draws, **options)
    assert (
        ops.expected_loss(labels, draws, **options | {"weights": weights + (weights == 0)})
        == without
    )


@pytest.mark.parametrize("loss", ["pear", "vi", OWN], ids=str)
def test_vmap_finds_what_brute_force_does(loss):
    draws, weights = map(np.array, zip(*map(problem, range(30)), strict=True))
    draws[0], draws[2] = 0, np.minimum(draws[2], 0)  # where PEAR is 0/0
    draws[4, 0, 0], caps = 4, 4 - np.arange(30) % 3
    found = jax.vmap(
        lambda d, w, cap: ops.greedy(d, loss=loss, weights=w, max_clusters=cap, **BOUNDS)
    )(draws, weights, caps)
    for at, (labels, value, _, converged) in enumerate(zip(*map(np.asarray, found), strict=True)):
        if at == 4:  # it has a label out of range
            assert (labels.tolist(), np.isnan(value), converged) == ([-1] * 8, True, False)
            continue
        least = exact(dense.partitions(8, caps[at]), draws[at], weights[at], loss).min()
        assert value == pytest.approx(least, abs=1e-6), at
        assert value == pytest.approx(exact(labels, draws[at], weights[at], loss), abs=1e-6)
        assert converged
        assert (np.diff(np.bincount(labels)) <= 0).all()


def test_a_start_is_never_made_worse_and_is_merged_and_split_under_scan():
    truth = np.repeat([0, 1, 2], [30, 20, 10])
    draws = np.pad(np.tile(truth, (5, 1)), [(0, 0), (0, 4)], constant_values=-1)
    wrong = np.repeat([0, 3, 1, -1], [15, 15, 30, 4])  # no one item gains by leaving cluster 1

    def search(_, rounds):
        only = {"n_starts": 0, "patience": 0, "max_rounds": rounds}
        return None, ops.greedy(draws, loss="vi", start=wrong, **only, **BOUNDS)

    found = jax.lax.scan(search, None, jnp.arange(12))[1]
    assert np.isfinite(found.expected_loss).all()
    assert (np.diff(found.expected_loss) <= 0).all()
    assert (found.n_rounds <= np.arange(12)).all()
    assert (found.converged[0], found.converged[-1]) == (False, True)
    assert found.labels[-1].tolist() == [*truth, -1, -1, -1, -1]


def test_past_65_537_items_each_round_falls_and_no_move_is_left():
    draws = dense.noisy_draws(5, 13, 100_003, 3, noise=0.7).astype(np.int8)  # no block divides it
    landscape = as_landscape(draws, "pear", **BOUNDS)
    state, losses = begin(landscape, draws[0].astype(np.int32)), []
    while not state.converged:
        state = descend(landscape, state, 1)
        losses.append(np.asarray(state.loss, np.float64).sum())
    assert (np.diff(losses) <= 0).all()
    assert losses[-1] == pytest.approx(jc.expected_loss(np.asarray(state.labels), draws), abs=1e-13)
    assert ops.move_gains(state.labels, draws, **BOUNDS).max() < 1e-10


@pytest.mark.parametrize("block", [1, 3, 7, 8])
def test_blocks_cover_every_row_once(block, monkeypatch):
    monkeypatch.setattr(_counting, "BLOCK", block)
    rows = _counting.in_blocks(lambda start, count: start + jnp.arange(count), 7, 1)
    assert rows.tolist() == list(range(7))


def test_a_million_items_lower_for_a_gpu_and_take_no_n_by_k_array():
    draws = jax.ShapeDtypeStruct((500, 10**6), np.int8)
    search = jax.jit(partial(ops.greedy, loss="vi", n_clusters=128, n_labels=8))
    assert "callback" not in jax.export.export(search, platforms=["cuda"])(draws).mlir_module()
    assert search.lower(draws).compile().memory_analysis().temp_size_in_bytes < 128 * 10**6


SHARDED = """
import jax, numpy as np
from jax.sharding import Mesh, PartitionSpec as P
from jaxclust import ops
from tests import dense

draws = np.pad(dense.noisy_draws(0, 9, 61, 4, 0.6), [(0, 0), (0, 3)], constant_values=-1)

def run(draws, axis_name=None):
    options = dict(loss="vi", n_clusters=6, n_labels=4, axis_name=axis_name)
    found = ops.greedy(draws, **options)
    scores = (f(found.labels, draws, **options) for f in (ops.move_gains, ops.expected_loss))
    return found.labels, *scores, found.expected_loss, found.converged

mesh = Mesh(np.array(jax.devices()), ["items"])
specs = dict(in_specs=P(None, "items"), out_specs=(P("items"), P("items"), P(), P(), P()))
sharded = jax.jit(jax.shard_map(lambda d: run(d, "items"), mesh=mesh, **specs))(draws)
with jax.enable_x64(True):
    for got, want in zip(sharded, jax.jit(run)(draws)):
        np.testing.assert_allclose(got, want, atol=1e-6)
assert mesh.size == 2 and sharded[-1]
"""


def test_shards_with_x64_off_give_what_one_device_gives_with_it_on():
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED], env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_bad_arguments_are_refused():
    search = partial(ops.greedy, [[0, 1]], **BOUNDS)
    with refused("loss_needs_psm", ("loss", "vi_lb")):
        search(loss="vi_lb")
    for name in ("n_starts", "patience", "max_rounds", "max_clusters"):
        with pytest.raises(ValueError, match=name):
            search(**{name: -1})
    with pytest.raises(ValueError, match="`start` has 3 items"):
        search(start=[0, 0, 1])
