import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import jaxclust as jc
from jaxclust._data import moments


@pytest.mark.parametrize("block", [1, 100, 10**6])
@pytest.mark.parametrize("form", ["dense", "far from 0", "sparse"])
def test_effect_sizes_are_cohens_d(monkeypatch, block, form):
    monkeypatch.setattr(moments, "_BLOCK", block)
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=60)
    data = rng.poisson(rng.gamma(1, 2, (3, 12))[labels]) + 1e9 * (form == "far from 0")
    data[rng.random(data.shape) < 0.1] = np.nan
    found = jc.markers(labels, sparse.csc_matrix(data) if form == "sparse" else data, n_markers=2)
    for k in range(3):
        own, rest = data[labels == k], data[labels != k]
        spread = np.sqrt((np.nanvar(own, 0, ddof=1) + np.nanvar(rest, 0, ddof=1)) / 2)
        effects = (np.nanmean(own, 0) - np.nanmean(rest, 0)) / spread
        wanted = [c for c in np.argsort(-effects)[[0, 1, -2, -1]] if abs(effects[c]) >= 0.5]
        rows = found[found.cluster == k]
        assert rows.column.tolist() == wanted
        assert_allclose(rows.effect_size, effects[wanted], rtol=1e-5)
        assert_allclose(rows["mean"], np.nanmean(own, 0)[wanted])
        assert_allclose(rows.mean_of_others, np.nanmean(rest, 0)[wanted])


def test_constant_columns_and_tiny_clusters_mark_nothing():
    labels = np.repeat([0, 1, 2], [10, 10, 2])
    data = np.column_stack([np.full(22, 0.1), labels == 0, labels == 2])
    for values in data, sparse.csr_array(data):
        found = jc.markers(labels, values)
        assert found[found.effect_size > 0].column.tolist() == [1]
        assert 0 not in found.column
        assert np.isfinite(found.effect_size).all()


def test_each_word_of_a_text_column_can_be_a_marker():
    frame = pd.DataFrame({"tissue": [*4 * ["skin"], None, *4 * ["gut"], "lung"]})
    found = jc.markers([0] * 5 + [1] * 5, jc.read_table(frame, text="categories"), n_markers=1)
    assert found.column.tolist() == ["tissue: skin", "tissue: gut", "tissue: gut", "tissue: skin"]
    assert_allclose(found["mean"], [1, 0, 0.8, 0])
