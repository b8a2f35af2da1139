"""P-values that SciPy's `stats` also gives. It takes longer to import than the modules to find."""

import numpy as np
from scipy.special import gammaln

SIGNIFICANT = 0.05
"""The adjusted p-value below which a result is shown as a finding."""


def adjusted(p_values: np.ndarray, n_tests: int | None = None) -> np.ndarray:
    """By Benjamini and Hochberg's rule. Of `n_tests`, those that are not given had a p of 1.

    >>> adjusted(np.array([0.04, 0.01, 0.5])).round(2).tolist()
    [0.06, 0.03, 0.5]
    """
    order, result = np.argsort(p_values)[::-1], np.empty(len(p_values))
    scaled = p_values[order] * (n_tests or len(order)) / np.arange(len(order), 0, -1)
    result[order] = np.minimum.accumulate(scaled).clip(max=1)
    return result


def hypergeometric_tail(least: np.ndarray, n: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The chance that random sets of sizes `a` and `b`, of n genes, share at least `least`.

    Terms are summed away from the mean, where they fall fast: below it, those of the other tail.
    """

    def log_choose(total: np.ndarray | int, part: np.ndarray) -> np.ndarray:
        return gammaln(total + 1) - gammaln(part + 1) - gammaln(total - part + 1)

    is_above = least * n > a * b
    shared, steps = np.where(is_above, least, least - 1), np.where(is_above, 1, -1)
    tails, going = np.zeros(len(least)), np.arange(len(least))
    while len(going):
        k, one, other = shared[going], a[going], b[going]
        terms = np.exp(log_choose(one, k) + log_choose(n - one, other - k) - log_choose(n, other))
        tails[going] += terms
        shared[going] += steps[going]
        going = going[terms > 1e-15 * tails[going]]
    return np.where(is_above, tails, 1 - tails).clip(0, 1)
