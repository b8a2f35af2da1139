"""The model "time-course": each cluster is a regression on a basis of time."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust import models
from jaxclust._data.matrices import varying
from jaxclust._data.table import DataTable, as_table
from jaxclust._fit.options import refuse
from jaxclust._fit.times import times_in
from jaxclust._runtime.checks import bad_value, counted, offering, one_of, some
from jaxclust._runtime.errors import InputError, Option
from jaxclust.models._time_courses.regression import BasisFamily
from jaxclust.priors._arrays import finite_array

_BASES: dict[str, Callable[..., np.ndarray]] = {
    "spline": models.spline_basis,
    "fourier": models.fourier_basis,
    "wavelet": models.wavelet_basis,
}
_FAMILIES = {"proportional": models.ProportionalRegression, "fixed": models.Regression}
_SIZES = ("n_functions", "n_harmonics", "n_levels")


@dataclass(frozen=True)
class CourseOptions:
    """The arguments of `fit` that are for time courses."""

    times: Any
    basis: Any
    basis_size: int | None
    period: float | None
    hyperparameters: str | None
    shrinkage: float | None
    inference: str | None

    @property
    def _basis_name(self) -> str | None:
        """None for a basis of the user's own."""
        if self.basis is None:
            return "spline" if self.period is None else "fourier"
        return self.basis if isinstance(self.basis, str) and self.basis in _BASES else None

    def check(self) -> None:
        one_of(self.inference or "sample", "inference", ("agglomerate", "sample"))
        one_of(self.hyperparameters or "fixed", "hyperparameters", _FAMILIES)
        if self._basis_name != "fourier":
            refuse({"period": self.period}, " is for ", Option("basis", "fourier"), ".")
        if self._basis_name is None:
            refuse({"basis_size": self.basis_size}, " is not for a basis of your own.")
            if isinstance(self.basis, str) and not os.path.exists(os.path.expanduser(self.basis)):
                raise bad_value("basis", f"{', '.join(_BASES)} or a file", self.basis)

    def times_of(self, names: tuple[str, ...]) -> np.ndarray:
        """One for each of the columns `names`."""
        if self.times is None:
            return np.array(times_in(names))
        if (times := finite_array(self.times, "times")).shape != (len(names),):
            raise InputError(
                "bad_value",
                Option("times"),
                f" has {counted(times.size, 'number')}, but {len(names)} columns are used: "
                f"{some(names)}. Give one for each.",
            )
        return times

    def interpolated(self, table: DataTable) -> tuple[DataTable, list[str]]:
        """`table` with each gap on the line between its profile's neighbours in time, and a note.

        A column's mean would bend the profile towards those of the other clusters.
        """
        if not isinstance(table.values, np.ndarray):
            return table, []
        columns = np.flatnonzero(varying(table.values))  # the others are dropped or refused
        gaps = np.isnan(table.values[:, columns])
        if not len(rows := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))):
            return table, []
        is_whole = self.times is not None and np.size(self.times) == len(table.column_names)
        names = tuple(table.column_names[j] for j in columns)
        times = self.times_of(table.column_names)[columns] if is_whole else self.times_of(names)
        values = table.values.copy()
        for i, gap in zip(rows, gaps[rows], strict=True):
            seen, which = np.unique(times[~gap], return_inverse=True)  # a time may be repeated
            means = np.bincount(which, values[i, columns[~gap]]) / np.bincount(which)
            values[i, columns[gap]] = np.interp(times[gap], seen, means)
        found = f"{counted(int(gaps[rows].sum()), 'gap')} in {counted(len(rows), 'item')}"
        return replace(table, values=values), [f"Found {found}. Each is interpolated in time."]

    def family(self, table: DataTable, times: np.ndarray) -> tuple[BasisFamily, list[str]]:
        """The regression for `table`, and a note on it."""
        if name := self._basis_name:
            period = {} if self.period is None else {"period": self.period}
            with offering(lambda own: Option("basis_size") if own.name in _SIZES else own):
                basis = _BASES[name](times, self.basis_size, **period)
        else:
            basis = as_table(self.basis, "basis", text="refuse").values
        shrinkage = {} if self.shrinkage is None else {"shrinkage": self.shrinkage}
        family = _FAMILIES[self.hyperparameters or "proportional"](basis, **shrinkage)
        shown, size = ", ".join(f"{time:g}" for time in times), counted(basis.shape[1], "function")
        return family, [f"Times: {shown}. Basis: {name or 'your own'}, of {size}."]
