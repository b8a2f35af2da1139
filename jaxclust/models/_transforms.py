"""What `jaxclust fit` can do to an (n, d) table before it samples. NaN marks a gap."""

import numpy as np


def standardized(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Each column (or each row, with `axis=1`) with mean 0 and standard deviation 1.

    >>> standardized(np.array([[1.0], [np.nan], [3], [5]])).ravel().tolist()
    [-1.0, nan, 0.0, 1.0]
    """
    centred = values - np.nanmean(values, axis, keepdims=True)
    return centred / np.nanstd(centred, axis, ddof=1, keepdims=True)


def filled(values: np.ndarray) -> np.ndarray:
    """Each gap replaced by its column's mean."""
    return np.where(np.isnan(values), np.nanmean(values, axis=0), values)


def principal_components(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(n, count) scores on the first principal axes, and each one's share of the variance.

    An axis points so that its largest loading is positive, whatever sign LAPACK chose.

    >>> scores, shares = principal_components(np.array([[0.0, 0], [3, 4], [6, 8]]), 1)
    >>> scores.round(9).ravel().tolist(), shares.round(9).tolist()
    ([-5.0, 0.0, 5.0], [1.0])
    """
    centred = values - values.mean(axis=0)
    _, lengths, axes = np.linalg.svd(centred, full_matrices=False)
    axes = axes[:count]
    signs = np.sign(np.take_along_axis(axes, abs(axes).argmax(axis=1, keepdims=True), axis=1))
    return centred @ (signs * axes).T, lengths[:count] ** 2 / (lengths**2).sum()
