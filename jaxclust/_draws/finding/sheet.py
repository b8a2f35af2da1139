"""What every reader hands over: a table whose label columns are yet to be found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from jaxclust._checks import int_if_whole, some
from jaxclust._draws.finding.codes import Codes
from jaxclust._draws.finding.headings import Family, families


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
        names = [self.exclude] if isinstance(self.exclude, str | Real) else self.exclude or ()
        object.__setattr__(self, "exclude", tuple(str(int_if_whole(name)) for name in names))


@dataclass(frozen=True)
class Sheet:
    """A 2-D table.

    Attributes:
        values: The cells, as `codes` has them. Without `codes`, labels to be used as they are.
        columns, rows: Their names, if any.
        corner: The heading of the row names.
        lines: The line of each row in a text file.
        texts: Columns that may be names, as a text file has them, since 007 is not 7.
        key: The source's column, from 0, that became the row names.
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
    texts: dict[int, list[str]] = field(default_factory=dict)
    key: int | None = None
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

    def keyed_by(self, column: int) -> "Sheet":
        """This sheet with `column` as its row names."""
        names = list(self.columns or ())
        corner = names.pop(column) if names else ""
        if (rows := self.texts.get(column)) is None:
            assert self.codes is not None
            rows = [str(self.codes.value(code)) for code in self.values[:, column]]
        values = np.delete(self.values, column, axis=1) if column else self.values[:, 1:]
        return replace(
            self, values=values, columns=names or None, rows=rows, corner=corner, key=column
        )

    def tally(self, columns: Any = slice(None)) -> np.ndarray:
        """(4, columns): how many cells of each kind are in each column of this coded sheet."""
        assert self.codes is not None
        return self.codes.tally(self.values[:, columns])

    def families(self, among: Iterable[int] | None = None) -> list[Family]:
        """The indexed variables among the columns, largest first."""
        return families(self.columns, among) if self.columns else []

    def number(self, column: int) -> str:
        """A column's number in the source, from 1."""
        return str(column + 1 + (self.key is not None and not self.flipped and column >= self.key))

    def title(self, column: int) -> str:
        """A column's name, or else its number."""
        return (self.columns[column] if self.columns else "") or self.number(column)

    def where(self, row: int, column: int | None = None) -> str:
        """The place of a row or a cell in the source, counted from 1."""
        if self.flipped and column is not None:
            return self.transposed().where(column, row)
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        if column is None:
            return place
        named = self.columns and self.columns[column]
        return f"{place}, column {repr(named) if named else self.number(column)}"

    def listed(self, columns: np.ndarray, with_key: bool = False) -> str:
        """Columns for a message, each indexed variable as a range."""
        titles = {-1: self.corner or "1 (row names)"} if with_key else {}
        titles |= {int(column): self.title(column) for column in columns}
        for family in self.families(columns):
            if len(family.columns) > 2:
                last = [titles.pop(column) for column in family.columns[1:]][-1]
                titles[family.columns[0]] += f"..{last}"
        shown = ", ".join(list(titles.values())[:12])
        more = f" and {len(titles) - 12:,} more" * (len(titles) > 12)
        return f"column{'s' * (len(columns) + with_key > 1)} {shown}{more}"

    def excluded(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the columns given by name, by variable, or else by number from 1."""
        mask = np.zeros(self.values.shape[1], bool)
        if not names:
            return mask
        titles, numbers = (np.array([*map(f, range(len(mask)))]) for f in (self.title, self.number))
        found = self.families()
        for name in names:
            hits = np.flatnonzero(titles == name).tolist()
            hits = hits or [c for family in found if family.stem == name for c in family.columns]
            hits = hits or np.flatnonzero(numbers == name).tolist()
            if not hits and (self.key is None or name not in (self.corner, str(self.key + 1))):
                raise ValueError(
                    f"`exclude` names {name!r}, but the columns are {some(titles, 8)}."
                )
            mask[hits] = True
        if mask.all():
            raise ValueError("`exclude` leaves no column. Name fewer.")
        return mask


class NoLabels(ValueError):
    """The source holds nothing that could be draws of a clustering."""

    def __init__(self, found: str) -> None:
        super().__init__(
            f"found no cluster labels: {found}. If the sampler summed the labels out, as Stan and "
            "NUTS do, draw them from the (M, n, K) allocation probabilities with "
            "jaxclust.Draws.from_probabilities. To cluster measurements, use `jaxclust fit`."
        )


def two_ways(what: str, first: str, second: str) -> ValueError:
    """The error for a source that could be read in two ways."""
    return ValueError(f"{what} can be read two ways: {first}, or {second}.")
