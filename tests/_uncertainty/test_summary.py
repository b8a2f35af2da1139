import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import jaxclust as jc
from jaxclust._runtime.errors import InputWarning
from jaxclust._uncertainty.items import gram
from jaxclust._uncertainty.items.clusters import block_means
from tests import dense


def dense_membership(labels, raw, weights):
    out = np.zeros((len(labels), labels.max() + 1))
    for weight, draw in zip(weights, raw, strict=True):
        for label in set(draw) - {-1}:
            shared = np.bincount(labels[draw == label], minlength=out.shape[1])
            out[draw == label] += weight * (shared == shared.max()) / (shared == shared.max()).sum()
    return out / (weights @ (raw >= 0))[:, None]


def pair_weights(raw, weights):
    """The weight of the draws that put each pair together, and of those that hold it."""
    held = np.einsum("m,mi,mj->ij", weights, raw >= 0, raw >= 0)
    return dense.psm(raw, weights, -1) * held, held


def mean_over(rows, columns, raw, weights, *, diagonal=False):
    mask = 1 if diagonal else 1 - np.eye(raw.shape[1])
    above, below = (rows.T @ (part * mask) @ columns for part in pair_weights(raw, weights))
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def one_hot(labels):
    return np.eye(labels.max() + 1)[labels]


def test_membership(case):
    expected = dense_membership(case.labels, case.raw, case.weights)
    assert_allclose(jc.membership(case.labels, case.draws), expected, atol=1e-13)


def test_items(case):
    shares = dense_membership(case.labels, case.raw, case.weights)
    items, own = jc.summarize(case.labels, case.draws).items, one_hot(case.labels) > 0
    others = np.where(own, 0, shares).round(10)
    assert_array_equal(items.item, np.arange(len(shares)))
    assert_array_equal(items.cluster, case.labels)
    assert "confidence" not in items
    assert_array_equal(items.runner_up, np.where(others.any(axis=1), others.argmax(axis=1), -1))
    assert_allclose(items.runner_up_membership, others.max(axis=1), atol=1e-9)


def test_support_is_that_of_a_best_matching_whatever_the_labels(case):
    """Matchings can tie, so the items are checked in total, and against switched labels."""
    most, rng = [], np.random.default_rng(0)
    for draw in case.raw:
        table = np.zeros((case.labels.max() + 1, draw.max() + 1))
        np.add.at(table, (case.labels[draw >= 0], draw[draw >= 0]), 1)
        most.append(table[linear_sum_assignment(table, maximize=True)].sum())
    support = jc.summarize(case.labels, case.draws).items.support
    assert support @ (case.weights @ (case.raw >= 0)) == pytest.approx(case.weights @ most)
    raw = [np.append(rng.permutation(draw.max() + 1), -1)[draw] for draw in case.raw]
    switched = jc.Draws(raw, weights=case.weights, missing=-1)
    assert_allclose(jc.summarize(case.labels, switched).items.support, support)


def test_the_halves_of_an_even_split_share_the_support():
    assert jc.summarize([0] * 4, [[0, 0, 1, 1]]).items.support.tolist() == [0.5] * 4


@pytest.mark.parametrize("absent", [0, 0.2])
def test_support_item_by_item(absent):
    rng = np.random.default_rng(0)
    labels, weights = np.arange(90) % 3, rng.random(12)
    raw = np.where(rng.random((12, 90)) < 0.2, rng.integers(5, size=(12, 90)), labels)
    raw[1:][rng.random((11, 90)) < absent] = -1
    switched = [np.append(rng.permutation(5), -1)[draw] for draw in raw]
    support = jc.summarize(labels, jc.Draws(switched, weights=weights, missing=-1)).items.support
    assert_allclose(support, weights @ (raw == labels) / (weights @ (raw >= 0)))


def test_a_split_lowers_support_and_an_improbable_clustering_is_warned_of():
    summary = jc.summarize([0] * 5, 99 * [[0, 0, 0, 1, 1]] + [[0] * 5])
    assert summary.items.support.tolist() == [1, 1, 1, 0.01, 0.01]
    assert "60% of the items, and 1% of the draws have 1 cluster." in summary.warnings[0]
    assert not jc.summarize([0] * 20, [[0] * 19 + [1]]).warnings  # a stray item is no fault


@pytest.mark.slow
def test_chains_that_are_stuck_apart_give_no_probabilities():
    planted = [np.arange(60) // 30] * 3 + [np.minimum(np.arange(60) // 15, 2)]
    rng = np.random.default_rng(0)
    chains = np.array(planted)[:, None].repeat(24, axis=1)
    chains = np.where(rng.random(chains.shape) < 0.03, rng.integers(2, size=chains.shape), chains)
    with pytest.warns(InputWarning) as caught:
        counts = jc.n_clusters_posterior(chains)
    assert caught[0].message.cause == "stuck_chains"
    assert np.isnan(counts.probability).all()
    assert counts.share == pytest.approx([0.75, 0.25])
    summary = jc.summarize(planted[0], chains)
    lowest = np.min([jc.summarize(planted[0], chain).items.support for chain in chains], axis=0)
    assert_allclose(summary.items.support, lowest)
    assert np.isnan(summary.n_clusters_posterior.probability).all()
    assert summary.warnings
    assert jc.bootstrap(planted[0], chains, n_resamples=2).warnings
    with pytest.warns(InputWarning):
        jc.membership(planted[0], chains)

    mixed = rng.permutation(chains.reshape(-1, 60)).reshape(chains.shape)
    for draws in (mixed, jc.Draws(chains, independent=True)):
        assert jc.n_clusters_posterior(draws).probability == pytest.approx([0.75, 0.25])
        assert not jc.summarize(planted[0], draws).warnings


def test_border_items_are_counted_apart_but_small_clusters_are_not():
    labels = np.repeat([0, 1, 2, 3], [28, 28, 2, 2])
    draws = 12 * [np.where(labels == 2, side, labels) for side in (0, 1)]
    summary = jc.summarize(labels, draws)
    assert summary.border == (2,)
    assert repr(summary).startswith("58 items in 3 clusters, and 2 border items")
    records = np.repeat(np.arange(26), [10] + [2] * 25)  # each pair is linked to another in turn
    linked = [np.where(records > 0, 1 + (records + shift) // 2, 0) for shift in (0, 1)]
    assert jc.summarize(records, 12 * linked).border == ()


def test_item_similarity(case):
    hot = one_hot(case.labels)
    expected = mean_over(np.eye(len(hot)), hot, case.raw, case.weights)
    expected[(hot > 0) & (hot.sum(axis=0) == 1)] = 1
    assert_allclose(jc.item_similarity(case.labels, case.draws), expected, atol=1e-12)


def test_cluster_similarity_and_cohesion(case):
    hot = one_hot(case.labels)
    expected = mean_over(hot, hot, case.raw, case.weights)
    expected[np.diag(hot.sum(axis=0) == 1)] = 1
    assert_allclose(jc.cluster_similarity(case.labels, case.draws), expected, atol=1e-13)
    clusters = jc.summarize(case.labels, case.draws).clusters
    assert_allclose(clusters.cohesion, expected.diagonal(), atol=1e-13)
    assert_array_equal(clusters.size, hot.sum(axis=0))


@pytest.mark.parametrize("entries", [1, 100, 2**22])
def test_block_means_in_any_parts(case, entries, monkeypatch):
    monkeypatch.setattr(gram, "_ENTRIES", entries)
    hot = one_hot(case.labels)
    expected = mean_over(hot, hot, case.raw, case.weights, diagonal=True)
    assert_allclose(block_means(case.labels, case.draws), expected, atol=1e-13)


def test_stability(case):
    expected = []
    for k in range(case.labels.max() + 1):
        best, weights = [], []
        for weight, draw in zip(case.weights, case.raw, strict=True):
            if (mine := (case.labels == k) & (draw >= 0)).any():
                others = (draw == label for label in set(draw) - {-1})
                best.append(max((mine & o).sum() / (mine | o).sum() for o in others))
                weights.append(weight)
        expected.append(np.average(best, weights=weights))
    assert_allclose(jc.summarize(case.labels, case.draws).clusters.stability, expected, atol=1e-13)


def test_n_clusters_posterior(case):
    counts = np.array([len(set(draw) - {-1}) for draw in case.raw])
    table = jc.n_clusters_posterior(case.draws)
    assert_array_equal(table.n_clusters, np.unique(counts))
    assert_allclose(table.probability, [case.weights[counts == k].sum() for k in table.n_clusters])


def test_many_blocks_of_items_give_what_one_gives():
    """Copies of each item change no membership, and spread the work over blocks and threads."""
    raw, copies = dense.noisy_draws(0, 20, 50, 4), 3001
    expected = dense_membership(raw[0], raw, np.full(20, 0.05))
    labels, wide = np.tile(raw[0], copies), jc.Draws(np.tile(raw.astype(np.int8), copies))
    assert_allclose(jc.membership(labels, wide), np.tile(expected, (copies, 1)), atol=1e-13)
    summary = jc.summarize(labels, wide)
    rivals = np.where(one_hot(raw[0]), 0, expected).max(axis=1)
    assert_allclose(summary.items.runner_up_membership, np.tile(rivals, copies))
    sizes, hot = np.bincount(labels), one_hot(raw[0])
    within = (hot.T @ dense.psm(raw) @ hot).diagonal() * copies**2
    assert_allclose(summary.clusters.cohesion, (within - sizes) / (sizes * (sizes - 1)))


def test_summarize_builds_nothing_of_n_by_k_and_the_rest_refuse_to():
    n = 200_000
    labels = np.arange(n) // 2
    draws = jc.Draws([labels, labels, labels, (np.arange(n) + 1) // 2])
    tracemalloc.start()
    items = jc.summarize(labels, draws).items
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert_allclose(items.runner_up_membership[1:-1], 0.125)
    assert_array_equal(items.runner_up[1:5], [1, 0, 2, 1])
    for function in (jc.membership, jc.item_similarity):
        with pytest.raises(MemoryError, match=r"200,000 x 100,000 array .* needs 160 GB"):
            function(labels, draws, memory_limit=1e9)
    with pytest.raises(MemoryError, match=r"100,000 x 100,000 array .* needs 80 GB"):
        jc.cluster_similarity(labels, draws, memory_limit=1e9)


def test_names_of_items_and_clusters_are_kept():
    draws = pd.DataFrame([[0, 0, 1, 1], [0, 0, 0, 1]], columns=list("abcd"))
    labels = pd.Series(["y", "y", "x", "x"], index=list("dcba"))
    frame = jc.summarize(labels, draws).items.to_pandas()
    assert frame["item"].tolist() == list("abcd")
    assert frame["cluster"].tolist() == list("xxyy")
    assert frame["support"].tolist() == [1, 1, 0.5, 1]
    assert frame["runner_up"].fillna("none").tolist() == ["none", "none", "x", "none"]


@pytest.mark.parametrize(
    ("labels", "runner_up"),
    [([1, 1, 7, 7], [-1, -1, 1, -1]), ([-1, -1, 0, 0], [None, None, -1, None])],
)
def test_no_runner_up_is_never_a_clusters_name(labels, runner_up):
    assert jc.summarize(labels, [[0, 0, 1, 1], [0, 0, 0, 1]]).items.runner_up.tolist() == runner_up


def test_bad_arguments():
    draws = [[0, 0, 1], [0, 1, 1]]
    with pytest.raises(ValueError, match="`labels` has 2 items but `draws` has 3"):
        jc.summarize([0, 1], draws)
    with pytest.raises(ValueError, match="`labels` must be one clustering"):
        jc.membership(draws, draws)
    with pytest.raises(ValueError, match="It comes first"):
        jc.summarize(jc.Draws(draws), [0, 0, 1])
    with pytest.raises(TypeError, match="the draws themselves"):
        jc.summarize([0, 0, 1], jc.psm(draws))


def test_an_item_may_be_named_like_a_method_of_a_similarity():
    frame = pytest.importorskip("pandas").DataFrame([[0, 0, 1]], columns=["dense", "b", "c"])
    assert jc.summarize([0, 0, 1], frame).items.item.tolist() == ["dense", "b", "c"]


@pytest.mark.parametrize("light", [1e-9, 1e-20, 1e-200])
def test_no_cut_off_depends_on_the_scale_of_the_weights(light):
    draws = jc.Draws([[0, -1, 1, 1], [0, 0, 1, 1]], weights=[1, light], missing=-1)
    assert_allclose(jc.item_similarity([0, 0, 1, 1], draws), one_hot(np.array([0, 0, 1, 1])))
    raw = [[0, 0, 1, 1, 2, 2, -1], [0, 0, 1, 1, 2, 2, 1], [0, 0, 1, 1, 2, 2, 2]]
    draws = jc.Draws(raw, weights=[1, light, 3 * light], missing=-1)
    last = jc.summarize([0, 0, 1, 1, 2, 2, 0], draws).items[-1]
    assert (last.runner_up, last.runner_up_membership) == (2, pytest.approx(0.75))
    draws = jc.Draws([[0, 0], [0, 1]], weights=[1, light])
    assert jc.credible_ball([0, 0], draws, level=1, hold_out=False).radius == 1


def test_an_exemplar_is_the_most_similar_to_its_cluster(case):
    hot, found = one_hot(case.labels), jc.exemplars(case.labels, case.draws)
    similarity = jc.item_similarity(case.labels, case.draws) * hot
    assert_array_equal(case.labels[found.item], found.cluster)
    assert_allclose(similarity[found.item, found.cluster], similarity.max(axis=0), atol=1e-11)
    assert_allclose(found.similarity, similarity.max(axis=0), atol=1e-11)


def test_vi_contributions(case):
    expected = np.zeros(len(case.labels))
    for draw, weight in zip(case.raw, case.weights, strict=True):
        a, b = (dense.together(each[draw >= 0]) for each in (case.labels, draw))
        expected[draw >= 0] += weight * np.log2(a.sum(1) * b.sum(1) / (a * b).sum(1) ** 2) / len(a)
    found = jc.vi_contributions(case.labels, case.draws)
    assert_allclose(found, expected, atol=1e-12)
    assert found.sum() == pytest.approx(jc.expected_loss(case.labels, case.draws, "vi"))
