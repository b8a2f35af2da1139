import numpy as np
import pytest
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

import jaxclust as jc
from tests.faults import refused


def problem(seed, n=60, k=7):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.arange(k), rng.integers(k, size=n - k)]
    draws = np.array([rng.integers(4, size=k)[labels] for _ in range(30)])
    return labels, np.where(rng.random(draws.shape) < 0.1, 4, draws), rng.random(30)


@pytest.mark.parametrize("seed", range(4))
def test_levels_are_those_of_average_linkage_on_the_dense_matrix(seed):
    labels, draws, weights = problem(seed)
    tree = jc.cluster_tree(labels, jc.Draws(draws, weights=weights))
    psm = np.average(draws[:, :, None] == draws[:, None], axis=0, weights=weights)
    assert hierarchy.is_valid_linkage(tree.linkage)
    for k, height in zip(range(7, 1, -1), tree.linkage[:, 2], strict=True):
        assert adjusted_rand_score(tree.cut(k), labels) == 1
        names = np.unique(labels)
        near, a, b = max(
            (psm[np.ix_(labels == a, labels == b)].mean(), a, b)
            for a in names
            for b in names[names > a]
        )
        assert height == pytest.approx(1 - near)
        labels = np.where(labels == b, a, labels)


@pytest.mark.parametrize("absent", [0, 0.2])
def test_stability_is_the_index_with_each_draw_joined_to_match(absent):
    labels, draws, weights = problem(5, n=400)
    draws[np.random.default_rng(0).random(draws.shape) < absent] = -1
    tree = jc.cluster_tree(labels, jc.Draws(draws, weights=weights, missing=-1))

    def index(level, draw):
        level = np.unique(level, return_index=True)[1][level]  # ties go to the first cluster
        level, draw = level[draw >= 0], draw[draw >= 0]
        given = {c: np.bincount(level[draw == c]).argmax() for c in set(draw)}
        return adjusted_rand_score(level, [given[c] for c in draw])

    for level in tree.levels:
        cut = tree.cut(level.n_clusters)
        wanted = np.average([index(cut, draw) for draw in draws], weights=weights)
        assert level.stability == pytest.approx(wanted, abs=1e-9)
        assert level.smallest == np.bincount(cut).min()


def test_clusters_that_no_draw_relates_are_joined_by_wards_rule_on_the_data():
    points = np.random.default_rng(0).normal(size=(9, 2))
    labels = np.repeat(np.arange(9), np.arange(2, 11))
    tree = jc.cluster_tree(labels, [labels], data=points[labels])
    ward = hierarchy.ward(points[labels])
    for k in range(1, 10):
        assert adjusted_rand_score(tree.cut(k), hierarchy.fcluster(ward, k, "maxclust")) == 1
        assert np.count_nonzero(np.diff(tree.cut(k)[np.searchsorted(labels, tree.order)])) == k - 1


def test_without_data_the_smallest_unrelated_clusters_are_joined_first():
    labels = np.repeat(list("abc"), [2, 9, 3])
    assert jc.cluster_tree(labels, [labels]).cut(2).tolist() == [1] * 2 + [0] * 9 + [1] * 3


def test_one_cluster_has_one_level_and_no_finer_one():
    tree = jc.cluster_tree([0, 0, 0], [[0, 1, 1]])
    assert (tree.cut(1).tolist(), tree.order.tolist(), len(tree.levels)) == ([0, 0, 0], [0], 1)
    assert len(jc.plot.tree(tree).get_yticks()) == 1
    with refused("beyond_tree"):
        tree.cut(2)
