"""Bases for profiles: (r times, p functions) matrices. Times may be uneven, or repeat."""

from typing import Any

import numpy as np

from jaxclust._runtime.checks import bad_value, positive_number, whole_number
from jaxclust.priors._arrays import finite_array


def fourier_basis(
    times: Any, n_harmonics: int | None = None, *, period: float | None = None
) -> np.ndarray:
    """A basis of a constant, and cosines and sines of the times.

    It has (r, 1 + 2 H) columns: 1, then cos and sin of 2 pi h t / period for h from 1 to H.

    Args:
        times: (r,) numbers.
        n_harmonics: H. By default, a third of the distinct times; or at most 3 with a `period`.
        period: By default, the span of the times and one mean step more.

    >>> fourier_basis([0, 1, 2, 3]).round().astype(int).T.tolist()
    [[1, 1, 1, 1], [1, 0, -1, 0], [0, 1, 0, -1]]
    """
    times, count = _checked(times)
    if n_harmonics is None:
        n_harmonics = max(1, count // 3 if period is None else min(3, count // 3))
    period = np.ptp(times) * count / (count - 1) if period is None else period
    harmonics = np.arange(1, whole_number(n_harmonics, "n_harmonics", 1) + 1)
    angles = 2 * np.pi / positive_number(period, "period") * np.outer(times, harmonics)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(times), -1)
    return np.column_stack([np.ones(len(times)), waves])


def spline_basis(times: Any, n_functions: int | None = None, *, degree: int = 3) -> np.ndarray:
    """(r, p) B-splines, with knots at even quantiles of the distinct times. Each row sums to 1.

    Args:
        times: (r,) numbers.
        n_functions: p. By default, two thirds of the distinct times, and at least 2.
        degree: Of the pieces. It is lowered to p - 1 if it is more.

    >>> spline_basis([0, 1, 4], 2).tolist()
    [[1.0, 0.0], [0.75, 0.25], [0.0, 1.0]]
    """
    from scipy.interpolate import BSpline  # slow to import

    times, count = _checked(times)
    p = max(2, round(2 * count / 3)) if n_functions is None else n_functions
    if (p := whole_number(p, "n_functions", 1)) > count:
        raise bad_value("n_functions", f"at most the {count} distinct times", p)
    degree = min(whole_number(degree, "degree", 0), p - 1)
    knots = np.quantile(np.unique(times), np.linspace(0, 1, p - degree + 1))
    return BSpline.design_matrix(times, np.pad(knots, degree, "edge"), degree).toarray()


def wavelet_basis(times: Any, n_levels: int | None = None) -> np.ndarray:
    """(r, p) orthonormal Haar wavelets, coarsest first, after a constant.

    Each level halves the span of every run of times, and contrasts its two sides. With uneven
    times the sides differ in count, and the wavelet is weighted so as to stay orthogonal.

    Args:
        times: (r,) numbers.
        n_levels: p is at most 2^n_levels. By default, the most for which that is below the number
            of distinct times.

    >>> (2 * wavelet_basis([0, 1, 2, 3])).T.tolist()
    [[1.0, 1.0, 1.0, 1.0], [1.0, 1.0, -1.0, -1.0]]
    """
    times, count = _checked(times)
    n_levels = max(1, (count - 1).bit_length() - 1) if n_levels is None else n_levels
    columns, runs = [np.ones(len(times))], [np.ones(len(times), bool)]
    for _ in range(min(whole_number(n_levels, "n_levels", 1), count)):
        halves = []
        for run in (run for run in runs if np.ptp(times[run])):
            late = run & (times - times[run].min() > np.ptp(times[run]) / 2)
            early = run & ~late
            columns.append(early / early.sum() - late / late.sum())
            halves += [early, late]
        runs = halves
    basis = np.column_stack(columns)
    return basis / np.linalg.norm(basis, axis=0)


def _checked(times: Any) -> tuple[np.ndarray, int]:
    """The times as floats, and how many are distinct."""
    array = finite_array(times, "times")
    if array.ndim != 1 or (count := len(np.unique(array))) < 2:
        raise bad_value("times", "one number for each column, not all equal", array.tolist())
    return array, count
