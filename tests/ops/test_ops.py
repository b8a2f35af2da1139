import itertools
import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.metrics.cluster import contingency_matrix

import jaxclust as jc
from jaxclust import ops
from jaxclust.ops import _soft
from tests import dense

pytestmark = pytest.mark.slow

LABELS = dense.noisy_draws(0, 19, 30, 4, noise=0.4)
WEIGHTS = np.random.default_rng(1).random(19)
COUNTS = {"n_clusters": 5, "n_labels": 4}
LOSSES = ["pear", "pear_psm", "binder", "vi"]


def soft_losses(memberships, draws, **options):
    criteria = ops.soft_pear, ops.soft_pear_psm, ops.soft_binder, ops.soft_vi
    values = jnp.stack([criterion(memberships, draws, **options) for criterion in criteria])
    return values.at[:2].set(1 - values[:2])


@jax.jit
def everything(labels, draws, weights):
    hard = [f(labels, draws, weights=weights, **COUNTS) for f in (ops.pear, ops.pear_psm)]
    soft = soft_losses(jax.nn.one_hot(labels, 5), draws, n_labels=4, weights=weights)
    return jnp.concatenate([1 - jnp.stack(hard), soft])


def exact(labels, draws, weights):
    draws = jc.Draws(draws, weights=weights)
    return [jc.expected_loss(labels, draws, loss) for loss in LOSSES[:2] + LOSSES]


def test_100_000_items_inside_a_jit_with_x64_off():
    n, weights = 100_000, WEIGHTS[:4]
    items, noisy = np.arange(n), dense.noisy_draws(2, 5, n, 4)
    nearly_one = np.array([items < k for k in (1, 2, 3, 5, 8)], int)
    crossed = np.array([items % 2, *[items // (n // 2)] * 4])
    for labels, *draws in (noisy, nearly_one, crossed):
        got = everything(labels, np.array(draws), weights)
        assert got.dtype == jnp.float32
        np.testing.assert_allclose(got, exact(labels, draws, weights), rtol=0, atol=2e-6)
    index = jax.jit(partial(ops.adjusted_rand, **COUNTS))(*crossed[:2])
    assert index == pytest.approx(-1 / 99_998, abs=2e-7)
    table = jax.jit(partial(ops.tables, **COUNTS))(noisy[0], noisy[1:])
    assert table.dtype == jnp.int32
    assert (table[1, :4] == contingency_matrix(noisy[0], noisy[2])).all()
    block = jax.jit(ops.psm_block)(noisy[:, :3], noisy)
    np.testing.assert_allclose(block, jc.psm(noisy).block(slice(3)), rtol=0, atol=2e-7)


def test_soft_criteria_keep_their_digits_at_100_000_items():
    draws = dense.noisy_draws(3, 4, 100_000, 4)
    memberships = 0.3 * np.eye(5)[draws[0]] + 0.7 / 5
    losses = jax.jit(partial(soft_losses, n_labels=4))
    with jax.enable_x64(True):
        want = np.asarray(losses(memberships, draws))
    assert want.dtype == np.float64
    np.testing.assert_allclose(losses(memberships, draws), want, rtol=0, atol=2e-5)


def test_vmap_in_float64_and_trivial_partitions():
    candidates = np.vstack([LABELS[:2], np.zeros(30, int)])
    with jax.enable_x64(True):
        for draws in (LABELS, 0 * LABELS):
            got = jax.vmap(everything, (0, None, None))(candidates, draws, WEIGHTS)
            want = [exact(c, draws, WEIGHTS) for c in candidates]
            np.testing.assert_allclose(np.asarray(got), want, rtol=0, atol=1e-12)
    assert everything(np.arange(3), np.arange(3)[None], None).tolist() == [0] * 6


def test_absent_items_are_left_out():
    labels, draws = LABELS[0].copy(), LABELS.copy()
    labels[:2], draws[:, 2:5] = -1, -1
    want = exact(labels[5:], draws[:, 5:], WEIGHTS)
    np.testing.assert_allclose(everything(labels, draws, WEIGHTS), want, rtol=0, atol=2e-6)


def test_a_draw_of_under_two_items_has_no_say_and_a_negative_weight_gives_nan():
    draws = LABELS.copy()
    draws[-1], draws[-2, 1:] = -1, -1
    want = exact(LABELS[0], draws[:-2], WEIGHTS[:-2])
    np.testing.assert_allclose(everything(LABELS[0], draws, WEIGHTS), want, rtol=0, atol=2e-6)
    assert np.isnan(everything(LABELS[0], LABELS, WEIGHTS - 0.2)).all()


@pytest.mark.parametrize("stray", [4, -2, 2**31 - 1])
def test_any_other_label_out_of_range_gives_nan(stray):
    draws = LABELS.copy()
    draws[3, 7] = stray
    assert np.isnan(everything(LABELS[0], draws, WEIGHTS)).all()
    assert (np.asarray(ops.tables(LABELS[0], draws, **COUNTS)) == -1).all()
    assert np.isnan(ops.adjusted_rand(draws[3], LABELS[3], n_clusters=4, n_labels=4))
    assert np.isnan(ops.psm_block(draws, LABELS)).all() == (stray < 0)


def test_narrow_labels_do_not_overflow():
    labels = np.array([127, 126, -1], np.int8)
    table = np.asarray(ops.tables(labels, labels[None], n_clusters=300, n_labels=128))[0]
    assert np.argwhere(table).tolist() == [[126, 126], [127, 127]]


def test_psm_block_with_weights_and_absent_items():
    draws = np.where(np.random.default_rng(4).random(LABELS.shape) < 0.7, -1, LABELS)
    want = dense.psm(draws, WEIGHTS, -1)[:7]
    np.testing.assert_allclose(ops.psm_block(draws[:, :7], draws, weights=WEIGHTS), want, atol=1e-6)


def test_soft_binder_is_the_expected_loss_of_independent_picks():
    memberships, draws = np.random.default_rng(5).dirichlet([1, 1, 1], 5), LABELS[:, :5]
    picks = np.array(list(itertools.product(range(3), repeat=5)))
    chances, costs = memberships[np.arange(5), picks].prod(axis=1), {"split_cost": 2.0}
    want = chances @ jc.expected_loss(picks, draws, jc.Binder(**costs))
    got = jax.jit(partial(ops.soft_binder, n_labels=4))(memberships, draws, **costs)
    assert got == pytest.approx(want, abs=1e-6)


def test_gradients_are_finite_at_corners_and_right_inside():
    losses = jax.jit(partial(soft_losses, n_labels=6))
    slopes = jax.jit(jax.jacrev(losses))
    for labels, draws in itertools.product((LABELS[0], 0 * LABELS[0]), (LABELS, 0 * LABELS)):
        assert np.isfinite(slopes(np.eye(5)[labels], draws)).all()  # with empty clusters
    rng = np.random.default_rng(6)
    inside, step = rng.dirichlet(np.ones(5), 30), 1e-6 * rng.normal(size=(30, 5))
    with jax.enable_x64(True):
        ahead, behind = (np.asarray(losses(inside + s, LABELS)) for s in (step, -step))
    predicted = (np.asarray(slopes(inside, LABELS)) * step).sum(axis=(1, 2))
    np.testing.assert_allclose(predicted, (ahead - behind) / 2, rtol=1e-3)


SHARDED = """
import jax, numpy as np
from jax.sharding import Mesh, PartitionSpec as P
from jaxclust import ops

draws = np.random.default_rng(0).integers(3, size=(5, 61))
draws[:, :40] = draws[0, :40]
padded = np.pad(draws, [(0, 0), (0, 3)], constant_values=-1)

def run(draws, some, axis_name=None):
    shared = dict(n_labels=3, axis_name=axis_name)
    hard = ops.pear(draws[0], draws, n_clusters=3, **shared)
    soft = lambda q: ops.soft_pear(q, draws, **shared) + ops.soft_vi(q, draws, **shared)
    value, slope = jax.value_and_grad(soft)(0.9 * jax.nn.one_hot(draws[0], 3) + 0.1 / 3)
    return hard, value, slope, ops.psm_block(draws, some)

mesh = Mesh(np.array(jax.devices()), ["items"])
assert mesh.size == 8
specs = dict(in_specs=(P(None, "items"), P()), out_specs=(P(), P(), P("items"), P("items")))
sharded = jax.shard_map(lambda *a: run(*a, "items"), mesh=mesh, **specs)
for got, want in zip(jax.jit(sharded)(padded, draws[:, :4]), jax.jit(run)(draws, draws[:, :4])):
    np.testing.assert_allclose(np.asarray(got)[:61] if got.ndim else got, want, atol=1e-6)
"""


def test_shard_map_over_items_that_do_not_divide_evenly():
    settings = {"JAX_NUM_CPU_DEVICES": "8", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED], env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_lowers_for_accelerators():
    def run(labels, draws):
        return everything(labels, draws, None), ops.psm_block(draws, draws)

    exported = jax.export.export(jax.jit(run), platforms=["cuda", "tpu"])(LABELS[0], LABELS)
    assert [out.shape for out in exported.out_avals] == [(6,), (30, 30)]


def test_soft_tables_on_an_accelerator_are_the_same_and_use_no_scatter(monkeypatch):
    draws = np.where(np.eye(3, 4099), -1, dense.noisy_draws(7, 3, 4099, 4))  # in three runs
    memberships = np.random.default_rng(7).dirichlet(np.ones(5), 4099).astype(np.float32)
    slopes = jax.jit(jax.grad(partial(ops.soft_pear, n_labels=4)))
    for_gpu = jax.export.export(slopes, platforms=["cuda"])(memberships, draws).mlir_module()
    assert "stablehlo.scatter" not in for_gpu
    want = _soft._add_up(memberships, draws, 4)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
    np.testing.assert_allclose(_soft._add_up.__wrapped__(memberships, draws, 4), want, rtol=1e-5)


def test_bad_input_is_refused_with_the_cause():
    pear = partial(ops.pear, **COUNTS)
    for call, message in [
        (lambda: pear([0.5, 1], [[0, 1]]), "`labels` must hold integers"),
        (lambda: pear([0, 1], [0, 1]), r"`draws` must have shape \(M, n\)"),
        (lambda: pear([0, 1], [[0, 1, 2]]), "2 items but `draws` has 3"),
        (lambda: pear([0, 1], jc.Draws([[0, 1]])), r"\.labels"),
        (lambda: pear(np.array([1, 2**32 + 1]), [[0, 1]]), "beyond 32 bits"),
        (lambda: pear([0, 1], [[0, 1]], n_labels=0), "`n_labels`"),
        (lambda: pear([0, 1], [[0, 1]], n_labels=2**30), "too many cells"),
        (lambda: pear([0, 1], [[0, 1]], weights=[1, 2]), r"`weights` must have shape \(1,\)"),
        (lambda: jax.jit(ops.pear)(LABELS[0], LABELS, **COUNTS), "must be static"),
        (lambda: ops.soft_vi([0, 1], [[0, 1]], n_labels=2), "one_hot"),
        (lambda: ops.psm_block(LABELS[:2], LABELS), "2 draws but `cols` has 19"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
