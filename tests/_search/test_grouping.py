"""What an `Estimate` says of its own clusters, and of how far its proof goes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._runtime.errors import InputError
from jaxclust._search.grouping import groups_supported


def cuts_of_a_cloud(rng, m=200, n=120):
    """Each draw cuts one round cloud somewhere else, as a mixture does that finds no groups."""
    points, angles = rng.normal(size=(n, 2)), rng.uniform(0, 2 * np.pi, m)
    along = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ points.T
    return (along + rng.normal(size=(m, n)) > rng.uniform(0, 3, (m, 1))).astype(int)


def noisy(labels, rng, share, m=200):
    strays = rng.integers(labels.max() + 1, size=(m, len(labels)))
    return np.where(rng.random(strays.shape) < share, strays, labels)


@pytest.mark.parametrize("seed", range(3))
def test_draws_that_agree_on_no_group_support_none(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for draws in (cuts_of_a_cloud(rng), rng.integers(3, size=(200, 120))):
        fit = jc.estimate(draws, effort="quick")
        assert fit.n_clusters > 1  # PEAR is still maximised
        fit.save(tmp_path / "fit.npz")
        assert fit.groups_supported is jc.Estimate.load(tmp_path / "fit.npz").groups_supported
        assert fit.groups_supported is False
        assert "support no grouping" in repr(fit)


def test_faint_small_and_merely_likely_groups_are_supported():
    rng, halves = np.random.default_rng(0), np.repeat([0, 1], 500)
    assert groups_supported(halves, jc.Draws(noisy(halves, rng, 0.7)))
    rare = np.hstack([cuts_of_a_cloud(rng, n=995), np.full((200, 5), 2)])
    assert groups_supported(np.repeat([0, 1, 2], [600, 395, 5]), jc.Draws(rare))
    for share, expected in ((0.7, True), (0.3, False)):
        draws = jc.Draws([halves, 0 * halves], weights=[share, 1 - share])
        assert groups_supported(halves, draws) is expected


def test_absent_items_and_many_labels_do_not_hide_groups():
    rng, pairs = np.random.default_rng(0), np.arange(2000) // 2
    draws = np.where(rng.random((50, 2000)) < 0.3, -1, pairs[::-1])
    assert groups_supported(pairs, jc.Draws(draws, missing=-1))


def test_a_single_draw_supports_its_own_groups():
    draw = np.random.default_rng(0).integers(4, size=(1, 3000))
    assert groups_supported(draw[0], jc.Draws(draw))


def test_one_cluster_is_not_tested():
    assert jc.estimate([[0] * 12] * 3, "vi").groups_supported is None


def test_a_proof_names_the_limit_that_it_holds_under():
    draws = [[0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]]
    capped, free = (jc.estimate(draws, "binder", max_clusters=k) for k in ("draws", None))
    assert capped.expected_loss > free.expected_loss
    assert (capped.optimal, capped.proven_up_to, free.proven_up_to) == (True, 2, None)
    assert "at most 2 clusters" in repr(capped)
    assert "at most" not in repr(free)


@pytest.mark.parametrize(
    "fixed", [[np.nan, 5, 5, 7], [None, "a", "a", "b"], [np.nan, "a", "a", "b"], [-1, 5, 5, 7]]
)
def test_a_gap_in_fixed_is_a_free_item(fixed):
    fit = jc.estimate([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], fixed=fixed)
    assert (fit.labels.tolist(), fit.options["fixed"]) == ([0, 0, 0, 1], 3)


@pytest.mark.parametrize(
    "call",
    [jc.estimate, lambda z: jc.expected_loss([0, 1], z), lambda z: jc.pear(z[0], [[0, 1]])],
)
def test_a_tracer_is_sent_to_ops(call):
    with pytest.raises(InputError, match=r"jaxclust\.ops\.") as raised:
        jax.jit(call)(jnp.zeros((3, 2), jnp.int32))
    assert raised.value.cause == "tracer"
