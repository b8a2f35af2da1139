"""Files of each earlier format still open, and predict as they did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc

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
