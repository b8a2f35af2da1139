"""Tell from a table's values which columns are binary, and whether it holds raw counts."""

from typing import NamedTuple

import numpy as np

from jaxclust._runtime.blocks import spans

_ROWS, _COLUMNS = 1_000, 500
"""The shape of the counts is judged on at most this many, evenly spaced."""

_FLOOR = 0.1
"""Counts come down to this share of their mean, or lower."""

_CEILING_VALUES, _CEILING_RATIO = 10, 0.25
"""A scale ends if its top value is held so often, and so often for each time that the next is."""

_CEILING_ANYWAY = 100
"""Or if it is held this often: a tail that went on would then have shown a higher value."""

_LEAST_VARIANCE, _NARROW_SHARE = 0.7, 0.15
"""At most the second share of columns have a variance below the first share of their mean."""

_NEIGHBOURHOOD = 0.05
_LEAST_CORRELATION = 0.15
"""A row is compared with the one this far down its list of neighbours. Poisson counts with one
mean of about 10 give this correlation, and above such a mean they are nearly normal."""


class Kinds(NamedTuple):
    binary: np.ndarray
    """(d,) whether each column holds nothing but 0, 1 and gaps."""
    counts: bool
    """Whether the table, apart from its binary columns, looks like raw counts."""


def column_kinds(values: np.ndarray) -> Kinds:
    """What the (n, d) `values` seem to be. NaN marks a gap. Leave categories' codes out first.

    Raw counts are whole numbers that come down to 0 or near it, and thin out with no ceiling.
    They vary at least as much as Poisson counts do, and more where they are larger. Pixel levels
    and ratings have a ceiling, and a sensor's noise is the same at any level.

    >>> rng = np.random.default_rng(0)
    >>> column_kinds(rng.poisson([1, 4, 2], (200, 3))).counts
    True
    >>> column_kinds(np.column_stack([rng.integers(0, 6, 200), rng.integers(0, 2, 200)]))
    Kinds(binary=array([False,  True]), counts=False)
    """
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    whole = low >= 0
    for span in spans(len(values), 2**18 // max(1, values.shape[1])):
        block = values[span][:, whole]  # measurements drop out in the first block
        whole[whole] = ~(block > np.floor(block)).any(axis=0)
    binary = whole & (high <= 1)
    if not (whole | np.isnan(low)).all():
        return Kinds(binary, False)
    columns = _spaced(np.flatnonzero(whole & ~binary), _COLUMNS)
    some = values[np.ix_(_spaced(np.arange(len(values)), _ROWS), columns)].astype(float)
    some = some[:, np.fmin.reduce(some, axis=0) < np.fmax.reduce(some, axis=0)]
    return Kinds(binary, bool(some.size) and _shaped_like_counts(some))


def _spaced(positions: np.ndarray, most: int) -> np.ndarray:
    return positions[:: max(1, -(-len(positions) // most))]


def _shaped_like_counts(values: np.ndarray) -> bool:
    mean, variance = np.nanmean(values, axis=0), np.nanvar(values, axis=0, ddof=1)
    levels, times = np.unique(values[~np.isnan(values)], return_counts=True)
    return bool(
        levels[0] <= _FLOOR * mean.mean()
        and times[-1] < max(_CEILING_VALUES, _CEILING_RATIO * times[-2])
        and times[-1] < _CEILING_ANYWAY
        and (variance < _LEAST_VARIANCE * mean).mean() <= _NARROW_SHARE
        and _noise_with_level(np.nan_to_num((values - mean) / variance**0.5)) > _LEAST_CORRELATION
    )


def _noise_with_level(points: np.ndarray) -> float:
    """The columns' mean correlation between the sum and the difference of two similar rows."""
    lengths, rank = (points**2).sum(axis=1), max(1, int(_NEIGHBOURHOOD * len(points)))
    others = points[np.argpartition(lengths - 2 * points @ points.T, rank, axis=1)[:, rank]]
    level, noise = (x - x.mean(axis=0) for x in (points + others, abs(points - others)))
    scale = np.sqrt((level**2).sum(axis=0) * (noise**2).sum(axis=0))
    return float(((level * noise).sum(axis=0) / np.maximum(scale, 1e-9)).mean())
