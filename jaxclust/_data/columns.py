"""Statistics of each column of an (m, d) array with NaN for a gap. An empty column gets 0."""

import numpy as np

_NORMAL_RANGE = 4.65
"""The standard deviations between the 1% and the 99% point of a normal."""


def means(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def spreads(values: np.ndarray) -> np.ndarray:
    """Standard deviations."""
    return np.sqrt(means((values - means(values)) ** 2))


def quantiles(values: np.ndarray, levels: list[float]) -> np.ndarray:
    """(levels, d) values of the columns. With ten values or more, never the lowest or highest.

    `np.nanquantile` would take the columns one by one.

    >>> quantiles(np.array([[*range(10), 5000.0]]).T, [0.01, 0.5, 0.99]).ravel().tolist()
    [1.0, 5.0, 9.0]
    """
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    spared = (last >= 9).astype(int)
    places = np.rint(np.outer(levels, last)).astype(int).clip(spared, last - spared)
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), places, axis=0))


def robust_spreads(values: np.ndarray) -> np.ndarray:
    """Standard deviations that a few far values cannot inflate."""
    low, high = quantiles(values, [0.01, 0.99])
    return np.where(high > low, (high - low) / _NORMAL_RANGE, spreads(values))


def trimmed(values: np.ndarray) -> np.ndarray:
    """The values, with each column cut to its 1% and 99% points."""
    return values.clip(*quantiles(values, [0.01, 0.99]))
