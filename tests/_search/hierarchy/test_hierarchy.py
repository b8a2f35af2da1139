import numpy as np
import pytest
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

import jaxclust as jc
from jaxclust._draws import first_seen
from jaxclust._losses import as_loss
from jaxclust._search.hierarchy import Tree, cut_losses, cuts, link, neighbours, subtrees
from tests import dense

DRAWS = dense.noisy_draws(0, 40, 30, 4, noise=0.5)
WEIGHTS = np.random.default_rng(1).random(40)  # so that no two distances tie
HOLES = np.where(np.random.default_rng(2).random(DRAWS.shape) < 0.2, -1, DRAWS)


def scipy_linkage(psm, method):
    return linkage(squareform(1 - psm, checks=False), method)


def all_cuts(tree):
    return np.array([tree.cut(k + 1) for k in range(tree.n_items)])


@pytest.mark.parametrize("method", ["average", "complete"])
def test_cuts_are_scipys(method):
    tree = link(jc.psm(jc.Draws(DRAWS, weights=WEIGHTS)), method)
    expected = scipy_linkage(dense.psm(DRAWS, WEIGHTS), method)
    np.testing.assert_allclose(tree.heights, expected[:, 2], atol=1e-12)
    assert all_cuts(tree).tolist() == [first_seen(c).tolist() for c in cut_tree(expected).T[::-1]]


@pytest.mark.parametrize("kept_bytes", [1, 2**28])
@pytest.mark.parametrize("source", ["draws", "absent", "matrix"])
def test_average_linkage_without_the_matrix_is_scipys(monkeypatch, kept_bytes, source):
    monkeypatch.setattr(neighbours, "KEPT_BYTES", kept_bytes)
    labels = dense.noisy_draws(3, 40, 150, 20, noise=0.6)
    if source == "absent":
        labels[np.random.default_rng(0).random(labels.shape) < 0.2] = -1
    psm = dense.psm(labels, WEIGHTS, -1)
    draws = jc.Draws(labels, weights=WEIGHTS, missing=-1)
    similarity = jc.Similarity.from_matrix(psm) if source == "matrix" else jc.psm(draws)
    found, expected = neighbours.average_linkage(similarity, int), scipy_linkage(psm, "average")
    np.testing.assert_allclose(found[:, 2:], expected[:, 2:], atol=1e-12)
    assert (all_cuts(Tree(found)) == all_cuts(Tree(expected))).all()


@pytest.mark.parametrize(
    "draws", [DRAWS[:3], [[0] * 9], [list(range(9))], [[0, 1, 0, 2, 1, 3, 0]], [[0, 1]]]
)
def test_with_ties_each_merge_still_joins_two_closest_clusters(draws):
    psm = dense.psm(draws)
    tree = Tree(neighbours.average_linkage(jc.psm(draws), int))
    for height, labels, after in zip(
        tree.heights[::-1], all_cuts(tree)[1:], all_cuts(tree)[:-1], strict=True
    ):
        members = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
        assert height == pytest.approx(1 - np.triu(members.T @ psm @ members, 1).max())
        assert height == pytest.approx(
            1 - psm[dense.together(after) & ~dense.together(labels)].mean()
        )


@pytest.mark.parametrize("loss", dense.LOSSES)
def test_every_cut_is_scored_exactly(monkeypatch, loss):
    monkeypatch.setattr(cuts, "BAND", 7 * 30)
    monkeypatch.setattr(
        subtrees.Subtrees, "draws_at_once", property(lambda _: 7, lambda *_: 0), raising=False
    )
    draws = jc.Draws(DRAWS, weights=WEIGHTS)
    tree = link(jc.psm(draws), "complete")
    expected = [dense.expected_loss(c, DRAWS, loss, WEIGHTS) for c in all_cuts(tree)]
    np.testing.assert_allclose(cut_losses(tree, draws, as_loss(loss), 30), expected, atol=1e-12)
    if loss in ("binder", "pear_psm", "vi_lb"):
        matrix = jc.Similarity.from_matrix(dense.psm(DRAWS, WEIGHTS))
        found = cut_losses(tree, matrix, as_loss(loss), 9)
        np.testing.assert_allclose(found, expected[:9], atol=1e-12)


@pytest.mark.parametrize("loss", ["pear", "nvi"])
def test_cuts_are_scored_on_the_items_that_a_draw_holds(loss):
    draws = jc.Draws(HOLES, missing=-1)
    tree = link(jc.psm(draws), "average")
    expected = [dense.expected_loss(c, HOLES, loss, missing=-1) for c in all_cuts(tree)]
    np.testing.assert_allclose(cut_losses(tree, draws, as_loss(loss), 30), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("split_cost", [1, 3])
def test_binders_best_cut_of_average_linkage_is_at_one_half(seed, split_cost):
    """Lemma 5.4 of Fritsch (2010), and its like for unequal costs."""
    draws = jc.Draws(dense.noisy_draws(seed, 40, 30, 4, noise=0.4), weights=WEIGHTS)
    fit = jc.estimate(draws, jc.Binder(split_cost=split_cost), method="average", max_clusters=None)
    cut = link(jc.psm(draws), "average").cut_at(split_cost / (1 + split_cost))
    assert 1 < fit.n_clusters < 30
    assert (first_seen(fit.labels) == cut).all()


def test_only_complete_linkage_is_refused_for_want_of_memory():
    matrix = jc.Similarity.from_matrix(dense.psm(dense.noisy_draws(0, 5, 400, 3)), memory_limit=1e6)
    with pytest.raises(
        MemoryError, match=r"Complete linkage of 400 items needs .* average linkage"
    ):
        link(matrix, "complete")
    assert link(matrix, "average").sizes[-1] == 400
