"""What every reader hands over: a table whose label columns are yet to be found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

import numpy as np

from jaxclust._io.codes import GAP_CODE, Codes
from jaxclust._io.headings import Family, families
from jaxclust._io.item_names import repeats
from jaxclust._io.wording import NO_COLUMN, advice, mention
from jaxclust._runtime.checks import int_if_whole, some


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_draws` and `read_table`, and the notes on what was done."""

    measured: bool = False
    categories: bool = False
    columns: Sequence[str] = ()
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
    encoding: str | None = None
    memory_limit: float | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("items_in_rows", "header", "row_names"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | None):
                raise TypeError(f"`{name}` must be True, False or None, got {value!r}.")
            object.__setattr__(self, name, None if value is None else bool(value))
        if not isinstance(self.variable, str | None):
            raise TypeError(
                f"`variable` must be a name, got {self.variable!r:.80}. For several columns of an "
                "AnnData, give their prefix, or join them with commas."
            )
        if np.ndim(self.missing):
            raise ValueError(
                f"`missing` must be one value, such as -1 or NaN, got {self.missing!r}."
            )
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"`delimiter` must be one character, got {self.delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"`decimal` must be '.' or ',', got {self.decimal!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise ValueError(
                f"`encoding` must name one, such as 'cp1252', got {self.encoding!r}."
            ) from None
        for option in ("columns", "exclude"):
            names = getattr(self, option)
            names = [names] if isinstance(names, str | Real) else () if names is None else names
            object.__setattr__(self, option, tuple(str(int_if_whole(name)) for name in names))


@dataclass(frozen=True)
class Sheet:
    """A 2-D table.

    Attributes:
        values: The cells, as `codes` has them. Without `codes`, labels to be used as they are.
        exact: The source's columns as they came, since `codes` keeps no fractions.
        columns, rows: Their names, if any.
        corner: The heading of the row names.
        lines: The line of each row in a text file.
        texts: Columns that may be names, as a text file has them, since 007 is not 7.
        taken: The source's columns, from 0, that number or name the rows. The last names them.
        starts: Rows at which another chain starts.
        oriented: Whether the source itself says that rows are draws and columns are items.
        subsampled: Whether the source itself says that gaps are absent items.
        annotations: Columns that the source itself says are no measurements.
        flipped: Whether this is the transpose of what the source holds.
    """

    values: np.ndarray
    codes: Codes | None = None
    columns: list[str] | None = None
    rows: list[str] | None = None
    corner: str = ""
    lines: np.ndarray | None = None
    texts: dict[int, list[str]] = field(default_factory=dict)
    taken: tuple[int, ...] = ()
    starts: tuple[int, ...] = ()
    oriented: bool = False
    subsampled: bool = False
    flipped: bool = False
    exact: Any = None
    annotations: Sequence[str] = ()

    def coded(self) -> "Sheet":
        if self.codes is not None:
            return self
        codes = Codes()
        return replace(self, values=codes.encode(self.values), codes=codes, exact=self.values.T)

    def numbers(self) -> np.ndarray:
        """The cells as floats, with NaN for a gap or a word."""
        if self.exact is None:
            return np.array(self.values, float)
        columns = [column for place, column in enumerate(self.exact) if place not in self.taken]
        return np.stack([*map(floats, columns)], axis=1)

    def words(self, column: int) -> list[str]:
        """A column of a coded sheet as text."""
        assert self.codes is not None
        cells = self.values[:, column].tolist()
        return ["" if code == GAP_CODE else str(self.codes.value(code)) for code in cells]

    def written(self, column: int) -> list[str]:
        """The same, but as a text file has it."""
        return self.texts.get(int(self.number(column)) - 1) or self.words(column)

    def taking(self, columns: np.ndarray, reading: Reading) -> "Sheet":
        """This sheet with only those `columns`. The others are named in the notes."""
        if not len(left := np.setdiff1d(np.arange(self.values.shape[1]), columns)):
            return self
        reading.notes.append(f"left out {self.listed(left)}")
        return replace(self, values=self.values[:, columns], columns=self.titles(columns))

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
        rows, taken = self.written(column), (*self.taken, int(self.number(column)) - 1)
        values = np.delete(self.values, column, axis=1) if column else self.values[:, 1:]
        return replace(
            self, values=values, columns=names or None, rows=rows, corner=corner, taken=taken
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
        for taken in () if self.flipped else self.taken:
            column += column >= taken
        return str(column + 1)

    def title(self, column: int) -> str:
        """A column's name, or else its number."""
        return (self.columns[column] if self.columns else "") or self.number(column)

    def titles(self, columns: np.ndarray) -> list[str]:
        """Those of some columns, given by position or by a mask."""
        return [*map(self.title, np.arange(self.values.shape[1])[columns].tolist())]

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
        columns = np.flatnonzero(columns) if columns.dtype == bool else columns
        titles = {-1: self.corner or "1 (row names)"} if with_key else {}
        titles |= {column: self.title(column) for column in columns.tolist()}
        for family in self.families(columns):
            if len(family.columns) > 2:
                last = [titles.pop(column) for column in family.columns[1:]][-1]
                titles[family.columns[0]] += f"..{last}"
        shown = ", ".join(list(titles.values())[:12])
        more = f" and {len(titles) - 12:,} more" * (len(titles) > 12)
        return f"column{'s' * (len(columns) + with_key > 1)} {shown}{more}"

    def _matching(self, names: Sequence[str], refusal: str) -> np.ndarray:
        """A mask of the columns given by name, or else by number, variable or pattern."""
        mask = np.zeros(self.values.shape[1], bool)
        if not names:
            return mask
        titles, numbers = (np.array([*map(f, range(len(mask)))]) for f in (self.title, self.number))
        for name in _rejoined(names, {*titles.tolist(), self.corner}):
            hits = np.flatnonzero(titles == name).tolist()
            if not hits and self.excludes_key([name]):
                continue
            hits = hits or np.flatnonzero(numbers == name).tolist()
            if not hits and not name.isdigit():
                hits = [c for f in self.families() if f.stem == name for c in f.columns]
            if not (hits := hits or [c for c, t in enumerate(titles) if fnmatchcase(t, name)]):
                raise ValueError(refusal.format(name=repr(name), columns=some(titles, 8)))
            mask[hits] = True
        return mask

    def chosen(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the columns that `columns` names; of all, if it names none."""
        return self._matching(names, NO_COLUMN.get()) | (not names)

    def excluded(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the columns that `exclude` names."""
        option = mention("exclude")
        mask = self._matching(names, option + " names {name}, but the columns are {columns}.")
        if mask.all():
            raise ValueError(f"{option} leaves no column. Name fewer.")
        return mask

    def excludes_key(self, names: Sequence[str]) -> bool:
        """Whether one of `names` means the row names."""
        own = {self.corner, *(str(taken + 1) for taken in self.taken[-1:])}
        return bool(self.rows and not self.flipped and own & {*names} - {*(self.columns or ())})

    def kept_before_turning(self, reading: Reading) -> tuple[np.ndarray, list[str]]:
        """The columns that `exclude` leaves, and those of its names that mean rows."""
        rows = {*self.rows, *(f.stem for f in families(self.rows))} if self.rows else set()
        names = _rejoined(reading.exclude, rows)
        own = self.excluded([name for name in names if name not in rows])
        return np.flatnonzero(~own), [name for name in names if name in rows]

    def item_names(self, exclude: Sequence[str]) -> list[str] | None:
        """The row names, unless in `exclude`. They are refused unless each item has its own."""
        if not self.rows or not any(self.rows) or self.excludes_key(exclude):
            return None
        first = "" if "1" in (self.columns or ()) or not self.taken else "1"
        fix = f", or leave the names out with {advice('exclude', [self.corner or first])}"
        fix *= not self.flipped
        if "" in self.rows:
            raise ValueError(f"{self.where(self.rows.index(''))} has no name. Name its item{fix}.")
        if repeated := repeats(self.rows):
            raise ValueError(
                f"the item names repeat {some(repeated)}. Give each item its own name{fix}."
            )
        return self.rows


def floats(column: np.ndarray | list) -> np.ndarray:
    """`column` as floats, with NaN for whatever is no number."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return np.ma.filled(column.astype(float), np.nan)
    is_number = (float, Real, Decimal, np.bool_)
    return np.array([cell if isinstance(cell, is_number) else np.nan for cell in column], float)


def _rejoined(names: Sequence[str], known: set[str]) -> list[str]:
    """`names`, with the pieces put together where a command split a `known` name at its commas."""
    joined, rest = [], list(names)
    most = 1 + max((name.count(",") for name in known), default=0)
    while rest:
        size = next((n for n in range(most, 1, -1) if ",".join(rest[:n]) in known), 1)
        joined.append(",".join(rest[:size]))
        del rest[:size]
    return joined


class NoLabels(ValueError):
    """The source holds nothing that could be draws of a clustering."""

    def __init__(self, found: str) -> None:
        super().__init__(
            f"found no cluster labels: {found}. If the sampler summed the labels out, as Stan and "
            "NUTS do, draw them from the (M, n, K) allocation probabilities with "
            "jaxclust.Draws.from_probabilities. To cluster measurements, use `jaxclust fit`."
        )
