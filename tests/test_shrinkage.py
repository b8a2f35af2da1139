import numpy as np
import pytest

import jaxclust as jc
from jaxclust._similarity import shrinkage
from tests import dense


def by_sorting(matrix):
    """Equation 14 at every l: its maximum, the entries in falling order, and the best l."""
    entries = np.sort(matrix[np.triu_indices(len(matrix), 1)])[::-1]
    joined, mean = np.arange(1, len(entries) + 1), entries.mean()
    values = (entries.cumsum() - joined * mean) / (joined * (1 - 2 * mean) + len(entries) * mean)
    return 2 * values.max(), entries, values.argmax() + 1


@pytest.mark.parametrize("bins", [2, 2**16])
@pytest.mark.parametrize(("n", "share"), [(40, 0.0), (40, 0.8), (600, 0.0)])
def test_matches_sorting_all_pairs(n, share, bins, monkeypatch):
    monkeypatch.setattr(shrinkage, "BINS", bins)
    rng = np.random.default_rng(n)
    labels, weights = dense.noisy_draws(0, 20, n, 4, noise=0.5), rng.random(20)
    labels[:, : int(share * n)] = labels[:, :1]
    matrix = dense.psm(labels, weights)
    bound, entries, joined = by_sorting(matrix)
    for source in (jc.Draws(labels, weights=weights), jc.Similarity.from_matrix(matrix)):
        threshold, upper_bound, mean = jc.shrinkage(source)
        assert upper_bound == pytest.approx(bound, abs=1e-12)
        assert mean == pytest.approx(entries.mean(), abs=1e-12)
        assert entries[joined] < threshold < entries[joined - 1]
        assert (0.5 < threshold < mean) if share else (mean < threshold < 0.5)


def test_no_clustering_passes_the_bound():
    for seed in range(5):
        similarity = jc.psm(dense.noisy_draws(seed, 9, 6, 3, noise=0.6))
        best = jc.pear(dense.partitions(6), similarity).max()
        assert best <= jc.shrinkage(similarity).upper_bound + 1e-12


@pytest.mark.parametrize(
    ("draws", "want"),
    [
        ([[0]], (0.5, 1, 1)),
        ([[0, 0, 0]], (0.5, 1, 1)),
        ([[0, 1, 2]], (0.5, 1, 0)),
        ([[0, 0, 1, 1]], (0.5, 1, 1 / 3)),
        ([[0, 0, 1], [0, 1, 0], [1, 0, 0]], (1 / 3, 0, 1 / 3)),
    ],
)
def test_certain_and_featureless_draws(draws, want):
    assert jc.shrinkage(draws) == pytest.approx(want, abs=1e-12)
