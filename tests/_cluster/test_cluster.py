"""What `cluster` finds. Tables share a few widths and sizes, since each new one compiles."""

from itertools import product
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN, KMeans

import jaxclust as jc

pytestmark = pytest.mark.filterwarnings("ignore:Another seed")

TABLES = Path(__file__).parents[3] / "shared" / "data" / "tables"
TWO_PAIRS = [[0, 0], [7, 0], [30, 30], [37, 30]]


def test_groups_are_found_whatever_the_units_and_the_gaps(blobs):
    rows, classes = blobs([[0, 0], [9, 9], [18, -9]], 600)
    rows[::7, 1] = np.nan
    result = jc.cluster(rows * [1e-9, 1e9] + [1, 0])
    assert jc.adjusted_rand(result, classes) > 0.99
    assert "filled from the most similar row" in repr(result)
    assert result.draws.independent
    assert result.estimate.expected_loss == pytest.approx(jc.expected_loss(result, result.draws))
    assert np.array_equal(result.tree.cut(3), result.labels)


def test_the_seed_alone_decides(blobs):
    rows = blobs([[0, 0], [3, 3]], 300)[0]
    first = jc.cluster(rows, seed=1, n_runs=10).draws.labels
    again = jc.cluster(rows, seed=1, n_runs=10, memory_limit=4e7, devices=jax.devices()[0])
    assert len(first) == 10
    assert np.array_equal(first, again.draws.labels)
    assert not np.array_equal(first, jc.cluster(rows, seed=2, n_runs=10).draws.labels)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "turned", "t", "elliptical"])
def test_one_cloud_is_one_cluster(kind):
    rng, shape = np.random.default_rng(3), (1200, 2)
    rows = {
        "normal": rng.normal(size=shape),
        "lognormal": rng.lognormal(size=shape),
        "turned": rng.exponential(size=shape) @ [[1, 1], [1, -1]],
        "t": rng.standard_t(3, shape),
        "elliptical": rng.normal(size=shape) / np.sqrt(rng.chisquare(3, (1200, 1))),
    }[kind]
    assert jc.cluster(rows, n_runs=16).n_clusters == 1


def test_eight_overlapping_normals_are_found_nearly_as_by_their_true_centres(blobs):
    centres = np.array([*product([-1.75, 1.75], repeat=3)])
    rows, classes = blobs(centres, 10_000)
    result = jc.cluster(rows, n_runs=16)
    best = jc.adjusted_rand((rows @ centres.T).argmax(axis=1), classes)
    assert result.n_clusters == 8
    assert jc.adjusted_rand(result, classes) > best - 0.03


def test_close_groups_that_small_subsamples_always_join_are_kept_apart(blobs):
    rows = blobs([[0, 0, 0], [0, 0, 3.3], [12, 0, 0], [0, 12, 0], [12, 12, 0], [0, 0, -12]], 9000)[
        0
    ]
    assert jc.cluster(rows, n_runs=12).n_clusters == 6


@pytest.mark.parametrize("others", [[[0, 0, 0]], [[0, 0, 0], [-9, 0, 0], [0, -9, 0]]])
def test_a_rare_group_is_a_cluster_of_its_own(blobs, others):
    rows = blobs(others, 50_000)[0]
    rows[:100] = blobs([[5, 5, 5]], 100)[0]
    result = jc.cluster(rows, n_runs=12)
    assert result.n_clusters == len(others) + 1
    assert np.array_equal(np.flatnonzero(result.labels == len(others)), np.arange(100))


def test_n_clusters_picks_a_level_of_the_tree(blobs):
    rows, classes = blobs(TWO_PAIRS, 400)
    fine, coarse = jc.cluster(rows), jc.cluster(rows, n_clusters=2)
    assert fine.n_clusters == coarse.tree.n_clusters == 4
    assert np.array_equal(coarse.labels, fine.tree.cut(2))
    assert jc.adjusted_rand(coarse, classes // 2) == 1
    assert np.array_equal(coarse.predict(rows).cluster, coarse.labels)
    assert coarse.draws.n_labels.max() == 2


@pytest.mark.parametrize(("n", "k"), [(400, 1), (400, 7), (30, 12), (8, 8)])
def test_n_clusters_is_kept_exactly(blobs, n, k):
    result = jc.cluster(blobs(TWO_PAIRS, n)[0], n_clusters=k, n_runs=8)
    assert len(np.unique(result.labels)) == result.tree.cut(k).max() + 1 == k


def test_forced_clusters_keep_equal_rows_together_and_predict_themselves(blobs, tmp_path):
    rows = np.repeat(blobs(TWO_PAIRS, 12)[0], 3, axis=0)
    jc.cluster(rows, n_clusters=12, n_runs=8).save(tmp_path / "a.npz")
    result = jc.Clustering.load(tmp_path / "a.npz")
    assert "to force 12" in repr(result)
    assert jc.adjusted_rand(result, np.arange(36) // 3) == 1
    assert np.array_equal(result.predict(rows).cluster, result.labels)


def test_gaps_are_filled_at_any_offset_and_the_notes_tell_of_empty_rows(blobs):
    rows, classes = blobs([[0, 0], [12, 12]], 400)
    rows[::4, 1], rows[-1] = np.nan, np.nan
    result = jc.cluster(rows + 1e10, standardize=False, n_runs=6)
    assert jc.adjusted_rand(result.labels[:-1], classes[:-1]) == 1
    assert "1 item, such as row 399 (from 0), had no values" in repr(result)
    assert "Each of 6 independent runs" in repr(result)


def test_runs_that_disagree_say_so():
    rows = np.random.default_rng(0).normal(size=(400, 2))
    with pytest.warns(UserWarning, match="Another seed may change some clusters"):
        result = jc.cluster(rows, n_clusters=9, n_runs=4)
    assert result.agreement < 0.9


def counts(n=300, d=400):
    rng = np.random.default_rng(0)
    classes, means = rng.integers(3, size=n), rng.lognormal(size=d) * rng.lognormal(0, 0.5, (3, d))
    return rng.poisson(means[classes] * rng.lognormal(0, 0.7, (n, 1))), classes


def test_raw_counts_are_recognised_whether_dense_or_sparse():
    table, classes = counts()
    result = jc.cluster(table, n_runs=8)
    assert jc.adjusted_rand(result, classes) == 1
    assert "taken as raw counts" in repr(result)
    assert np.array_equal(jc.cluster(sparse.csr_matrix(table), n_runs=8).labels, result.labels)
    assert np.array_equal(result.predict(sparse.csc_array(3 * table)).cluster, result.labels)


def test_text_and_a_few_counts_have_families_of_their_own(tmp_path):
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=400)
    frame = pd.DataFrame(
        {"visits": rng.poisson(1 + 9 * classes), "calls": rng.poisson(9 - 8 * classes)}
    )
    frame["region"] = np.where(rng.random(400) < 0.1 + 0.8 * classes, "north", "south")
    frame.loc[::9, "region"] = None
    jc.cluster(frame, n_runs=8, counts=True).save(tmp_path / "a.npz")
    result = jc.Clustering.load(tmp_path / "a.npz")
    assert jc.adjusted_rand(result, classes) > 0.95
    assert "'region' was taken as categories" in repr(result)
    new = pd.DataFrame({"region": ["south", "west"], "calls": [9, 9], "visits": [1, 1]})
    found = result.predict(new)
    assert found.cluster.tolist() == [result.labels[classes == 0][0]] * 2
    assert found.unusual.tolist() == [False, True]


def test_a_base_gets_the_rows_as_they_are_and_its_result_predicts(blobs, tmp_path):
    rows, classes = blobs(TWO_PAIRS, 300)
    result = jc.cluster(rows, base=lambda rows, seed: rows[:, 1] > 15, n_runs=4)
    assert jc.adjusted_rand(result, classes // 2) == 1
    result.save(tmp_path / "a.npz")
    found = jc.Clustering.load(tmp_path / "a.npz").predict([*rows[:5], [99, 0]])
    assert np.array_equal(found.cluster[:5], result.labels[:5])
    assert found.unusual.tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("ignore:`base` called")
@pytest.mark.parametrize(("base", "k"), [(KMeans(9), 4), (DBSCAN(1.2), 2), (DBSCAN(9), 3)])
def test_a_base_keeps_n_clusters_whether_or_not_it_can_be_told(blobs, base, k):
    result = jc.cluster(blobs(TWO_PAIRS, 300)[0], base=base, n_clusters=k, n_runs=4)
    assert result.n_clusters == k


GOOD = np.arange(20.0).reshape(10, 2) ** 2


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GOOD[:3], {}, "at least 6 rows and a column, but has 3 rows"),
        (np.empty((0, 2)), {}, "but has 0 rows"),
        (np.ones((10, 2)), {}, "no usable column, of 2"),
        (np.full((10, 2), np.nan), {}, "constant or empty"),
        (np.where(GOOD == 9, np.inf, GOOD), {}, r"infinite for row 1 \(from 0\), in column 1"),
        (sparse.csr_array(np.where(GOOD == 9, np.inf, GOOD)), {}, "infinite for row 1"),
        ([["a", "b"]] * 9, {}, "Give columns of text in a data frame"),
        (np.ones((9, 2, 2)), {}, r"got \(9, 2, 2\)"),
        (GOOD, {"n_clusters": 11}, "has 10 rows"),
        (GOOD // 100, {"n_clusters": 9, "counts": False}, "distinct rows"),
        (GOOD, {"pca": 3}, "`pca` is 3, but the table has 2 columns"),
        (-GOOD, {"log": True}, "`log` needs values of at least 0"),
        (-GOOD, {"counts": True}, "`counts` needs values of at least 0"),
        (GOOD, {"categorical": ["x"]}, "`categorical` must hold columns' names"),
        (
            {"a": GOOD, "b": GOOD},
            {},
            r"as with `read_table\(data, text=.categories., variable=.a.\)`",
        ),
        (GOOD, {"subsample": 0.5}, "`subsample` is for `base`"),
        (GOOD, {"standardize": "yes"}, "`standardize` must be True or False"),
    ],
)
def test_bad_input_is_refused_by_name(data, options, message):
    with pytest.raises(ValueError, match=message):
        jc.cluster(data, **options)


def test_a_memory_limit_that_is_too_low_is_refused():
    with pytest.raises(MemoryError, match="Lower `n_runs`"):
        jc.cluster(GOOD, memory_limit=100)
    with pytest.raises(MemoryError, match=r"Searching.*\. Raise `memory_limit`\.$"):
        jc.cluster(GOOD, n_runs=8, memory_limit=2e7)


@pytest.mark.skipif(not TABLES.exists(), reason="needs ../shared")
@pytest.mark.parametrize(("name", "least"), [("cell_lines_counts", 0.95), ("galactose", 0.8)])
def test_real_tables_give_their_known_classes(name, least):
    table = np.load(TABLES / f"{name}.npz")
    assert jc.adjusted_rand(jc.cluster(table["x"]), table["truth"]) > least
