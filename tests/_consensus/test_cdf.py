import tracemalloc

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._consensus import cdf


def noisy(seed, m, n, absent=0.0):
    """Three groups, whose items stray each at its own rate."""
    rng = np.random.default_rng(seed)
    strays = rng.random((m, n)) < np.linspace(0, 0.3, n)
    labels = np.where(strays, rng.integers(3, size=(m, n)), np.arange(n) % 3)
    return np.where(rng.random((m, n)) < absent, -1, labels)


def dense(labels, weights):
    """Every pair's consensus, from whole weights and the n x n matrix."""
    held = (labels[:, :, None] >= 0) & (labels[:, None] >= 0)
    together = held & (labels[:, :, None] == labels[:, None])
    upper = np.triu_indices(labels.shape[1], 1)
    together, held = (np.tensordot(weights, each, 1)[upper] for each in (together, held))
    return together[held > 0] / held[held > 0]


def pac(consensus):
    return (consensus <= 0.9).mean() - (consensus <= 0.1).mean()


@pytest.mark.parametrize(
    ("m", "absent", "heaviest", "block"), [(50, 0, 1, 1), (50, 0.3, 4, 2), (10, 0.6, 1, 99)]
)
def test_all_pairs_give_the_dense_figures(m, absent, heaviest, block, monkeypatch):
    monkeypatch.setattr(cdf, "_COMPARISONS", 435 * block)
    labels, weights = noisy(1, m, 30, absent), 1 + np.arange(m) % heaviest
    found = jc.consensus_cdf(jc.Draws(labels, weights=weights, missing=-1))
    exact, (row,) = dense(labels, weights), found.table
    assert found.cdf[0] == pytest.approx((exact[:, None] <= found.grid).mean(axis=0))
    assert (row.pac, row.area) == pytest.approx((pac(exact), 1 - exact.mean()))
    assert (row.n_pairs, row.pair_error, found.cdf_error) == (len(exact), 0, 0)


def test_the_stated_errors_of_sampled_pairs_hold():
    labels = noisy(0, 10, 100)
    exact = dense(labels, np.ones(10))
    found = [jc.consensus_cdf(labels, n_pairs=500, seed=seed) for seed in range(60)]
    scores = [(each.table.pac[0] - pac(exact)) / each.table.pair_error[0] for each in found]
    assert abs(np.mean(scores)) < 0.4
    assert 0.75 < np.std(scores) < 1.25
    curve = (exact[:, None] <= found[0].grid).mean(axis=0)
    gaps = [abs(each.cdf[0] - curve).max() / each.cdf_error for each in found]
    assert 0.5 < np.quantile(gaps, 0.95) < 1


def test_the_error_from_the_draws_is_their_spread():
    rows = [next(iter(jc.consensus_cdf(noisy(seed, 40, 30)).table)) for seed in range(40)]
    spread = np.std([row.pac for row in rows])
    assert np.mean([row.draw_error for row in rows]) == pytest.approx(spread, rel=0.35)
    assert np.isnan(jc.consensus_cdf([[0, 0, 1]]).table.draw_error[0])


def test_memory_does_not_grow_with_the_pairs_of_items():
    draws = jc.Draws(np.tile(np.arange(1_000_000, dtype=np.int32) % 4, (2, 1)))
    tracemalloc.start()
    found = jc.consensus_cdf(draws, n_pairs=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert found.cdf[0, 50] == pytest.approx(0.75, abs=found.cdf_error)
    assert found.table.pac[0] == 0 < found.table.pair_error[0]


def test_a_tie_is_said_and_the_figures_show_the_numbers():
    steady = np.tile(np.arange(30) % 3, (40, 1))
    found = jc.consensus_cdf({2: steady // 2, 3: steady, "noisy": noisy(0, 40, 30)})
    assert str(found).endswith("PAC is lowest at 3. Within two standard errors of it: 2.")
    curves = [line.get_ydata() for line in jc.plot.consensus_cdf(found).lines]
    assert np.array_equal(curves, found.cdf)
    assert list(jc.plot.pac(found).lines[0].get_ydata()) == list(found.table.pac)
    with pytest.raises(TypeError, match="must come from"):
        jc.plot.pac({2: steady})


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        ({}, {}, "got an empty dict"),
        ({2: [[0, 1]], 3: [[0, 1, 2]]}, {}, "one number of items, at least 2, got 2 and 3"),
        ([[0, 1]], {"ambiguous": (0.9, 0.1)}, "`ambiguous` must be two rising"),
        ([[0, 1]], {"n_pairs": 0}, "`n_pairs` must be"),
        ([[0, 1]], {"memory_limit": 10}, "Lower `n_pairs`"),
    ],
)
def test_bad_arguments_are_named(draws, options, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        jc.consensus_cdf(draws, **options)


def test_of_equally_clear_settings_the_finest_is_named():
    found = jc.consensus_cdf({2: [[0, 0, 1, 1]] * 2, 3: [[0, 0, 1, 2]] * 2})
    assert "PAC is lowest at 3." in repr(found)
