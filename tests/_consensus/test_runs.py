import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

import jaxclust as jc
from jaxclust._consensus import base_runs, nearest
from jaxclust._runtime.errors import Fault
from tests.faults import refused

TRUTH = np.repeat([0, 1, 2], 20)
DATA = np.random.default_rng(0).normal(size=(60, 2)) + np.array([[0, 0], [20, 0], [0, 20]])[TRUTH]


def corners(rows, seed):
    return np.array(["origin", "east", "north"])[(rows > 10) @ [1, 2]]


class Plain:
    """It has neither `get_params` nor `fit_predict`."""

    def __init__(self):
        self.n_clusters, self.random_state = 2, None

    def fit(self, rows):
        self.labels_ = KMeans(**vars(self)).fit_predict(rows)


@pytest.mark.parametrize(
    "base",
    [
        KMeans(2),
        GaussianMixture(),
        AgglomerativeClustering(None, distance_threshold=1),
        make_pipeline(PCA(2), GaussianMixture()),
        DBSCAN(5, min_samples=2),
        Plain(),
        corners,
        lambda rows, n_clusters, *, seed: KMeans(n_clusters, random_state=seed).fit_predict(rows),
    ],
    ids=lambda base: type(base).__name__,
)
def test_every_run_labels_every_item(base):
    before = repr(vars(base))
    draws = base_runs(DATA, base, n_runs=3, subsample=0.5, n_clusters=3)
    assert (draws.n_draws, draws.independent, draws.has_missing) == (3, True, False)
    assert [jc.adjusted_rand(TRUTH, labels) for labels in draws.labels] == [1, 1, 1]
    assert repr(vars(base)) == before


def test_the_seed_sets_the_subsamples_and_the_clusterers_own():
    def runs(seed, **options):
        return base_runs(DATA, KMeans(9, random_state=0), n_runs=3, seed=seed, **options).labels

    assert np.array_equal(runs(0), runs(0))
    assert not np.array_equal(runs(0), runs(1))
    assert jc.adjusted_rand(*runs(0, subsample=1.0)[:2]) < 1


@pytest.mark.parametrize(("subsample", "size"), [(None, 48), (0.25, 15), (7, 7), (1, 60)])
def test_subsamples_have_distinct_rows(subsample, size):
    seen = []
    base_runs(DATA, lambda x, s: seen.append(x) or corners(x, s), n_runs=1, subsample=subsample)
    assert len(seen[0]) == len(np.unique(seen[0], axis=0)) == size


def test_an_estimators_own_predict_labels_the_other_items():
    class Parity:
        def fit(self, rows):
            pass

        def predict(self, rows):
            return rows[:, 0] % 2

    draws = base_runs(np.arange(20.0)[:, None], Parity(), n_runs=1, subsample=5)
    assert jc.adjusted_rand(draws.labels[0], np.arange(20) % 2) == 1


def test_noise_is_no_cluster():
    data = np.vstack([DATA, [[60, 0], [0, 60]]])
    with pytest.warns(UserWarning, match="called 3.23% of its rows noise"):
        draws = base_runs(data, DBSCAN(5), n_runs=2, subsample=1.0)
    assert jc.adjusted_rand(draws.labels[0], [*TRUTH, 1, 2]) == 1
    answers = iter([[None] * 60, TRUTH])
    with pytest.warns(UserWarning, match="Left out 1 run"):
        assert len(base_runs(DATA, lambda *_: next(answers), n_runs=2, subsample=1.0)) == 1


@pytest.mark.parametrize("block", [1, 7, 60, 61])
def test_nearest_rows_are_the_dense_ones(block, monkeypatch):
    monkeypatch.setattr(nearest, "_DISTANCES", 20 * block)
    values, eligible = 1e9 + DATA, np.arange(20) % 4 > 0  # an offset that float32 cannot hold
    distances = np.linalg.norm(values[:, None] - values[::3], axis=2)
    dense = np.where(eligible, distances, np.inf).argmin(axis=1)
    assert np.array_equal(nearest.nearest(values, values[::3], eligible), dense)


@pytest.mark.parametrize(
    ("base", "message"),
    [
        (KMeans, r"write KMeans\(\)"),
        ("kmeans", "`base` must be a clusterer .* got 'kmeans'"),
        (PCA(), "PCA has no `labels_` or `predict`"),
        (lambda rows: 0, r"called as base\(rows, seed\)"),
        (lambda rows, seed: len(seed), "In run 1 of `base`, on 48 of the 60 rows"),
    ],
)
def test_what_is_no_clusterer_is_named(base, message):
    with pytest.raises(TypeError, match=message):
        base_runs(DATA, base, n_runs=2)


@pytest.mark.parametrize(
    ("base", "options", "cause"),
    [
        (DBSCAN(metric="precomputed"), {}, "precomputed"),
        (DBSCAN(1e-9), {}, "all_noise"),
        (lambda rows, seed: None, {}, "bad_labels"),
        (lambda rows, seed: TRUTH, {}, "bad_labels"),
        (lambda rows, seed: (rows, rows[0]), {}, "bad_labels"),
        (lambda rows, seed: rows[:, 0], {}, "bad_labels"),
        (corners, {"subsample": 61}, "bad_value"),
        (KMeans(), {"subsample": 4, "n_clusters": 5}, "small_subsample"),
        (corners, {"memory_limit": 100}, "memory_limit"),
    ],
)
def test_a_bad_base_is_refused(base, options, cause):
    with pytest.raises(Fault) as caught:
        base_runs(DATA, base, n_runs=2, **options)
    assert caught.value.cause == cause


@pytest.mark.parametrize("predicts", [True, False])
def test_a_sparse_matrix_reaches_the_base_as_it_is(predicts):
    def base(rows, seed, n_clusters):
        assert sparse.issparse(rows)
        return corners(rows.toarray(), seed)

    runs = jc.consensus_runs(sparse.csc_matrix(DATA), KMeans() if predicts else base, 3, n_runs=2)
    assert [jc.adjusted_rand(TRUTH, labels) for labels in runs[3].labels] == [1, 1]


def test_a_range_of_k():
    import pandas as pd

    frame = pd.DataFrame(DATA, index=[f"g{i}" for i in range(60)])
    runs = jc.consensus_runs(frame, AgglomerativeClustering(), range(2, 5), n_runs=10)
    assert {k: set(draws.n_labels) for k, draws in runs.items()} == {2: {2}, 3: {3}, 4: {4}}
    assert runs[2].item_names[1] == "g1"
    assert jc.consensus_cdf(runs).table.pac[1] == 0 < jc.consensus_cdf(runs).table.pac[2]
    with refused("no_n_clusters"):
        jc.consensus_runs(DATA, DBSCAN(), [2, 3])
    with refused("bad_value", ("n_clusters", None)):
        jc.consensus_runs(DATA, KMeans(), range(1, 3))
    with refused("conflict"):
        jc.consensus_runs(DATA, KMeans(), [2], log=True)


@pytest.mark.slow
def test_our_own_runs_give_each_k_and_the_lowest_pac_at_the_true_one():
    runs = jc.consensus_runs(sparse.csr_array(DATA), n_clusters=[2, 3, 4], n_runs=30)
    assert {k: set(draws.n_labels) for k, draws in runs.items()} == {2: {2}, 3: {3}, 4: {4}}
    two, three, four = jc.consensus_cdf(runs).table.pac
    assert three == 0 < min(two, four)
