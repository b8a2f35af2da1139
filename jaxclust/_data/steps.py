"""The steps that turn columns of numbers into points. Each holds what it learnt from the table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxclust._data.matrices import dense

TAME = 4.0
"""Beyond this many standard deviations, a standardised value grows only as its logarithm."""


class Step:
    """A map from (n, d) float64 rows, with NaN for a gap, to others. It changes none in place."""

    takes_sparse: ClassVar[bool] = False
    """Whether the rows may be a `csr_array`."""

    def __call__(self, values: Any) -> Any:
        raise NotImplementedError


def through(steps: Sequence[Step], values: Any) -> tuple[Any, np.ndarray]:
    """Rows after the `steps`, and how far each lies off the principal axes, if there are any.

    Sparse rows stay so for as long as the steps allow.
    """
    residuals = np.zeros(values.shape[0])
    for step in steps:
        before, values = values, step(values if step.takes_sparse else dense(values))
        if isinstance(step, Projected):
            residuals = step.residuals(before, values)
    return values, residuals


def row_totals(values: Any) -> np.ndarray:
    """(n,) sums that skip the gaps."""
    cells = _cells(values)
    return _holding(values, np.where(np.isnan(cells), 0, cells)).sum(axis=1)


def _cells(values: Any) -> np.ndarray:
    return values if isinstance(values, np.ndarray) else values.data


def _holding(values: Any, cells: np.ndarray) -> Any:
    """A matrix of the form of `values`, with other `cells`."""
    if isinstance(values, np.ndarray):
        return cells
    return type(values)((cells, values.indices, values.indptr), values.shape)


@dataclass(frozen=True, eq=False)
class EqualTotals(Step):
    """Scale each row of counts to the same total."""

    total: float
    takes_sparse = True

    def __call__(self, values: Any) -> Any:
        totals = row_totals(values)
        factors = self.total / np.where(totals > 0, totals, 1)
        if isinstance(values, np.ndarray):
            return values * factors[:, None]
        return _holding(values, values.data * np.repeat(factors, np.diff(values.indptr)))


@dataclass(frozen=True, eq=False)
class LogOnePlus(Step):
    """log(1 + x / unit) in every column. A new row's negative value counts as 0."""

    unit: float
    takes_sparse = True

    def __call__(self, values: Any) -> Any:
        return _holding(values, np.log1p(np.maximum(_cells(values), 0) / self.unit))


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
    takes_sparse = True

    def __call__(self, values: Any) -> Any:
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
class DrawnIn(Step):
    """Beyond `radius`, a row's distance from `centre` grows only as its logarithm."""

    centre: np.ndarray
    radius: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        moved = values - self.centre
        ratios = np.maximum(np.linalg.norm(moved, axis=1, keepdims=True) / self.radius, 1)
        shortened = self.centre + moved * (1 + np.log1p(TAME * (ratios - 1)) / TAME) / ratios
        return np.where(ratios > 1, shortened, values)


@dataclass(frozen=True, eq=False)
class FilledByMeans(Step):
    means: np.ndarray
    takes_sparse = True

    def __call__(self, values: Any) -> Any:
        if not (gaps := np.isnan(_cells(values))).any():
            return values
        means = self.means if isinstance(values, np.ndarray) else self.means[values.indices]
        return _holding(values, np.where(gaps, means, _cells(values)))


@dataclass(frozen=True, eq=False)
class FilledByNeighbours(Step):
    """Fill a row's gaps from the donor that is nearest in its other columns.

    A column's mean would put the row between the groups, and such rows would make a group of their
    own. Each donor is the mean of a few similar rows. In files of version 1 it is a row.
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
    takes_sparse = True

    def __call__(self, values: Any) -> np.ndarray:
        if isinstance(values, np.ndarray):
            return (values - self.centre) @ self.axes
        return values @ self.axes - self.centre @ self.axes

    def residuals(self, values: Any, scores: np.ndarray) -> np.ndarray:
        """(n,) each row's distance from the axes, given its `scores` on them."""
        if isinstance(values, np.ndarray):
            squares = ((values - self.centre) ** 2).sum(axis=1)
        else:
            squares = _holding(values, values.data**2).sum(axis=1) - 2 * (values @ self.centre)
            squares += self.centre @ self.centre
        return np.sqrt(np.maximum(squares - (scores**2).sum(axis=1), 0))
