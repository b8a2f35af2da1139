"""Tell from a table's values whether they are counts, other amounts, or fit to use as they are."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxclust._data import columns
from jaxclust._data.matrices import binary, dense_part, varying

Scale = Literal["counts", "amounts", "plain"]

_ROWS, _COLUMNS = 1_000, 500
"""The values are judged on at most this many, evenly spaced."""

_FLOOR = 0.1
"""Counts come down to this share of their mean, or lower."""

_CEILING_VALUES, _CEILING_RATIO = 10, 0.25
"""A scale ends if so many rows reach its top value, and so many for each that holds the next."""

_CEILING_ANYWAY = 100
"""Or if this many do: a tail that went on would then have shown a higher value."""

_LEAST_VARIANCE, _NARROW_SHARE = 0.7, 0.15
"""At most the second share of columns have a variance below the first share of their mean."""

_NEIGHBOURHOOD = 0.05
_LEAST_CORRELATION = 0.15
"""A row is compared with the one this far down its list of neighbours. Poisson counts with one
mean of about 10 give this correlation, and above such a mean they are nearly normal."""

MANY = 100
"""So many columns that are never negative are taken for one assay, such as of genes or proteins."""

_HIGHEST_LOG = 30
"""No measured logarithm is higher: in base 2, it stands for a billion."""

_ORDERS, _ORDERS_OF_LOW = 10, 30
"""Amounts reach so many times their median. Values as low as logarithms must reach the second."""

_LEVELS = {"plain": (6, 2 / 3), "counts": (4, 1 / 2), "amounts": (4, 1 / 2)}
"""Rows differ mostly in level if their means over so many columns hold this share of the variance.
Plain values get the stricter test, since they are less often genes."""


class Kinds(NamedTuple):
    binary: np.ndarray
    """(d,) whether each column holds nothing but 0, 1 and gaps."""
    counts: bool
    """Whether the table, apart from its binary columns, looks like raw counts in whole numbers."""


def column_kinds(values: np.ndarray) -> Kinds:
    """What the (n, d) `values` seem to be. NaN marks a gap. Leave categories' codes out first.

    >>> rng = np.random.default_rng(0)
    >>> column_kinds(np.column_stack([rng.integers(0, 6, 200), rng.integers(0, 2, 200)]))
    Kinds(binary=array([False,  True]), counts=False)
    """
    return Kinds(binary(values), scale_of(values) == "counts" and not (values % 1 > 0).any())


def scale_of(values: Any) -> Scale:
    """What the (n items, d) `values` are, dense or sparse. Binary columns do not count.

    Returns:
        "counts" for raw counts, whole or estimated with fractions; "amounts" for other values that
        are never negative and span orders of magnitude; and "plain" for the rest, logarithms
        included.

    >>> counts = np.random.default_rng(0).poisson(np.geomspace(1, 9000, 200), (40, 200))
    >>> scale_of(counts), scale_of(counts / 1e5), scale_of(np.log2(1 + counts))
    ('counts', 'amounts', 'plain')
    """
    some = glance(values)
    if not some.size or np.nanmin(some) < 0:
        return "plain"
    positive = some[some > 0]
    middle, high = np.quantile(positive, [0.5, 0.99], method="lower")
    is_low = np.median(np.fmax.reduce(some, axis=1, initial=0)) <= _HIGHEST_LOG
    whole = _share_whole(positive)
    is_log2 = is_low and _share_whole(2 ** positive.clip(max=20)) > 0.99  # whole for 1 and 3
    is_whole = whole == 1 or (whole > 0.5 and not is_log2)
    if (is_whole or (some.shape[1] >= MANY and not is_low)) and _shaped_like_counts(some):
        return "counts"
    return "amounts" if high > (_ORDERS_OF_LOW if is_low else _ORDERS) * middle else "plain"


def differ_in_level(values: Any) -> bool:
    """Whether the rows differ mostly in being high or low throughout, as genes do.

    Their levels must form a continuum. Groups that lie apart in every column do not count.
    """
    some = glance(values)
    least_columns, share = _LEVELS[scale := scale_of(some)]
    if len(some) < MANY or some.shape[1] < least_columns:
        return False
    if scale != "plain":
        some = np.log(some + np.quantile(some[some > 0], 0.05))
    some = columns.trimmed(some[~np.isnan(some).all(axis=1)])
    levels = columns.means(some.T)
    if levels.var() < share * np.nanvar(some):
        return False
    low, high = np.quantile(levels, [0.05, 0.95])
    bands = np.histogram(levels, 8, (low, high))[0]
    return bool(bands.min() >= 0.02 * len(levels))


def glance(values: Any, among: Any = True) -> np.ndarray:
    """Evenly spaced rows, in evenly spaced columns that vary, are not binary and are `among`."""
    n = values.shape[0]
    rows = values[_spaced(np.arange(n), min(_ROWS, max(50, 2**22 * n // max(values.size, 1))))]
    kept = _spaced(np.flatnonzero(varying(rows) & ~binary(rows) & among), _COLUMNS)
    return dense_part(rows, slice(None), kept)


def _spaced(positions: np.ndarray, most: int) -> np.ndarray:
    return positions[:: max(1, -(-len(positions) // most))]


def _share_whole(values: np.ndarray) -> float:
    return float((abs(values - values.round()) < 1e-6 * values.clip(max=1e3)).mean())


def _shaped_like_counts(values: np.ndarray) -> bool:
    """Counts come down to 0 or near it, and thin out with no ceiling.

    They vary at least as much as Poisson counts do, and more where they are larger. Pixel levels
    and ratings have a ceiling, and a sensor's noise is the same at any level.
    """
    mean, variance = np.nanmean(values, axis=0), np.nanvar(values, axis=0, ddof=1)
    levels = np.unique(values[~np.isnan(values)])
    at_top, below = ((values == level).any(axis=1).sum() for level in levels[:-3:-1])
    points = np.nan_to_num((values - mean) / variance**0.5)
    return bool(
        levels[0] <= _FLOOR * mean.mean()
        and at_top < min(max(_CEILING_VALUES, _CEILING_RATIO * below), _CEILING_ANYWAY)
        and (variance < _LEAST_VARIANCE * mean).mean() <= _NARROW_SHARE
        and (_spread_follows_mean(mean, variance) or _noise_with_level(points) > _LEAST_CORRELATION)
    )


def _spread_follows_mean(mean: np.ndarray, variance: np.ndarray) -> bool:
    """Across many columns of very different levels. It shows even in a few rows of large counts."""
    low, high = np.quantile(mean, [0.05, 0.95])
    is_varied = len(mean) >= MANY / 2 and high > _ORDERS * low
    return bool(is_varied and np.corrcoef(np.log(mean), np.log(variance))[0, 1] > 0.8)


def _noise_with_level(points: np.ndarray) -> float:
    """The columns' mean correlation between the sum and the difference of two similar rows."""
    lengths, rank = (points**2).sum(axis=1), max(1, int(_NEIGHBOURHOOD * len(points)))
    others = points[np.argpartition(lengths - 2 * points @ points.T, rank, axis=1)[:, rank]]
    level, noise = (x - x.mean(axis=0) for x in (points + others, abs(points - others)))
    scale = np.sqrt((level**2).sum(axis=0) * (noise**2).sum(axis=0))
    return float(((level * noise).sum(axis=0) / np.maximum(scale, 1e-9)).mean())
