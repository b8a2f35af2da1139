"""The result: predicting, saving and loading."""

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from tests.faults import refused

CENTRES = [[0, 0], [5, 0], [0, 50]]


@pytest.fixture(scope="module")
def frame(blobs):
    return pd.DataFrame(blobs(CENTRES, 900)[0], [f"é{i}" for i in range(900)], ["x", "y"])


@pytest.fixture(scope="module")
def result(frame):
    return jc.cluster(frame[:600], n_runs=16)


def test_the_tables_own_rows_keep_their_labels(result, frame):
    found = result.predict(frame[:600])
    assert np.array_equal(found.cluster, result.labels)
    assert tuple(found.item) == result.item_names


def test_held_out_rows_agree_with_clustering_all_rows(result, frame):
    found = result.predict(frame[600:])
    assert jc.adjusted_rand(found.cluster, jc.cluster(frame, n_runs=16).labels[600:]) > 0.98
    assert found.unusual.mean() < 0.03


def test_support_is_low_between_clusters_and_far_or_empty_rows_are_unusual(result):
    found = result.predict([[-1, 0], [2.5, 0], [40, 25], [np.nan, np.nan], [1e300, 0]])
    assert found.support[0] > 0.95
    assert found.support[1] < 0.9
    assert found.unusual.tolist() == [False, False, True, True, True]


def test_columns_are_matched_by_name(result, frame):
    shuffled = frame.assign(note="new", extra=1.5)[["extra", "y", "note", "x"]]
    assert np.array_equal(result.predict(shuffled).cluster, result.predict(frame.values).cluster)


def test_new_rows_that_do_not_fit_the_columns_are_refused(result, frame):
    with refused("no_column", column="y"):
        result.predict(frame[["x"]])
    with pytest.raises(ValueError, match="lacks the column 'y'"):
        result.predict(jc.read_table(frame[["x"]], quiet=True))
    with pytest.raises(ValueError, match=r"For one item, pass \[row\]"):
        result.predict([0, 1])
    with pytest.raises(ValueError, match="holds text"):
        result.predict(frame.assign(y="high"))
    with pytest.raises(ValueError, match="`new` is infinite"):
        result.predict([[0, np.inf]])


def test_a_saved_result_opens_whole_without_pickles(result, frame, tmp_path):
    result.save(path := tmp_path / "groups.npz")
    with np.load(path, allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive)
    loaded = jc.Clustering.load(path)
    assert (repr(loaded), repr(loaded.tree)) == (repr(result), repr(result.tree))
    assert (repr(loaded.estimate), loaded.item_names) == (repr(result.estimate), result.item_names)
    assert np.array_equal(loaded.draws.labels, result.draws.labels)
    assert np.array_equal(loaded.predict(frame).support, result.predict(frame).support)


def test_other_files_are_refused(result, tmp_path):
    result.estimate.save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match=r"not a jaxclust\.clustering"):
        jc.Clustering.load(tmp_path / "fit.npz")
    with pytest.raises(FileNotFoundError, match=r"has no clustering\.npz"):
        jc.Clustering.load(tmp_path)


def test_new_rows_come_as_pandas_gives_them(result, frame):
    labels = result.labels[:3].tolist()
    assert result.predict(frame.iloc[1][["y", "x"]]).cluster.tolist() == labels[1:2]
    assert result.predict(pd.concat([frame[:3], frame[:3]])).cluster.tolist() == 2 * labels
    assert result.predict(pd.DataFrame(frame.values[:3])).cluster.tolist() == labels
    assert len(result.predict(frame[:0])) == 0


def test_a_category_that_was_never_seen_is_unusual_though_it_is_a_number(frame):
    table = frame[:200].assign(batch=pd.Categorical(np.resize([10, 20, 30], 200)))
    result = jc.cluster(table, base=lambda rows, seed: rows[:, 1] > 25, n_runs=4)
    assert "'batch' was taken as categories" in repr(result)
    new = pd.DataFrame({"x": 0, "y": 0, "batch": [20, 21, None]})
    assert result.predict(new).unusual.tolist() == [False, True, False]
