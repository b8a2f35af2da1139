"""What every reader hands over: a table whose label columns are yet to be found."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxclust._draws.codes import Codes


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_draws` that say how to read, and the notes on what was done."""

    variable: str | None = None
    items_in_rows: bool | None = None
    header: bool | None = None
    row_names: bool | None = None
    exclude: Sequence[str] = ()
    missing: Any = None
    text_labels: bool = False
    skip_incomplete: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    memory_limit: float | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("items_in_rows", "header", "row_names"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | None):
                raise TypeError(f"`{name}` must be True, False or None, got {value!r}.")
            object.__setattr__(self, name, None if value is None else bool(value))
        if not isinstance(self.variable, str | None):
            raise TypeError(f"`variable` must be a name, got {self.variable!r}.")
        if np.ndim(self.missing):
            raise ValueError(
                f"`missing` must be one value, such as -1 or NaN, got {self.missing!r}."
            )
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"`delimiter` must be one character, got {self.delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"`decimal` must be '.' or ',', got {self.decimal!r}.")
        names = [self.exclude] if isinstance(self.exclude, str | int) else self.exclude or ()
        object.__setattr__(self, "exclude", tuple(map(str, names)))


@dataclass(frozen=True)
class Sheet:
    """A 2-D table.

    Attributes:
        values: The cells, as `codes` has them. Without `codes`, labels to be used as they are.
        columns, rows: Their names, if any.
        corner: The heading of the row names.
        lines: The line of each row in a text file.
        skipped: How many of the file's columns come before the first one here.
        starts: Rows at which another chain starts.
        oriented: Whether the source itself says that rows are draws and columns are items.
        subsampled: Whether the source itself says that gaps are absent items.
        flipped: Whether this is the transpose of what the source holds.
    """

    values: np.ndarray
    codes: Codes | None = None
    columns: list[str] | None = None
    rows: list[str] | None = None
    corner: str = ""
    lines: np.ndarray | None = None
    skipped: int = 0
    starts: tuple[int, ...] = ()
    oriented: bool = False
    subsampled: bool = False
    flipped: bool = False

    def coded(self) -> "Sheet":
        if self.codes is not None:
            return self
        codes = Codes()
        return replace(self, values=codes.encode(self.values), codes=codes)

    def transposed(self) -> "Sheet":
        return replace(
            self,
            values=self.values.T,
            columns=self.rows,
            rows=self.columns,
            starts=(),
            flipped=not self.flipped,
        )

    def title(self, column: int) -> str:
        """A column's name, or else its number in the source."""
        name = self.columns[column] if self.columns else ""
        return name or str(column + 1 + self.skipped * (not self.flipped))

    def where(self, row: int, column: int) -> str:
        """A cell's place in the source, counted from 1."""
        if self.flipped:
            return self.transposed().where(column, row)
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        named = self.columns and self.columns[column]
        return f"{place}, column {repr(named) if named else self.title(column)}"


class NoLabels(ValueError):
    """The source holds nothing that could be draws of a clustering."""

    def __init__(self, found: str) -> None:
        super().__init__(
            f"found no cluster labels: {found}. If the sampler summed the labels out, as Stan and "
            "NUTS do, draw them from the (M, n, K) allocation probabilities with "
            "jaxclust.Draws.from_probabilities."
        )


def two_ways(what: str, first: str, second: str) -> ValueError:
    """The error for a source that could be read in two ways."""
    return ValueError(f"{what} can be read two ways: {first}, or {second}.")
