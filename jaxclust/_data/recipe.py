"""Choose the steps that suit some columns of numbers, and say what each does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data import steps
from jaxclust._data.steps import Step
from jaxclust._runtime.checks import counted

NARROW = 16
"""With more columns, a normal has more parameters than a subsample can fit."""

COMPONENTS = 10
"""The principal components of a wider table."""

MOST_COLUMNS = 2_000
"""The most variable columns, from which the principal components are found."""

SKEWED = 0.3
"""A column's `_skews` from which its logarithm is tried. A lognormal with sigma 0.4 has this."""

UNITS_RATIO = 10
"""Columns whose spreads differ by more than this are taken to be in different units."""

DONORS = 512


@dataclass(frozen=True)
class Choices:
    """What the user has asked for, as `cluster` documents it. None leaves a choice to the table."""

    counts: bool | None = None
    log: bool | None = None
    standardize_rows: bool = False
    standardize: bool | None = None
    pca: int | None = None


class Recipe:
    """The steps for a sample of rows, each chosen on what the ones before it made.

    Args:
        values: The (m, d) sample, with NaN for a gap.
        titles: Names some of its columns, for a message.
        choices: The user's, with `counts` settled.
        for_runs: Whether the result goes to our runs, which need it centred and near 1.

    Attributes:
        values: The sample after the steps.
        steps: In order.
        notes: A sentence for each step that changes the groups that can be found.
    """

    def __init__(
        self, values: np.ndarray, titles: Callable[[Any], str], choices: Choices, for_runs: bool
    ) -> None:
        self.values, self._titles = values, titles
        self.steps: list[Step] = []
        self.notes: list[str] = []
        d = values.shape[1]
        self._is_wide = d > NARROW
        n_axes = COMPONENTS * self._is_wide if choices.pca is None else choices.pca
        if n_axes > d:
            raise ValueError(
                f"`pca` is {n_axes}, but the table has {counted(d, 'column')} of numbers that vary."
            )
        if choices.counts:
            self._normalise_counts(choices.log)
        elif choices.log is not False:
            self._take_logarithms(is_forced=bool(choices.log))
        if choices.standardize_rows:
            self._add(steps.StandardRows(), "Each row was given mean 0 and variance 1.")
        if n_axes and d > MOST_COLUMNS:
            kept = np.sort(np.argsort(-_spreads(self.values), kind="stable")[:MOST_COLUMNS])
            self._add(steps.Chosen(kept), f"The {len(kept):,} most variable columns were kept.")
        is_common = choices.counts or choices.standardize_rows  # the columns have one unit
        if choices.standardize or (
            choices.standardize is None
            and (not n_axes or (not is_common and _differ_in_units(self.values)))
        ):
            self._standardize()
        self._fill(by_means=bool(n_axes))
        if n_axes:
            self._project(n_axes)
        if for_runs:
            spread = np.sqrt(self.values.var(axis=0).mean()) or 1.0
            self._add(steps.Scaled(self.values.mean(axis=0), float(spread)))

    def _add(self, step: Step, note: str = "") -> None:
        self.values = step(self.values)
        self.steps.append(step)
        self.notes += [note] * bool(note)

    def _normalise_counts(self, log: bool | None) -> None:
        totals = np.nansum(self.values, axis=1)
        total = float(np.median(totals[totals > 0]))
        note = (
            f"The values were taken as raw counts, and each row scaled to a total of {total:,.0f}"
        )
        self._add(steps.EqualTotals(total), note + "." if log is False else "")
        if log is not False:
            every = np.arange(self.values.shape[1])
            self._add(steps.Logarithms(every, 1.0, 0.0), f"{note}, then turned into log(1 + x).")

    def _take_logarithms(self, is_forced: bool) -> None:
        values, low = self.values, np.fmin.reduce(self.values, axis=0)
        if is_forced and (low < 0).any():
            raise ValueError(
                "`log` needs values of at least 0, but there are negative ones in column "
                f"{self._titles(np.flatnonzero(low < 0))}. Leave out `log`, or those columns."
            )
        if np.nanmin(low) == 0 and (is_forced or self._is_wide):
            # Such as normalised counts. The offset keeps zeros near the lowest other values.
            offset, middle, high = np.quantile(values[values > 0], [0.25, 0.5, 0.99])
            if is_forced or high > UNITS_RATIO * middle:
                step = steps.Logarithms(np.arange(len(low)), float(offset), 0.0)
                return self._add(step, f"Each value x was turned into log(x + {offset:.3g}).")
        columns = np.flatnonzero(low > 0)
        if not is_forced and len(columns):
            before, after = _skews(values[:, columns]), _skews(np.log(values[:, columns]))
            columns = columns[(before > SKEWED) & (abs(after) < before / 2)]
        if len(columns):
            why = "" if is_forced else "positive and skewed "
            note = f"Logarithms were taken of the {why}column{'s' * (len(columns) > 1)}"
            step = steps.Logarithms(columns, 0.0, low[columns] / 100)
            self._add(step, f"{note} {self._titles(columns)}.")

    def _standardize(self) -> None:
        low, middle, high = _quantiles(self.values, [0.01, 0.5, 0.99])
        spread = np.where(high > low, (high - low) / 4.65, _spreads(self.values))  # as a normal's
        step = steps.Scaled(middle, np.where(spread > 0, spread, 1), tames=True)
        self._add(step, "Each column was standardized, and its far outliers drawn in.")

    def _fill(self, by_means: bool) -> None:
        """The step is added even if there are no gaps, since new rows may have some."""
        gaps = np.isnan(self.values)
        means = np.nansum(self.values, axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        step: Step = steps.FilledByMeans(means)
        if not by_means:
            fullest = np.argsort(gaps.sum(axis=1), kind="stable")[:DONORS]
            step = steps.FilledByNeighbours(step(_completed(self.values[fullest])))
        how = "with their column's mean" if by_means else "from the most similar row"
        note = f"Gaps, {100 * gaps.mean():.2g}% of the values, were filled {how}."
        self._add(step, note * bool(gaps.any()))

    def _project(self, n_axes: int) -> None:
        centre = self.values.mean(axis=0)
        centred = self.values - centre
        if len(centred) < len(centre):  # the smaller of the two Gram matrices
            variances, vectors = np.linalg.eigh(centred @ centred.T)
            vectors = centred.T @ vectors[:, -n_axes:]
        else:
            variances, vectors = np.linalg.eigh(centred.T @ centred)
        n_axes = max(1, min(n_axes, int((variances > 1e-10 * variances[-1]).sum())))
        axes = vectors[:, ::-1][:, :n_axes]
        share = variances[-n_axes:].sum() / (variances.sum() or 1)
        self._add(
            steps.Projected(centre, axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-300)),
            f"The {len(centre):,} columns were reduced to {counted(n_axes, 'principal component')},"
            f" with {share:.0%} of the variance.",
        )


def _completed(rows: np.ndarray) -> np.ndarray:
    """A few rows, each gap filled from the row that has that column and is nearest in the others.

    A donor is its own nearest, so a mean in its gap would stay there, between the groups.
    """
    seen = ~np.isnan(rows)
    if seen.all():
        return rows
    centred, counts = np.nan_to_num(rows - _quantiles(rows, [0.5])), seen.astype(float)
    squares, shared = centred**2 @ counts.T, counts @ counts.T
    distances = (squares + squares.T - 2 * centred @ centred.T) / np.maximum(shared, 1)
    distances[shared == 0] = np.finfo(float).max
    filled = rows.copy()
    for j in np.flatnonzero(seen.any(axis=0) & ~seen.all(axis=0)):
        nearest = distances[np.ix_(~seen[:, j], seen[:, j])].argmin(axis=1)
        filled[~seen[:, j], j] = rows[seen[:, j], j][nearest]
    return filled


def _quantiles(values: np.ndarray, levels: list[float]) -> np.ndarray:
    """Of each column, or 0 if it has only gaps. `np.nanquantile` takes the columns one by one."""
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.rint(np.outer(levels, last)).astype(int)
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), places, axis=0))


def _spreads(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, or 0 if it has only gaps."""
    seen = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.sqrt(np.nansum((values - np.nansum(values, axis=0) / seen) ** 2, axis=0) / seen)


def _skews(values: np.ndarray) -> np.ndarray:
    """From -1 to 1: how much further each column's 95% point is from its median than its 5%."""
    low, middle, high = _quantiles(values, [0.05, 0.5, 0.95])
    return (low + high - 2 * middle) / np.where(high > low, high - low, 1)


def _differ_in_units(values: np.ndarray) -> bool:
    """Mostly constant columns do not count, and principal components, in order, get more room."""
    low, high = _quantiles(values, [0.25, 0.75])
    spreads = _spreads(values)
    if len(spreads) > NARROW and (np.diff(spreads) < 0.05 * spreads[:-1]).all():
        return bool(spreads[0] > UNITS_RATIO**2 * spreads[-1])
    spreads = spreads[high > low]
    return bool(len(spreads) and spreads.max() > UNITS_RATIO * np.quantile(spreads, 0.05))
