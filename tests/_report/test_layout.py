import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist, squareform

import jaxclust as jc
from jaxclust._report.layout.maps import anchors, islands
from jaxclust._report.layout.order import by_tree, shortest_leaf_order
from jaxclust._uncertainty.subject import Subject


def every_order(node):
    if node.is_leaf():
        return [[node.id]]
    orders = [a + b for a in every_order(node.left) for b in every_order(node.right)]
    return orders + [order[::-1] for order in orders]


@pytest.mark.parametrize("seed", range(8))
def test_the_leaf_order_is_the_shortest_that_the_tree_allows(seed):
    distances = pdist(np.random.default_rng(seed).normal(size=(2 + seed, 3)))
    linkage, apart = hierarchy.linkage(distances, "average"), squareform(distances)
    lengths = {
        tuple(order): apart[order[:-1], order[1:]].sum()
        for order in every_order(hierarchy.to_tree(linkage))
    }
    found = tuple(shortest_leaf_order(linkage, apart))
    assert lengths[found] == pytest.approx(min(lengths.values()))


def test_clusters_that_the_draws_join_are_neighbours():
    labels = np.arange(60) % 6
    order = by_tree(Subject.of(labels, [labels, labels % 3]))
    assert np.array_equal(order[::2] % 3, order[1::2] % 3)


def test_no_two_sure_clusters_meet_and_a_torn_item_lies_between():
    labels = np.repeat(np.arange(40), np.arange(3, 43))
    other = np.r_[39, labels[1:]]
    points, discs = islands(
        Subject.of(labels, [labels, other]), jc.summarize(labels, [labels, other]).items
    )
    inside = cdist(points, discs[:, :2]) <= discs[:, 2]
    assert np.array_equal(inside[1:], np.eye(40, dtype=bool)[39 - labels[1:]])
    assert not inside[0].any()
    rims = cdist(points[:1], discs[:, :2])[0] - discs[:, 2]
    assert set(np.argsort(rims)[:2]) == {0, 39}


def test_a_name_goes_on_the_larger_piece_of_its_cluster():
    labels, x = np.repeat([0, 1, 0], [30, 20, 20]), np.repeat([0.0, 4, 10], [30, 20, 20])
    clusters, places = anchors(np.column_stack([x, x]), Subject.of(labels, [labels]), [])
    assert (clusters.tolist(), places[:, 0].tolist()) == ([0, 1], [0, 4])
