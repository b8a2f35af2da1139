"""Find tight sets of samples in a table of few rows, where a set is too small to show a peak.

If the rows are one normal cloud, of whatever covariance, then their leading principal components
point in random directions among the rows. So k sets that are tight on the first k - 1 components
have a known chance, which is then multiplied by the number of ways to form k sets.
"""

import numpy as np
from scipy import special

from jaxclust._data.averages import cell_means

MOST_ROWS = 48
"""With more, there are either rows enough in each set for its gaps, or too many sets to count."""

LEAST_SET = 3

MOST_WITHIN = 0.1
"""The share of variance that tight sets may keep. The halves of a uniform cloud keep a quarter."""

FALSE_ALARMS = 0.005
"""A bound on the chance that one normal cloud is taken for k sets."""


def tight_sets(rows: np.ndarray) -> np.ndarray:
    """(n,) each row's set, in the finest division that chance does not explain. Else all 0.

    >>> rng = np.random.default_rng(0)
    >>> rows = rng.normal(size=(9, 300))
    >>> int(tight_sets(rows).max())
    0
    >>> np.bincount(tight_sets(rows + np.tile(rng.normal(size=(3, 300)), (3, 1)))).tolist()
    [3, 3, 3]
    """
    from scipy.cluster.hierarchy import cut_tree, ward  # slow to load, and only for few rows

    n = len(rows)
    components, lengths, _ = np.linalg.svd(rows - rows.mean(axis=0, dtype=float), False)
    rank = int((lengths > 1e-6 * lengths[0]).sum())
    for k in range(min(n // LEAST_SET, rank + 1), 1, -1):
        leading = components[:, : k - 1]
        sets = cut_tree(ward(leading), k).ravel()
        means = cell_means(leading, sets)
        within = np.linalg.norm(leading - means[sets], 2) ** 2  # along the worst direction
        is_tight = within < MOST_WITHIN and _chance(n, k, within) < FALSE_ALARMS
        if is_tight and np.bincount(sets).min() >= LEAST_SET:
            return sets
    return np.zeros(n, int)


def _chance(n: int, k: int, within: float) -> float:
    """A bound on the chance that k - 1 random axes keep at most a share `within` some k sets.

    That share has a beta distribution along each axis, given those before it.
    """
    each = special.betainc((n - k) / 2, np.arange(1, k) / 2, within)
    return float(special.stirling2(n, k) * each.prod())
