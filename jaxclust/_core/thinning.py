"""A few draws that stand for all of them."""

import numpy as np


def spread_draws(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` draws, and the weight that each bears.

    They lie evenly along the `weights`, so that no heavy draw is left out.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    marks = (np.arange(count) + 0.5) / count
    rows, times = np.unique(np.searchsorted(weights.cumsum(), marks), return_counts=True)
    return rows, times / count
