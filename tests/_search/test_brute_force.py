"""The greedy search against every partition of up to 9 items."""

from functools import cache

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._search import greedy
from tests import dense

pytestmark = pytest.mark.slow

PROBLEMS = 200


@cache
def all_partitions(n):
    labels = dense.partitions(n)
    return labels, (labels[:, :, None] == labels[:, None, :]).astype(float)


def ratio(top, bottom):
    return np.divide(top, bottom, out=np.zeros_like(top), where=np.abs(top) > 1e-12)


def all_losses(draws, loss):
    """The expected loss of every partition, from its n x n matrix."""
    n = draws.shape[1]
    a, b = all_partitions(n)[1], (draws[:, :, None] == draws[:, None, :]).astype(float)
    if loss in ("pear_psm", "vi_lb"):
        b = b.mean(axis=0, keepdims=True)
    both = (a.swapaxes(0, 1) @ b.transpose(1, 2, 0)).transpose(1, 2, 0)
    rows = a.sum(axis=2)[:, None], b.sum(axis=2)[None], both
    if loss == "vi_lb":
        return np.log2(rows[0] * rows[1] / both**2).mean(axis=(1, 2))
    if loss in ("pear", "pear_psm", "binder"):
        (p, q, j), pairs = ((r.sum(axis=2) - n) / 2 for r in rows), n * (n - 1) / 2
        scale = n * n / 2 if loss == "binder" else p + q - 2 * p * q / pairs
        return ratio(p + q - 2 * j, scale).mean(axis=1)
    p, q, j = (-np.log2(r / n).mean(axis=2) for r in rows)
    distance = 2 * j - p - q if "vi" in loss else j - np.minimum(p, q)
    return ratio(distance, {"nvi": j, "nid": np.maximum(p, q)}.get(loss, 1)).mean(axis=1)


def problem(seed):
    """From pure noise to near agreement, and from one draw to 30."""
    rng = np.random.default_rng(seed)
    n, m = rng.choice([2, 4, 5, 6, 7, 8, 8, 9, 9, 9]), rng.choice([1, 2, 3, 5, 8, 13, 30])
    if seed % 3 == 0:
        return rng.integers(rng.integers(1, n + 1, size=(m, 1)), size=(m, n))
    return dense.noisy_draws(seed, m, n, rng.integers(2, 6), rng.choice([0.3, 0.6, 1]))


def shortfalls(seed, loss):
    draws = problem(seed)
    losses, clusters = all_losses(draws, loss), all_partitions(draws.shape[1])[0].max(axis=1) + 1
    for limit, most in (("draws", max(len(set(d)) for d in draws)), (None, 9)):
        fit = jc.estimate(draws, loss, max_clusters=limit, seed=seed)
        assert fit.converged
        assert fit.n_clusters <= most
        assert fit.expected_loss == pytest.approx(dense.expected_loss(fit.labels, draws, loss))
        yield fit.expected_loss - losses[clusters <= most].min()


def misses(seeds, loss):
    found = {seed: list(shortfalls(seed, loss)) for seed in seeds}
    return {seed: gaps for seed, gaps in found.items() if np.abs(gaps).max() > 1e-10}


@pytest.mark.filterwarnings("ignore:.*of the draws are")
@pytest.mark.parametrize("loss", dense.LOSSES)
def test_finds_the_optimum(loss):
    assert misses(range(PROBLEMS), loss) == {}


@pytest.mark.filterwarnings("ignore:.*of the draws are")
@pytest.mark.parametrize("loss", ["pear", "binder", "vi", "vi_lb"])
def test_moves_and_kicks_alone_find_it(loss, monkeypatch):
    monkeypatch.setattr(greedy, "TINY_ITEMS", 0)
    assert misses(range(0, PROBLEMS, 5), loss) == {}
