"""Choose the steps that suit some columns of numbers, and say what each does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data import columns, steps
from jaxclust._data.averages import averaged
from jaxclust._data.axes import axes_of_blocks, principal_axes
from jaxclust._data.kinds import MANY, scale_of
from jaxclust._data.matrices import dense
from jaxclust._data.sample import WIDEST, RowSample
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option

NARROW = 16
"""With more columns, a normal has more parameters than a subsample can fit."""

COMPONENTS, LEADING = 50, 10
"""The principal components of a wider table, and the first of them, whose mean variance is 1."""

ROWS_PER_LATER_AXIS = 200
"""A large table gets an axis for so many rows of the sample, if that is more. It can hold more
groups, and each group that has columns of its own needs an axis."""

ROWS_PER_AXIS = 3
"""With fewer rows for each axis, the later axes describe single rows and not groups."""

SKEWED, SPAN = 0.3, 3.5
"""A column's logarithm is tried from this skew, and this ratio of its 95% to its 5% point. A
lognormal with sigma 0.4 has both. Measured logarithms seldom have the second."""

UNITS_RATIO = 10
"""Columns whose spreads differ by more than this are taken to be in different units."""

FAR = 4.0
"""A row is far out at this many times the distance from the middle that holds 90% of the rows."""

DONORS = 1024
"""The rows whose means fill gaps."""


@dataclass(frozen=True)
class Choices:
    """What the user has asked for, as `cluster` documents it. None leaves a choice to the table."""

    counts: bool | None = None
    log: bool | None = None
    standardize_rows: bool = False
    standardize: bool | None = None
    pca: int | None = None

    @property
    def transforms(self) -> bool:
        """Whether a step was asked for that only suits numbers."""
        return bool(self.pca or self.log or self.standardize or self.standardize_rows)


class Recipe:
    """The steps for some columns, each chosen on what the ones before it made.

    Args:
        sample: Rows of those columns. It gains the steps.
        titles: Names some of the columns, for a message.
        choices: The user's, with `counts` settled.
        for_runs: Whether the result goes to our runs, which need it centred and near 1.

    Attributes:
        notes: A sentence for each step that changes the groups that can be found.
    """

    def __init__(
        self, sample: RowSample, titles: Callable[[Any], str], choices: Choices, for_runs: bool
    ) -> None:
        self._sample, self._titles = sample, titles
        self.notes: list[str] = []
        d = sample.width
        is_reduced = d > NARROW if choices.pca is None else choices.pca > 0
        if choices.pca and choices.pca > d:
            raise InputError(
                "too_many_components",
                Option("pca"),
                f" is {choices.pca}, but the table has {counted(d, 'column')} of usable numbers.",
            )
        if choices.counts:
            self._normalise_counts(choices.log)
        elif choices.log is not False:
            self._take_logarithms(is_forced=bool(choices.log))
        if is_reduced and d > WIDEST:
            kept = np.sort(np.argsort(-sample.variances(), kind="stable")[:WIDEST])
            self._add(steps.Chosen(kept), f"The {len(kept):,} most variable columns were kept.")
        if choices.standardize_rows:
            self._add(steps.StandardRows(), "Each row was given mean 0 and variance 1.")
        is_common = choices.counts or choices.standardize_rows  # the columns have one unit
        is_standardized = choices.standardize
        if is_standardized is None:
            is_standardized = not is_reduced or (not is_common and _differ_in_units(sample.held()))
        if is_standardized:
            self._standardize()
        self._fill(by_means=is_reduced)
        if is_reduced:
            self._project(choices.pca)
        elif for_runs and d > NARROW:
            self._put_widest_first()
        if for_runs and (is_reduced or not is_standardized):
            self._draw_in()
        if for_runs:
            self._centre(LEADING if is_reduced or d > NARROW else d)

    def _add(self, step: steps.Step, note: str = "") -> None:
        self._sample.add(step)
        self.notes += [note] * bool(note)

    def _normalise_counts(self, log: bool | None) -> None:
        totals = np.concatenate([*map(steps.row_totals, self._sample.blocks(2_000))])
        total = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        note = (
            f"The values were taken as raw counts, and each row scaled to a total of {total:,.0f}"
        )
        self._add(steps.EqualTotals(total), note + "." if log is False else "")
        if log is not False:
            self._add(steps.LogOnePlus(1.0), f"{note}, then turned into log(1 + x).")

    def _take_logarithms(self, is_forced: bool) -> None:
        """Of every column if they share a unit, and otherwise of those that are skewed."""
        values, d = self._sample.glimpse(), self._sample.width
        low = np.fmin.reduce(values, axis=0)
        if is_forced and (low < 0).any():
            where = f" in column {self._titles(np.flatnonzero(low < 0))}" if d <= WIDEST else ""
            raise InputError(
                "negative",
                Option("log"),
                f" needs values of at least 0, but there are negative ones{where}. Leave out that "
                "option, or those columns.",
            )
        gains, lowest = _gain_by_logarithms(values), np.nanmin(low, initial=np.inf)
        is_whole_table = is_forced
        if d > NARROW and not is_forced:
            is_whole_table = (d >= MANY or lowest == 0) and scale_of(values) == "amounts"
            if d >= MANY or not _differ_in_units(values):
                is_whole_table |= bool(lowest >= 0 and gains.mean() > 0.5)
                gains[:] = False
        if is_whole_table and (lowest == 0 or d > WIDEST) and (values > 0).any():
            # The unit keeps zeros near the lowest other values.
            unit = float(f"{np.quantile(values[values > 0], 0.25 if 0 in low else 0.001):.2g}")
            self._add(
                steps.LogOnePlus(unit), f"Each value x was turned into log(1 + x / {unit:g})."
            )
        elif len(logged := np.flatnonzero(low > 0 if is_whole_table else gains)):
            note = "every column"
            if len(logged) < d or not is_whole_table:
                why = "" if is_forced else "positive and skewed "
                note = f"the {why}column{'s' * (len(logged) > 1)} {self._titles(logged)}"
            floors = _floors(values[:, logged])
            self._add(steps.Logarithms(logged, 0.0, floors), f"Logarithms were taken of {note}.")

    def _standardize(self) -> None:
        values = self._sample.held()
        spread = columns.robust_spreads(values)
        centre = columns.means(values.clip(*columns.quantiles(values, [0.25, 0.75])))
        step = steps.Scaled(centre, np.where(spread > 0, spread, 1), tames=True)
        self._add(step, "Each column was standardized, and its far outliers drawn in.")

    def _fill(self, by_means: bool) -> None:
        """The step is added even if there are no gaps, since new rows may have some."""
        values = self._sample.held()
        gaps = np.isnan(values)
        step: steps.Step = steps.FilledByMeans(columns.means(columns.trimmed(values)))
        if not by_means:
            fullest = np.argsort(gaps.sum(axis=1), kind="stable")[:DONORS]
            step = steps.FilledByNeighbours(averaged(step(_completed(values[fullest]))))
        how = "with their column's mean" if by_means else "from the most similar rows"
        note = f"Gaps, {100 * gaps.mean():.2g}% of the values, were filled {how}."
        self._add(step, note * bool(gaps.any()))

    def _project(self, asked: int | None) -> None:
        """Far rows are held back while the axes are found, or they would take the first ones."""
        sample, d = self._sample, self._sample.width
        most = max(COMPONENTS, sample.size // ROWS_PER_LATER_AXIS)
        count = asked or min(most, max(2, sample.size // ROWS_PER_AXIS))
        middle, radius = middle_and_radius(sample.held())

        def held_back(rows: Any) -> np.ndarray:
            """In units of `radius` from the middle, and no further than 1."""
            moved = dense(rows) - middle
            lengths = np.sqrt(np.einsum("ij,ij->i", moved, moved))[:, None]
            return np.divide(moved, np.maximum(lengths, radius), out=moved)

        held = held_back(sample.held())
        if len(held) == sample.size:
            axes = principal_axes(held, count)
        else:
            axes = axes_of_blocks(map(held_back, sample.blocks()), held.mean(axis=0), count)
        is_kept = np.ones(len(axes.shares), bool)
        if not asked:  # an axis is left out if one row has most of its variance
            scores = [(held_back(rows) - axes.centre) @ axes.directions for rows in sample.blocks()]
            squares = np.concatenate(scores) ** 2
            is_kept = squares.max(axis=0) <= 0.5 * squares.sum(axis=0)
            is_kept |= not is_kept.any()
        kept, share = np.ascontiguousarray(axes.directions[:, is_kept]), axes.shares[is_kept].sum()
        note = (
            f"The {d:,} columns were reduced to {counted(kept.shape[1], 'principal component')}, "
            f"with {share:.0%} of the variance."
        )
        self._add(steps.Projected(middle + radius * axes.centre, kept), note * (kept.shape[1] < d))

    def _put_widest_first(self) -> None:
        """As the runs need. Distances are kept. All the axes of a few rows would reveal them."""
        if self._sample.width < min(self._sample.size, WIDEST):
            self._project(self._sample.width)
        else:
            self._add(steps.Chosen(np.argsort(-self._sample.variances(), kind="stable")))

    def _draw_in(self) -> None:
        values = self._sample.held()
        middle, radius = middle_and_radius(values)
        n_far = int((np.linalg.norm(values - middle, axis=1) > radius).sum())
        note = f"Rows far from the rest, {100 * n_far / len(values):.2g}% of all, were drawn in."
        self._add(steps.DrawnIn(middle, radius), note * bool(n_far))

    def _centre(self, n_leading: int) -> None:
        values = columns.trimmed(self._sample.held())
        spread = np.sqrt(values[:, :n_leading].var(axis=0).mean()) or 1.0
        self._add(steps.Scaled(values.mean(axis=0), float(spread)))


def middle_and_radius(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The middle of some rows, and the distance from it beyond which a row is `FAR`.

    Rows that are all the same, and so at the middle, do not count.
    """
    middle = values.clip(*columns.quantiles(values, [0.1, 0.9])).mean(axis=0)
    distances = np.linalg.norm(values - middle, axis=1)
    others = distances[distances > 1e-9 * distances.max()]
    return middle, FAR * float(np.quantile(others, 0.9, method="lower")) if len(others) else 1.0


def _gain_by_logarithms(values: np.ndarray) -> np.ndarray:
    """(d,) whether each column is skewed and seldom 0 or less, and its logarithm less skewed."""
    points = columns.quantiles(values, [0.05, 0.5, 0.95])
    gains = (np.fmin.reduce(values, axis=0) >= 0) & (points[0] > 0) & (points[2] > SPAN * points[0])

    def skews(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (low + high - 2 * middle) / (high - low)

    before, after = skews(*points[:, gains]), skews(*np.log(points[:, gains]))
    gains[gains] = (before > SKEWED) & (abs(after) < before / 2)
    return gains


def _floors(values: np.ndarray) -> np.ndarray:
    """(d,) the least that a value counts as in a logarithm. It is round, and so no row's own."""
    least = np.fmin.reduce(np.where(values > 0, values, np.nan), axis=0)
    return 2 ** np.floor(np.log2(np.where((values == 0).any(axis=0), least, least / 100)))


def _completed(rows: np.ndarray) -> np.ndarray:
    """A few rows, each gap filled from the row that has that column and is nearest in the others.

    With a mean in its gap, a donor would lie between the groups.
    """
    seen = ~np.isnan(rows)
    if seen.all():
        return rows
    centred, counts = np.nan_to_num(rows - columns.quantiles(rows, [0.5])), seen.astype(float)
    squares, shared = centred**2 @ counts.T, counts @ counts.T
    distances = (squares + squares.T - 2 * centred @ centred.T) / np.maximum(shared, 1)
    distances[shared == 0] = np.finfo(float).max
    filled = rows.copy()
    for j in np.flatnonzero(seen.any(axis=0) & ~seen.all(axis=0)):
        nearest = distances[np.ix_(~seen[:, j], seen[:, j])].argmin(axis=1)
        filled[~seen[:, j], j] = rows[seen[:, j], j][nearest]
    return filled


def _differ_in_units(values: np.ndarray) -> bool:
    """Mostly constant columns do not count, and principal components, in order, get more room."""
    low, high = columns.quantiles(values, [0.25, 0.75])
    spreads = columns.spreads(columns.trimmed(values))
    if len(spreads) > NARROW and (np.diff(spreads) < 0.1 * spreads[:-1]).all():
        return bool(spreads[0] > UNITS_RATIO**2 * spreads[-1])
    spreads = spreads[high > low]
    return bool(len(spreads) and spreads.max() > UNITS_RATIO * np.quantile(spreads, 0.05))
