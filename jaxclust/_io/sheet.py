"""The options of reading, and what every reader hands over: a table with its names."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

import numpy as np

from jaxclust._io.codes import GAP_CODE, Codes, narrow
from jaxclust._io.headings import Indexed, families
from jaxclust._io.item_names import are_names, note_repeats, repeats
from jaxclust._runtime.checks import bad_value, int_if_whole, some
from jaxclust._runtime.errors import InputError, Option, Place


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_draws` and `read_table`, and the notes on what was done."""

    measured: bool = False
    categories: bool = False
    as_is: bool = False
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
        if np.ndim(self.missing) > self.measured:
            raise bad_value("missing", "one value, such as -1 or NaN", self.missing)
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise bad_value("delimiter", "one character", self.delimiter)
        if self.decimal not in (None, ".", ","):
            raise bad_value("decimal", "'.' or ','", self.decimal)
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise bad_value("encoding", "a known one, such as 'cp1252'", self.encoding) from None
        for option in ("columns", "exclude"):
            names = getattr(self, option)
            names = [names] if isinstance(names, str | Real) else () if names is None else names
            object.__setattr__(self, option, tuple(str(int_if_whole(name)) for name in names))


class Columns(list[np.ndarray]):
    """The cells of a table whose columns each have their own type."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self[0]), len(self)


@dataclass(frozen=True)
class Sheet:
    """A 2-D table.

    Attributes:
        values: The cells: an array or `Columns` as the source has them, or the integers of `codes`.
        columns, rows: Their names, if any.
        corner: The heading of the row names.
        lines: The line of each row in a text file.
        texts: Columns as they were written, since 007 is not 7, by their place in the source.
        taken: The source's columns, from 0, that number or name the rows. The last names them.
        starts: Rows at which another chain starts.
        oriented: Whether the source itself says that rows are draws and columns are items.
        subsampled: Whether the source itself says that gaps are absent items.
        annotations: Columns that the source itself says are no measurements.
        categories: Columns that the source itself says are unordered categories.
        decimal: The decimal mark, if a text file shows it.
        flipped: Whether this is the transpose of what the source holds.
    """

    values: Any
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
    annotations: Sequence[str] = ()
    categories: Sequence[str] = ()
    decimal: str | None = None

    def coded(self) -> "Sheet":
        """This sheet with its cells as `Codes`, which is how labels are looked for."""
        if self.codes is not None:
            return self
        codes = Codes()
        if not isinstance(self.values, Columns):
            return replace(self, values=codes.encode(self.values), codes=codes)
        columns = [codes.encode(column[None]) for column in self.values]
        return replace(self, values=narrow(np.concatenate(columns)).T, codes=codes)

    def written(self, column: int) -> list[str]:
        """A column as text, with "" for a gap."""
        if texts := self.texts.get(int(self.number(column)) - 1):
            return texts
        cells = self.values[:, column].tolist()
        if self.codes is None:
            return [*map(spelled, cells)]
        return ["" if code == GAP_CODE else str(self.codes.value(code)) for code in cells]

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

    def families(self, among: Iterable[int] | None = None) -> list[Indexed]:
        """The indexed variables among the columns, largest first."""
        return families(self.columns, among) if self.columns else []

    def number(self, column: int) -> str:
        """A column's number in the source, from 1."""
        for taken in () if self.flipped else sorted(self.taken):
            column += column >= taken
        return str(column + 1)

    def title(self, column: int) -> str:
        """A column's name, or else its number."""
        return (self.columns[column] if self.columns else "") or self.number(column)

    def titles(self, columns: np.ndarray | slice) -> list[str]:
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

    def place(self, row: int, column: int | None = None) -> Place:
        """The same, as the field of an error."""
        if self.flipped and column is not None:
            return self.transposed().place(column, row)
        line = None if self.lines is None else int(self.lines[row])
        return Place(line=line, row=row, column=None if column is None else self.title(column))

    def listed(self, columns: np.ndarray, with_key: bool = False, noun: str = "column") -> str:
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
        return f"{noun}{'s' * (len(columns) + with_key > 1)} {shown}{more}"

    def matching(self, names: Sequence[str]) -> dict[str, list[int] | None]:
        """The columns that each of `names` means: by name, or else by number, variable or pattern.

        None if it means nothing. The heading of the row names means no column, but is known.
        """
        every = range(self.values.shape[1] if names else 0)
        titles, numbers = defaultdict(list), {self.number(c): [c] for c in every}
        for column in every:
            titles[self.title(column)].append(column)
        found: dict[str, list[int] | None] = {}
        for name in _rejoined(names, {*titles, self.corner}):
            if name not in titles and self.excludes_key([name]):
                found[name] = []
                continue
            hits = titles.get(name) or numbers.get(name)
            if not hits and not name.isdigit():
                hits = [c for f in self.families() if f.stem == name for c in f.columns]
            found[name] = hits or [c for c in every if fnmatchcase(self.title(c), name)] or None
        return found

    def _mask(self, names: Sequence[str], option: str) -> np.ndarray:
        mask = np.zeros(self.values.shape[1], bool)
        for name, hits in self.matching(names).items():
            if hits is None:
                has = f" names {name!r}, but the columns are {some(self.titles(slice(None)), 8)}."
                raise InputError("no_column", Option(option), has, place=Place(column=name))
            mask[hits] = True
        return mask

    def chosen(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the columns that `columns` names; of all, if it names none."""
        return self._mask(names, "columns") | (not names)

    def excluded(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the columns that `exclude` names."""
        if (mask := self._mask(names, "exclude")).all():
            raise InputError("nothing_left", Option("exclude"), " leaves no column. Name fewer.")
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

    def item_names(self, reading: Reading) -> list[str] | None:
        """The row names, unless they are excluded. Labels are refused if many names repeat."""
        if not self.rows or not any(self.rows) or self.excludes_key(reading.exclude):
            return None
        key = self.corner or ("" if "1" in (self.columns or ()) or not self.taken else "1")
        fix: list[Any] = [" Or leave the names out with ", Option("exclude", [key]), "."]
        fix *= not self.flipped
        if "" in self.rows:
            row = self.rows.index("")
            fault = f"{self.where(row)} has no name. Name its item."
            raise InputError("no_name", fault, *fix, place=self.place(row))
        if not (reading.measured or are_names(self.rows)):
            fault = f"the item names repeat {some(repeats(self.rows))}. Give each its own name."
            raise InputError("repeated_names", fault, *fix)
        note_repeats(self.rows, reading.notes)
        return self.rows


def spelled(number: float) -> str:
    """A number as a text file would have it, or "" for NaN."""
    return "" if number != number else str(int_if_whole(number))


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


def two_ways(
    what: str, option: str, meanings: dict[Any, str], place: Place | None = None
) -> InputError:
    """The error for a source that has a meaning for each value of `option`."""
    parts: list[str | Option] = [f"{what} can be read as {', or as '.join(meanings.values())}."]
    for value, meaning in meanings.items():
        parts += [" Pass ", Option(option, value), f" for {meaning}."]
    return InputError("two_ways", *parts, place=place)


def no_labels(*found: str | Option) -> InputError:
    """The error for a source that holds nothing that could be draws of a clustering."""
    return InputError(
        "no_labels",
        "found no cluster labels: ",
        *found,
        ". If the sampler summed the labels out, as Stan and NUTS do, draw them from the (M, n, K) "
        "allocation probabilities with jaxclust.Draws.from_probabilities. To cluster measurements, "
        "use `jaxclust cluster`.",
    )
