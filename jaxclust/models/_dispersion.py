"""The defaults of `NegativeBinomial` that a rough first clustering gives.

A column's own variance would count the differences between clusters as noise, and so hide them.
So k-means divides some rows into more and more groups, each division is made a negative binomial
mixture by moments, and the Bayesian information criterion (BIC) chooses among the mixtures.
"""

import warnings
from typing import Any

import numpy as np

_GROUPS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_LEAST_GROUP = 5
"""The numbers of groups to try, while a group has this many rows on average."""

_VALUES, _LEAST_ROWS, _MOST_ROWS = 500_000, 300, 2_000
"""The rows that are used hold about this many values."""

_LEAST_EXCESS = 0.01
"""The least excess of a variance over Poisson's, as a share. It keeps 1 / dispersion finite."""

_LEAST_COLUMNS = 10
"""With fewer columns an item's total says too little of its depth to be divided out unasked."""


def size_factor(counts: Any, seen: Any, mean: Any) -> Any:
    """Each item's total over the expected one. `counts` is 0 where it is not `seen`."""
    return (counts.sum(axis=-1) + 1) / ((seen * mean).sum(axis=-1) + 1)


def pilot_fit(
    data: np.ndarray, mean: np.ndarray, size_factors: bool | None
) -> tuple[np.ndarray, bool]:
    """The (d,) dispersions, and whether to use size factors, unless `size_factors` says."""
    (n, d), rng = data.shape, np.random.default_rng(0)
    n = min(n, int(np.clip(_VALUES // d, _LEAST_ROWS, _MOST_ROWS)))
    rows = data[np.sort(rng.choice(len(data), n, replace=False))].astype(float)
    counts, seen = np.nan_to_num(rows), ~np.isnan(rows)
    choices = [False, True][: 1 + (d >= _LEAST_COLUMNS)] if size_factors is None else [size_factors]
    fits = []
    for scaled in choices:
        factors = (size_factor(counts, seen, mean) if scaled else np.ones(n))[:, None]
        points = np.log1p(np.where(seen, counts / factors, mean))
        most = min(max(1, n // _LEAST_GROUP), len({point.tobytes() for point in points}))
        for k in (k for k in _GROUPS if k <= most):
            members = _k_means(points, k, rng)
            dispersion, log_likelihood = _mixture(counts, seen * factors, members, mean)
            # A group's means each rest on its rows, and a size factor on its item's d counts.
            penalty = d * np.log(members.sum(axis=0) + 1).sum() + scaled * n * np.log(d)
            fits.append((log_likelihood - penalty / 2, dispersion, scaled))
    return max(fits, key=lambda fit: fit[0])[1:]


def _k_means(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """(n, groups) indicators."""
    from scipy.cluster.vq import kmeans2  # slow to import

    with warnings.catch_warnings(action="ignore"):  # of an empty group, which does no harm
        labels = kmeans2(points, points[rng.choice(len(points), k, replace=False)], minit="matrix")
    return (labels[1][:, None] == np.unique(labels[1])).astype(float)


def _mixture(
    counts: np.ndarray, exposures: np.ndarray, members: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, float]:
    """The dispersions within the groups, and the log likelihood of the mixture that they make."""
    from scipy.special import gammaln, logsumexp

    n, k = members.shape
    means = (members.T @ counts + 0.1 * mean) / (members.T @ exposures + 0.1)  # none is 0
    own = members @ means
    expected = exposures * own
    excess = ((counts - expected) ** 2).sum(axis=0) * n / max(n - k, 1) - expected.sum(axis=0)
    dispersion = excess / np.maximum((expected * own).sum(axis=0), 1e-300)
    dispersion = np.maximum(dispersion, _LEAST_EXCESS / np.maximum(mean, 1))

    sizes, odds, positive = exposures / dispersion, means * dispersion, counts > 0
    x, r = counts[positive], sizes[positive]
    constant = (gammaln(x + r) - gammaln(r) - gammaln(x + 1)).sum()
    densities = -counts @ np.log1p(1 / odds).T - sizes @ np.log1p(odds).T
    return dispersion, constant + logsumexp(densities, axis=1, b=members.mean(axis=0)).sum()
