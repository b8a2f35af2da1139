from typing import NamedTuple

import numpy as np
import pytest

import jaxclust as jc
from tests import dense


class Case(NamedTuple):
    labels: np.ndarray
    raw: np.ndarray  # -1 is absent
    weights: np.ndarray
    draws: jc.Draws


CASES = {  # draws, items, clusters in a draw, clusters in the estimate, share absent, weighted
    "plain": (24, 60, 4, 4, 0, False),
    "weighted": (24, 60, 4, 5, 0, True),
    "absent": (24, 60, 4, 4, 0.3, True),
    "many_clusters": (6, 90, 50, 45, 0, True),
    "many_absent": (6, 90, 50, 45, 0.2, False),
    "one_cluster": (12, 20, 3, 1, 0, False),
    "singletons": (12, 20, 3, 20, 0, False),
    "one_draw": (1, 20, 3, 3, 0, False),
    "one_item": (3, 1, 1, 1, 0, False),
}


@pytest.fixture(params=CASES)
def case(request):
    m, n, width, k, absent, weighted = CASES[request.param]
    rng = np.random.default_rng(len(request.param))
    raw = dense.noisy_draws(3, m, n, width)
    labels = np.arange(n) if k == n else np.where(rng.random(n) < 0.1, k - 1, raw[0] % k)
    raw[-1] = np.arange(n) if m > 1 else raw[-1]  # a draw much wider than the rest
    raw[1:][rng.random((m - 1, n)) < absent] = -1
    weights = rng.integers(1, 5, m) * 1.0 if weighted else np.ones(m)
    draws = jc.Draws(raw, weights=weights, missing=-1)
    return Case(np.unique(labels, return_inverse=True)[1], raw, weights / weights.sum(), draws)
