"""The steps that turn columns of numbers into points. Each holds what it learnt from the table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

TAME = 4.0
"""Beyond this many standard deviations, a standardised value grows only as its logarithm."""


class Step:
    """A map from (n, d) float64 rows, with NaN for a gap, to others."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class EqualTotals(Step):
    """Scale each row of counts to the same total."""

    total: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        totals = np.nansum(values, axis=1, keepdims=True)
        return values * (self.total / np.where(totals > 0, totals, 1))


@dataclass(frozen=True, eq=False)
class Logarithms(Step):
    """log(x + offset) in some columns. A new row's value counts as at least the column's floor."""

    columns: np.ndarray
    offset: float
    floors: Any

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[:, self.columns] = np.log(
            np.maximum(values[:, self.columns], self.floors) + self.offset
        )
        return values


@dataclass(frozen=True, eq=False)
class Chosen(Step):
    columns: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values[:, self.columns]


@dataclass(frozen=True, eq=False)
class StandardRows(Step):
    """Give each row mean 0 and variance 1. One that does not vary becomes zeros."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        seen = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
        centred = values - np.nansum(values, axis=1, keepdims=True) / seen
        spread = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / seen)
        return centred / np.where(spread > 0, spread, 1)


@dataclass(frozen=True, eq=False)
class Scaled(Step):
    """(x - centre) / spread, with far values drawn in if `tames`."""

    centre: np.ndarray
    spread: Any
    tames: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        scaled = (values - self.centre) / self.spread
        if self.tames:
            far = abs(scaled) > TAME
            scaled[far] = np.sign(scaled[far]) * (TAME + np.log1p(abs(scaled[far]) - TAME))
        return scaled


@dataclass(frozen=True, eq=False)
class FilledByMeans(Step):
    means: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), self.means, values)


@dataclass(frozen=True, eq=False)
class FilledByNeighbours(Step):
    """Fill a row's gaps from the donor that is nearest in its other columns.

    A mean would put the row between the groups, and such rows would make a group of their own.
    """

    donors: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        if not len(rows):
            return values
        values, seen = values.copy(), ~np.isnan(values[rows])
        centre = self.donors.mean(axis=0)  # or the squares of large values would lose their digits
        donors, takers = self.donors - centre, np.nan_to_num(values[rows] - centre)
        distances = seen @ (donors**2).T - 2 * takers @ donors.T
        values[rows] = np.where(seen, values[rows], self.donors[distances.argmin(axis=1)])
        return values


@dataclass(frozen=True, eq=False)
class Projected(Step):
    """Scores on (d, p) orthonormal axes through `centre`."""

    centre: np.ndarray
    axes: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) @ self.axes

    def residuals(self, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """(n,) each row's distance from the axes, given its `scores` on them."""
        squares = ((values - self.centre) ** 2).sum(axis=1) - (scores**2).sum(axis=1)
        return np.sqrt(np.maximum(squares, 0))
