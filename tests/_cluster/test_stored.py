"""What a saved result holds, and that files of each format open and predict as they did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import jaxclust as jc
from jaxclust._data.preparation import planned
from jaxclust._data.recipe import Choices
from jaxclust._data.steps import through
from tests.faults import refused

SAMPLES = Path(__file__).parents[1] / "samples"


def test_version_1_of_our_own_runs():
    result = jc.Clustering.load(SAMPLES / "clustering-1.npz")
    assert (result.sizes.tolist(), result.tree.sizes.tolist()) == ([40, 20], [20, 20, 20])
    assert (result.item_names[-1], result.draws.n_draws, result.agreement) == ("cell59", 4, 1)
    new = pd.DataFrame({"site": ["b", "a", "z"], "mass": [3e3, np.nan, 1], "x": [40, 9, 0]})
    found, wanted = result.predict(new).to_pandas(), pd.read_csv(SAMPLES / "predicted-1.csv")
    assert found.to_numpy(float) == pytest.approx(wanted.to_numpy(float), abs=1e-3)


def test_version_1_of_a_base_on_counts():
    result = jc.Clustering.load(SAMPLES / "clustering-1-base.npz")
    new = np.repeat([[90, 10], [1, 9]], 10, axis=1)
    assert (result.sizes.tolist(), result.predict(new).cluster.tolist()) == ([20, 10], [0, 1])


def test_version_2_of_our_own_runs_on_counts_and_a_category():
    result = jc.Clustering.load(SAMPLES / "clustering-2.npz")
    assert (result.sizes.tolist(), result.item_names[-1]) == ([40, 20], "cell59")
    new = pd.DataFrame(np.repeat([[90, 10], [1, 9], [0, 0]], 10, axis=1)).add_prefix("g")
    new.loc[2, "g0"] = 500
    found = result.predict(new.assign(site=["a", "b", "z"])).to_pandas()
    wanted = pd.read_csv(SAMPLES / "predicted-2.csv")
    assert list(found.columns) == list(wanted.columns)
    assert found.to_numpy(float) == pytest.approx(wanted.to_numpy(float), abs=1e-3)
    assert found.cluster[:2].tolist() == [0, 1]


def test_version_2_of_a_base_with_gaps():
    result = jc.Clustering.load(SAMPLES / "clustering-2-base.npz")
    assert result.predict([[0, np.nan], [np.nan, 9]]).cluster.tolist() == [0, 1]


def rows_in(path, points):
    """How many of the (n, d) `points` some array of the file holds."""
    with np.load(path) as archive:
        arrays = [archive[name] for name in archive]
    d = points.shape[1]
    held = np.vstack([a.reshape(-1, d) for a in arrays if a.ndim and a.shape[-1] == d])
    return int((cdist(points, held).min(axis=1) < 1e-6).sum())


def at_every_step(result, values):
    steps = result._predictor.preparation.steps
    return [through(steps[:count], values)[0] for count in range(len(steps) + 1)]


@pytest.mark.parametrize("options", [{}, {"base": lambda rows, seed: rows[:, 0] > 4}])
def test_a_saved_result_holds_no_row_and_still_fills_gaps(blobs, options, tmp_path):
    values, classes = blobs([[0, 0, 0], [9, 9, 9]], 300)
    result = jc.cluster(values, n_runs=8, **options)
    result.save(path := tmp_path / "groups.npz")
    assert not any(rows_in(path, points) for points in at_every_step(result, values))
    values[np.arange(300), np.arange(300) % 3] = np.nan
    assert jc.adjusted_rand(jc.Clustering.load(path).predict(values).cluster, classes) == 1


def test_the_axes_of_a_few_rows_do_not_span_them():
    values = np.random.default_rng(0).normal(size=(12, 300))
    values[0] *= 3
    steps = planned(jc.read_table(values, quiet=True), Choices()).steps
    lengths = np.linalg.norm(values - values.mean(axis=0), axis=1)
    assert (through(steps, values)[1] > 0.4 * lengths).all()


@pytest.mark.parametrize("name", ["clustering-1.npz", "clustering-1-base.npz"])
def test_version_1_is_saved_again_without_its_rows(name, tmp_path):
    jc.Clustering.load(SAMPLES / name).save(path := tmp_path / name)
    with np.load(SAMPLES / name) as old:
        held = [old[member] for member in old if member.endswith((".donors", "voters.rows"))]
    assert held
    assert not any(rows_in(path, rows) for rows in held)
    assert jc.Clustering.load(path).n_clusters == 2


@pytest.mark.parametrize(
    ("old", "new"),
    [(".Bernoulli", ".Family"), ('"scaled"', '"squared"'), (".0.centre", ".is_coded")],
)
def test_a_damaged_outline_is_called_that(old, new, tmp_path):
    with np.load(SAMPLES / "clustering-1.npz") as archive:
        members = dict(archive)
    header = members["header"].item().decode()
    assert old in header
    np.savez(tmp_path / "bad.npz", **members | {"header": np.bytes_(header.replace(old, new))})
    with refused("damaged"):
        jc.Clustering.load(tmp_path / "bad.npz")
