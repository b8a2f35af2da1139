import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from jaxclust import simulate_draws


def test_the_seed_decides_and_a_mapped_file_gets_the_same(tmp_path):
    options = {"n_draws": 20, "n_items": 50}
    out = np.lib.format.open_memmap(tmp_path / "z.npy", "w+", np.int8, (20, 50))
    assert simulate_draws(**options, out=out)[0] is out
    np.testing.assert_array_equal(np.load(tmp_path / "z.npy"), simulate_draws(**options)[0])
    assert (out != simulate_draws(**options, seed=1)[0]).any()


@pytest.mark.parametrize("seed", range(3))
def test_the_doubt_is_like_a_chains(seed):
    draws, truth = simulate_draws(n_draws=200, n_items=1000, seed=seed)
    assert 0.7 < np.mean([adjusted_rand_score(truth, draw) for draw in draws[::10]]) < 0.98
    assert len({len(np.unique(draw)) for draw in draws}) >= 3  # clusters come and go

    members = draws[:, truth == np.bincount(truth).argmax()]
    usual = np.array([np.bincount(draw).argmax() for draw in members])
    assert len(set(usual)) > 2  # labels switch
    loyalty = (members == usual[:, None]).mean(axis=0)
    assert np.median(loyalty) > 0.9  # doubt is not spread evenly
    assert loyalty.min() < 0.6


@pytest.mark.parametrize(("n_items", "n_clusters"), [(1, 1), (5, 1), (2, 2), (200, 200)])
def test_extreme_sizes(n_items, n_clusters):
    draws, truth = simulate_draws(n_draws=50, n_items=n_items, n_clusters=n_clusters)
    assert len(np.unique(truth)) == n_clusters
    assert 0 <= draws.min() <= draws.max() < n_clusters + n_clusters // 3 + 3


@pytest.mark.parametrize(
    "options",
    [
        {"n_items": 5},
        {"n_draws": 0},
        {"separation": 0},
        {"out": np.empty((1000, 500), np.int8)},
        {"out": np.empty((500, 1000), np.int8), "n_clusters": 100},
    ],
)
def test_refusals_name_the_argument(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        simulate_draws(**options)
