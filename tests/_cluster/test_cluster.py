"""What `cluster` finds. Most tables have up to 4 columns, and so share compiled code."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN, KMeans
from sklearn.datasets import make_moons

import jaxclust as jc
from tests.faults import refused

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Another seed")]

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


@pytest.mark.parametrize(
    "kind", ["normal", "lognormal", "turned", "t", "elliptical", "square", "disc", "line", "grid"]
)
def test_one_cloud_is_one_cluster(kind):
    rng, shape = np.random.default_rng(3), (1200, 2)
    rows = {
        "normal": rng.normal(size=shape),
        "lognormal": rng.lognormal(size=shape),
        "turned": rng.exponential(size=shape) @ [[1, 1], [1, -1]],
        "t": rng.standard_t(3, shape),
        "elliptical": rng.normal(size=shape) / np.sqrt(rng.chisquare(3, (1200, 1))),
        "line": rng.random(3000),
        "grid": np.round(rng.normal(-50, 1.5, (5000, 2))),
        "square": rng.random(shape),
        "disc": (square := rng.uniform(-1, 1, shape))[np.hypot(*square.T) < 1],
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


def test_many_groups_of_few_rows_are_all_found():
    centres = 20 * np.array([*product(range(8), repeat=2)])
    rows = np.random.default_rng(0).normal(np.repeat(centres, 10, axis=0))
    assert jc.adjusted_rand(jc.cluster(rows, n_runs=8), np.arange(640) // 10) > 0.98


def test_two_sets_of_eight_samples_are_told_apart_and_sixteen_alike_are_not():
    rows, sets = np.random.default_rng(0).normal(size=(16, 500)), np.arange(16) // 8
    assert jc.cluster(rows, n_runs=8).n_clusters == 1
    rows[8:, :50] += 3
    assert jc.adjusted_rand(jc.cluster(rows, n_runs=8), sets) == 1


def test_types_beyond_the_leading_components_are_found_and_the_tree_has_their_lineages():
    rng, types = np.random.default_rng(0), np.arange(1800) % 30
    rows = rng.normal(size=(1800, 40))
    rows[np.arange(1800), types] += 8
    rows[np.arange(1800), 30 + types % 3] += 16
    result = jc.cluster(rows, n_runs=8)
    assert jc.adjusted_rand(result, types) > 0.98
    assert jc.adjusted_rand(result.tree.cut(3), types % 3) == 1
    assert np.array_equal(result.predict(rows).cluster, result.labels)


def test_rings_are_clusters_and_new_rows_follow_them():
    rng, rings = np.random.default_rng(0), np.arange(1200) % 2
    turn, radius = rng.uniform(0, 2 * np.pi, 1200), rng.normal(1 + rings, 0.06)
    rows = radius[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    result = jc.cluster(rows[:800], n_runs=8)
    assert jc.adjusted_rand(result.predict(rows).cluster, rings) == 1


def test_round_groups_that_touch_in_a_ring_stay_apart(blobs):
    turn = np.arange(10) * np.pi / 5
    rows, classes = blobs(7.5 * np.c_[np.cos(turn), np.sin(turn)], 2000)
    assert jc.adjusted_rand(jc.cluster(rows, n_runs=8), classes) > 0.9


def test_restrict_to_divides_the_chosen_clusters_and_keeps_the_others(blobs, tmp_path):
    rows, classes = blobs(TWO_PAIRS, 400)
    earlier = np.where(classes < 2, "near", "far")
    jc.cluster(rows, restrict_to=(earlier, ["near"]), n_runs=8).save(tmp_path / "a.npz")
    result = jc.Clustering.load(tmp_path / "a.npz")
    assert jc.adjusted_rand(result, np.minimum(classes, 2)) == 1
    assert jc.adjusted_rand(result.tree.cut(2), classes // 2) == 1
    assert np.array_equal(result.predict(rows[classes < 2]).cluster, result.labels[classes < 2])
    assert result.predict(rows[classes >= 2]).unusual.all()


@pytest.mark.parametrize("base", [None, KMeans(4)])
def test_a_saved_result_holds_no_row(blobs, tmp_path, base):
    rows = blobs(TWO_PAIRS, 200)[0]
    result = jc.cluster(rows, base=base, n_runs=4)
    result.save(tmp_path / "a.npz")
    points = result._predictor.preparation.apply(rows)[0].numbers
    with np.load(tmp_path / "a.npz") as saved:
        pairs = np.vstack([each for each in saved.values() if each.shape[1:] == (2,)])
    assert np.linalg.norm(pairs[:, None] - np.vstack([rows, points]), axis=2).min() > 1e-6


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
    assert result.draws.n_draws == 6


def test_runs_that_disagree_say_so():
    rows = np.random.default_rng(0).normal(size=(400, 2))
    with pytest.warns(UserWarning, match="Another seed may change some clusters"):
        result = jc.cluster(rows, n_clusters=9, n_runs=4)
    assert result.agreement < 0.8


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


def test_steps_outside_the_runs_are_placed_on_the_named_device(blobs):
    places = set()

    def base(rows, seed):
        places.add(jax.default_device.value)
        return rows[:, 1] > 15

    jc.cluster(blobs(TWO_PAIRS, 300)[0], base=base, n_runs=2, devices=jax.devices("cpu")[-1])
    assert places == {jax.devices("cpu")[-1]}


GOOD = np.arange(20.0).reshape(10, 2) ** 2


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (GOOD[:3], {}, "too_few_rows"),
        (np.empty((0, 2)), {}, "too_few_rows"),
        (np.ones((10, 2)), {}, "no_usable_column"),
        (GOOD, {"n_clusters": 11}, "too_many_clusters"),
        (GOOD // 100, {"n_clusters": 9, "counts": False}, "too_many_clusters"),
        (GOOD, {"pca": 3}, "too_many_components"),
        (GOOD, {"subsample": 0.5}, "needs_base"),
        (GOOD, {"restrict_to": [0] * 10}, "not_a_pair"),
        (GOOD, {"restrict_to": ([0] * 9, [0])}, "wrong_length"),
        (GOOD, {"restrict_to": ([0] * 10, [1])}, "unknown_label"),
        (GOOD, {"restrict_to": ([0, 1] * 5, [1])}, "too_few_rows"),
    ],
)
def test_bad_input_is_refused(data, options, cause):
    with refused(cause):
        jc.cluster(data, **options)


def test_a_memory_limit_that_is_too_low_is_refused_with_our_own_options():
    with pytest.raises(MemoryError) as caught:
        jc.cluster(GOOD, memory_limit=100)
    assert [option.name for option in caught.value.options] == ["n_runs", "memory_limit"]


def test_a_stray_row_does_not_join_two_groups():
    rng, classes = np.random.default_rng(1), np.arange(150) % 3
    rows = 0.9 * rng.normal(size=(3, 40))[classes] + rng.normal(size=(150, 40))
    rows[0] = rng.uniform(1e3, 9e3, 40)
    assert jc.adjusted_rand(jc.cluster(rows, n_runs=8).labels[1:], classes[1:]) > 0.9


def test_curves_that_a_few_rows_bridge_stay_apart():
    rows, classes = make_moons(400, noise=0.07, random_state=3)
    assert jc.adjusted_rand(jc.cluster(rows), classes) > 0.9


@pytest.mark.parametrize(("name", "least"), [("cell_lines_counts", 0.9), ("galactose", 0.8)])
def test_real_tables_give_their_known_classes(shared, name, least):
    """Over seeds, since about half of the runs divide one of the cell lines."""
    table = np.load(shared / "data" / "tables" / f"{name}.npz")
    found = [jc.cluster(table["x"], seed=seed) for seed in range(3)]
    assert np.mean([jc.adjusted_rand(each, table["truth"]) for each in found]) > least


@pytest.mark.parametrize("sizes", [[3, 3], [3, 3, 3], [4, 4, 4], [9, 3], [6], [12]], ids=str)
def test_sets_of_three_or_four_samples_are_found_and_one_set_is_whole(sizes):
    rng, truth = np.random.default_rng(3), np.repeat(np.arange(len(sizes)), sizes)
    table = rng.normal(size=(len(truth), 1000)) + 0.7 * rng.normal(size=(len(sizes), 1000))[truth]
    assert jc.adjusted_rand(jc.cluster(table).labels, truth) == 1
