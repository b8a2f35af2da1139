from itertools import permutations

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._uncertainty.relabelling import allocations
from tests import dense
from tests.faults import refused


def switched(seed=0, m=30, n=60, k=4, noise=0.3):
    """Draws around a truth, before and after each has its labels permuted."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(k), np.diff((n * np.linspace(0, 1, k + 1) ** 0.6).astype(int)))
    plain = np.where(rng.random((m, n)) < noise, rng.integers(k, size=(m, n)), truth)
    switches = rng.permuted(np.tile(np.arange(k), (m, 1)), axis=1)
    return truth, plain, switches, np.take_along_axis(switches, plain, axis=1)


@pytest.mark.parametrize("labels_in_block", [1, 7 * 60, 2**22])
def test_switching_is_undone(monkeypatch, labels_in_block):
    monkeypatch.setattr(allocations, "LABELS", labels_in_block)
    truth, plain, switches, draws = switched()
    found = jc.relabel(10 * draws + 3)
    assert (found.draws == plain).all()
    assert (found.permutations == 10 * switches + 3).all()
    assert (found.labels == truth).all()
    np.testing.assert_allclose(found.probabilities, np.eye(4)[plain].mean(axis=0), atol=1e-14)


def test_no_permutation_of_one_draw_gains_under_weights_and_absent_items():
    rng = np.random.default_rng(0)
    labels, weights = switched(noise=0.8)[3], rng.random(30)
    labels[rng.random(labels.shape) < 0.1] = -1
    found = jc.relabel(jc.Draws(labels, weights=weights, missing=-1))
    assert ((found.draws < 0) == (labels < 0)).all()
    counts = np.tensordot(weights, np.eye(5)[found.draws][..., :4], 1)
    np.testing.assert_allclose(found.probabilities, counts / counts.sum(axis=1, keepdims=True))

    def cost(draw, order):
        chances = found.probabilities[draw >= 0, np.array(order)[draw[draw >= 0]]]
        return -np.log(chances).sum() if chances.all() else np.inf

    costs = np.array([[cost(draw, p) for p in permutations(range(4))] for draw in found.draws])
    assert (costs[:, 0] <= costs.min(axis=1) + 1e-9).all()
    assert found.log_loss == pytest.approx(np.average(costs[:, 0], weights=weights))


def test_more_starts_escape_a_symmetric_fixed_point():
    draws = [[0, 0, 1], [1, 1, 0]]
    assert jc.relabel(draws, n_starts=1).log_loss == pytest.approx(3 * np.log(2))
    assert jc.relabel(draws).log_loss == 0


def test_the_most_common_count_goes_by_weight():
    labels = [[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 2]]
    for weights, k in [([1, 1, 1, 1], 2), ([1, 1, 1, 3], 3)]:
        found = jc.relabel(jc.Draws(labels, weights=weights))
        assert (found.probabilities.shape, found.index.tolist()) == ((3, k), [0, 1, 2, 3])


def test_labels_from_one_with_spare_components_give_the_right_means_or_an_error():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [36, 24])
    slots = rng.permuted(np.tile(np.arange(4), (30, 1)), axis=1)
    z = 1 + slots[:, truth]
    z[::3, 0] = 1 + slots[::3, 2]  # a third of the draws have a cluster of one item too
    z[1::3, :2] = 1 + slots[1::3, 2:]
    means = np.zeros((30, 5))
    np.put_along_axis(means, slots[:, :2], [-5, 5], axis=1)
    found = jc.relabel(z)
    assert found.apply(means[:, :4])[:, :2].tolist() == 30 * [[-5, 5]]
    assert found.apply(means, first_label=1)[:, :2].tolist() == 30 * [[-5, 5]]
    with refused("first_label_in_doubt"):
        found.apply(means)
    with refused("axis_of_items"):
        found.apply({"mean": means[:, :4], "z": z})
    with refused("unequal_components"):
        found.apply({"mean": means[:, :4], "slope": means})


def test_alignment_to_an_estimate_keeps_every_draw_and_maximises_agreement():
    draws = np.concatenate([dense.noisy_draws(k, 10, 60, k, 0.5) for k in (2, 3, 5)])
    to = dense.noisy_draws(3, 1, 60, 3, 0)[0]
    found = jc.relabel(draws, to=to)
    np.testing.assert_allclose((found.draws == to).mean(axis=1), jc.matching_index(to, draws))
    assert (np.take_along_axis(found.permutations, found.draws.astype(int), 1) == draws).all()
    assert (found.occupied == np.eye(5)[found.draws].any(axis=1)).all()
    assert (found.permutations[~found.occupied] == -1).all()
    np.testing.assert_allclose(found.probabilities, np.eye(5)[found.draws].mean(axis=0)[:, :3])
    assert ((found.draws == 3).sum(axis=1) >= (found.draws == 4).sum(axis=1)).all()


def test_text_labels_come_back_as_they_were():
    found = jc.relabel([["b", "b", "a"], ["x", "x", "x"]], to=[0, 0, 1])
    assert found.permutations.tolist() == [["b", "a"], ["x", ""]]
    with refused("text_labels"):
        found.apply(np.zeros((2, 2)))


def test_parameters_follow_their_labels_through_chains_burn_in_and_empty_components():
    _, _, switches, labels = switched()
    rng = np.random.default_rng(1)
    component = rng.permuted(np.tile(np.arange(6), (30, 1)), axis=1)  # two of six are empty
    means, true = np.full((30, 6, 2), 99.0), rng.normal(size=(30, 4, 2))
    means[np.arange(30)[:, None], np.take_along_axis(component, switches, 1)] = true
    from_one = 1 + np.take_along_axis(component, labels, 1).reshape(2, 15, 60)
    found = jc.relabel(jc.Draws(from_one, burn_in=3, thin=2))
    moved = found.apply({"mean": means.reshape(2, 15, 6, 2)}, axis=2, first_label=1)
    assert (moved["mean"] == true.reshape(2, 15, 4, 2)[:, 3::2].reshape(-1, 4, 2)).all()
    with refused("parameters_shape"):
        found.apply(means.reshape(2, 15, 6, 2))
    with refused("labels_beyond_components"):
        found.apply(means, first_label=0)


def test_a_cluster_that_a_draw_lacks_has_no_parameters():
    moved = jc.relabel([[1, 1, 0], [0, 0, 0]], to=[0, 0, 1]).apply([[3, 4], [5, 6]])
    np.testing.assert_array_equal(moved, [[4, 3], [5, np.nan]])


def test_refusals():
    with pytest.raises(ValueError, match="`to` has 2 items but `draws` has 3"):
        jc.relabel([[0, 0, 1]], to=[0, 1])
    with pytest.raises(MemoryError, match="Relabelling 1 draws of 3 items"):
        jc.relabel([[0, 0, 1]], memory_limit=100)
