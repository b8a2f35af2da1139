import numpy as np
import pytest
from scipy.cluster.hierarchy import cut_tree, fcluster, linkage
from scipy.spatial.distance import squareform

import jaxclust as jc
from tests import dense

LABELS = dense.noisy_draws(0, 40, 30, 4, noise=0.3)
WEIGHTS = np.random.default_rng(1).random(40)
DRAWS = jc.Draws(LABELS, weights=WEIGHTS)
DISTANCES = squareform(1 - dense.psm(LABELS, WEIGHTS), checks=False)


def same(a, b):
    return (dense.together(a) == dense.together(b)).all()


def test_medvedovic_cuts_complete_linkage_at_a_height_and_average_at_a_count():
    for height in (0.5, 0.9, 0.99):
        expected = fcluster(linkage(DISTANCES, "complete"), height, "distance")
        assert same(jc.medvedovic(DRAWS, height=height), expected)
    assert same(jc.medvedovic(jc.psm(DRAWS)), expected)
    expected = fcluster(linkage(DISTANCES, "average"), 6, "maxclust")
    assert same(jc.medvedovic(DRAWS, n_clusters=6), expected)


@pytest.mark.parametrize(("together", "labels"), [(1, [0, 1]), (2, [0, 0])])
def test_a_similarity_of_exactly_one_percent_joins(together, labels):
    assert jc.medvedovic([[0, 0]] * together + [[0, 1]] * (200 - together)).tolist() == labels


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"height": 99}, "`height` must be a number from 0 to 1"),
        ({"n_clusters": 31}, "at most the 30 items"),
        ({"n_clusters": 0}, "`n_clusters` must be a whole number"),
        ({"n_clusters": 2, "height": 0.5}, "not both"),
    ],
)
def test_medvedovic_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        jc.medvedovic(DRAWS, **options)


def test_map_from_values_is_the_best_draw_that_is_allowed():
    draws = jc.Draws([[0, 0, -1], [0, 1, 2], [3, 1, 1], [0, 0, 0]], missing=-1)
    values = [5.0, 4.0, 3.0, -np.inf]
    assert jc.maximum_a_posteriori(draws, values).tolist() == [0, 1, 2]
    assert jc.maximum_a_posteriori(draws, values, max_clusters=2).tolist() == [1, 0, 0]
    with pytest.raises(ValueError, match="No candidate"):
        jc.maximum_a_posteriori(draws, values, max_clusters=1)


@pytest.mark.parametrize("method", ["average", "complete"])
def test_map_from_a_function_reaches_the_cuts(method):
    wanted = cut_tree(linkage(DISTANCES, method), 9)[:, 0]

    def closeness(labels):
        return jc.adjusted_rand(labels, wanted)

    assert same(jc.maximum_a_posteriori(DRAWS, closeness), wanted)
    assert same(jc.maximum_a_posteriori(DRAWS, closeness, vectorized=True), wanted)
    best_draw = LABELS[closeness(LABELS).argmax()]
    assert same(jc.maximum_a_posteriori(DRAWS, closeness, cuts=False), best_draw)
    assert jc.maximum_a_posteriori(DRAWS, np.max, max_clusters=7).max() == 6


def test_map_uses_the_draws_own_model():
    class Modelled(jc.Draws):
        def log_posterior(self, labels):
            return -abs(labels.max(axis=1) - 10.0)

    assert jc.maximum_a_posteriori(Modelled(LABELS)).max() == 10


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "`log_posterior` is needed"),
        (np.zeros(41), r"each of the 40 draws kept, got 41.*draws.index"),
        (np.full(40, np.nan), "must be finite"),
        (lambda labels: labels, "one number for each"),
        ("lp__", "must give numbers"),
    ],
)
def test_map_refuses(values, message):
    with pytest.raises(ValueError, match=message):
        jc.maximum_a_posteriori(DRAWS, values)
