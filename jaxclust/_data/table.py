"""The one table of measurements, and the way into it from an array, a data frame or a file."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._data.annotated import read_frame, read_matrix
from jaxclust._data.matrices import as_matrix, binary, first_infinite
from jaxclust._io.arrays import spelled_like
from jaxclust._io.codes import GAP, GAP_CODE, WORD
from jaxclust._io.doubts import (
    warn_of_footer,
    warn_of_non_measurements,
    warn_of_second_header,
    warn_of_totals,
)
from jaxclust._io.formats import open_tree, title_of
from jaxclust._io.margins import with_item_names
from jaxclust._io.objects import as_tree
from jaxclust._io.readers.annotated import Annotated
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.variables import find_table
from jaxclust._io.wording import advice
from jaxclust._runtime.checks import counted, offering, one_of, some
from jaxclust._runtime.errors import InputError, Place


@dataclass(frozen=True)
class DataTable:
    """The measurements of n items, as `read_table` gives them. `np.asarray` gives `values`.

    Attributes:
        values: (n, d) float64, with NaN for a gap. An AnnData's sparse matrix gives a `csr_array`.
        item_names: n distinct names, or None.
        column_names: d names; a column without one has its number in the file, from 1.
        notes: What was skipped or left out.
        levels: For each column of text, by name, the sorted words that its codes 0, 1, ... mean.
        coded: The columns of numbers that a data frame declares to be unordered categories.
    """

    values: np.ndarray
    item_names: tuple[str, ...] | None
    column_names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    coded: tuple[str, ...] = ()

    @cached_property
    def kinds(self) -> np.ndarray:
        """(d,) each column's kind: "category", "binary" for only 0 and 1, or "number"."""
        kinds = np.where(binary(self.values), "binary", "number").astype("U8")
        categories = {*self.levels, *self.coded}
        kinds[[j for j, name in enumerate(self.column_names) if name in categories]] = "category"
        return kinds

    @cached_property
    def _infinite(self) -> tuple[int, int] | None:
        return first_infinite(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not isinstance(self.values, np.ndarray):
            raise TypeError("The table is sparse. Use `.values`, or `.values.toarray()`.")
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        n, d = self.values.shape
        return f"<DataTable: {counted(n, 'item')} in {counted(d, 'column')}>"


def as_table(data: Any, name: str = "data", *, as_is: bool = False, **options: Any) -> DataTable:
    """`data` as a table of real numbers, none of them infinite. Every public function calls this.

    An array is not copied, keeps its type and gets no names. A sparse matrix becomes a
    `csr_array`. Anything else is read by `read_table`, with text as categories.

    Args:
        name: The argument that `data` was given as, for messages.
        as_is: Keep every row and column of a data frame in its place, and doubt none of them.
        options: Those of `read_table`.

    >>> as_table([[0, 1.5], [1, 2.5]]).kinds.tolist()
    ['binary', 'number']
    """
    if isinstance(data, DataTable):
        table = data
    elif (values := as_matrix(data, name)) is not None:
        table = DataTable(values, None, ())
    else:
        if as_is and hasattr(data, "columns"):
            options = {"columns": ["*"], "row_names": False, "missing": np.nan} | options
        with offering(lambda option: replace(option, call="read_table")):
            table = read_table(data, **{"text": "categories", "quiet": True} | options)
    if table._infinite:
        i, j = table._infinite
        raise InputError(
            "infinite",
            f"`{name}` is infinite for {row_title(table, i)}, in column {titles(table, [j])}. "
            "Give a finite value, or NaN (an empty cell) to mark a gap.",
            place=Place(row=i, column=table.column_names[j] if table.column_names else j),
        )
    return table


def titles(table: DataTable, columns: Any) -> str:
    """Some columns, for a message."""
    names = table.column_names
    return some([names[j] for j in columns]) if names else f"{some(columns)} (from 0)"


def row_title(table: DataTable, row: int) -> str:
    """One row, for a message."""
    return f"row {row} (from 0)" if table.item_names is None else repr(table.item_names[row])


def read_table(
    path: Any,
    *,
    columns: Sequence[str | int] = (),
    exclude: Sequence[str | int] = (),
    text: str = "refuse",
    missing: Any = None,
    variable: str | None = None,
    items_in_rows: bool | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
    skip_incomplete: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    memory_limit: float | None = None,
    quiet: bool = False,
) -> DataTable:
    """Read d measurements of n items, and say on standard error what was read and left out.

    A column that looks like identifiers, counts or coordinates brings a warning, unless `columns`
    is given. The options that are not listed below are those of `read_draws`.

    Args:
        path: A path, "-" for standard input, an open file, a data frame, an array or an AnnData.
        columns: The measurements to take: names, patterns such as "alpha*", or numbers from 1.
        exclude: Columns to leave out: names, variables, or numbers from 1.
        text: "refuse" a column of text that does not name the rows, or read it as "categories":
            codes from 0, whose words are in `levels`.
        missing: A value that marks a gap, as empty and NA cells do.
        variable: The table, in a file that has several; the sheet of a workbook. Of an
            AnnData, "X" (the default), "raw", a layer, an entry of `obsm`, or "obs".
        items_in_rows: False if each column is an item, and each row a measurement.
        quiet: Say nothing on standard error.

    >>> with open("genes.csv", "w") as file:
    ...     print("gene,t0,t1,kind", "a,0.5,,x", "b,2,3.5,x", sep="\\n", file=file)
    >>> table = read_table("genes.csv", exclude=["kind"])
    >>> table.item_names, table.column_names, table.values.tolist()
    (('a', 'b'), ('t0', 't1'), [[0.5, nan], [2.0, 3.5]])
    >>> read_table("genes.csv", text="categories").levels
    {'kind': ('x',)}
    """
    reading = Reading(
        measured=True,
        categories=one_of(text, "text", ("refuse", "categories")) == "categories",
        columns=columns,  # type: ignore[arg-type]
        exclude=exclude,  # type: ignore[arg-type]
        missing=missing,
        variable=variable,
        items_in_rows=items_in_rows,
        header=header,
        row_names=row_names,
        skip_incomplete=skip_incomplete,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        memory_limit=memory_limit,
    )
    if hasattr(path, "iloc") and not path.index.is_unique:  # as after pandas.concat
        path = path.reset_index(drop=True)
        reading.notes.append("the index repeats, so it names no items")
    with open_tree(path, reading) as tree:
        if isinstance(tree, Annotated) and (framed := read_frame(tree, reading)):
            tree, reading = as_tree(framed[0]), framed[1]
        if isinstance(tree, Annotated):
            table = DataTable(*read_matrix(tree, reading), tuple(reading.notes))
        else:
            table = _measurements(with_item_names(find_table(tree, reading), reading), reading)
    if hasattr(path, "iloc") and path.ndim == 2:
        declared = {str(n) for n, t in path.dtypes.items() if t == "category" and not t.ordered}
        coded = [n for n in table.column_names if n in declared and n not in table.levels]
        table = replace(table, coded=tuple(coded))
    if not quiet:
        size = repr(table).removeprefix("<DataTable: ").removesuffix(">")
        print(f"Read {title_of(path)}: {'; '.join([size, *table.notes])}.", file=sys.stderr)
    return table


def _measurements(sheet: Sheet, reading: Reading) -> DataTable:
    about = [name for name in sheet.annotations if name not in reading.columns]
    values, reading = sheet.numbers(), replace(reading, exclude=[*reading.exclude, *about])
    exclude = reading.exclude
    warn_of_totals(sheet)
    if reading.items_in_rows is False:
        items, exclude = sheet.kept_before_turning(reading)
        sheet, values = sheet.taking(items, reading).transposed(), values[:, items].T
    wanted = ~sheet.excluded(exclude) & sheet.chosen(reading.columns)
    if sheet.columns:  # a spacer has no heading and no cells
        wanted &= (np.array(sheet.columns) != "") | ~np.isnan(values).all(axis=0) | _wordy(sheet)
    if not isinstance(missing := spelled_like(reading.missing, False), str | None):
        values[values == missing] = np.nan
    levels = _code_text(sheet, values, wanted, reading)
    if not wanted.any():
        raise ValueError(f"has no column of measurements left, of {sheet.listed(~wanted)}.")
    if not wanted.all():
        reading.notes.append(f"left out {sheet.listed(~wanted)}")
    kept = np.flatnonzero(wanted).tolist()
    names = tuple(map(sheet.title, kept))
    values = np.ascontiguousarray(values if wanted.all() else values[:, kept])
    if sheet.lines is not None and not sheet.flipped:
        warn_of_second_header(sheet, values)
        warn_of_footer(sheet, values)
    if not reading.columns:
        measured = [column for column, name in enumerate(names) if name not in levels]
        warn_of_non_measurements(
            values[:, measured] if levels else values, [names[c] for c in measured]
        )
    rows = sheet.item_names(exclude)
    return DataTable(values, tuple(rows) if rows else None, names, tuple(reading.notes), levels)


def _wordy(sheet: Sheet) -> np.ndarray:
    return sheet.tally()[WORD] > 0 if sheet.codes else np.zeros(sheet.values.shape[1], bool)


def _code_text(
    sheet: Sheet, values: np.ndarray, wanted: np.ndarray, reading: Reading
) -> dict[str, tuple[str, ...]]:
    """Write the codes of each `wanted` column of text into `values`, or refuse such columns."""
    levels, faults = {}, []
    for column in np.flatnonzero(wanted & _wordy(sheet)).tolist():
        assert sheet.codes is not None
        cells = sheet.values[:, column]
        if isinstance(reading.missing, str):
            cells = np.where(cells == sheet.codes.code(reading.missing), GAP_CODE, cells)
        counts = sheet.codes.tally(cells[:, None])[:, 0]
        if not counts[WORD]:
            continue
        filled = cells != GAP_CODE
        if not reading.categories or 2 * counts[WORD] <= len(cells) - counts[GAP]:
            faults.append((int((filled & np.isnan(values[:, column])).argmax()), column))
            continue
        words = np.array(sheet.words(column))[filled]
        found, codes = np.unique(words, return_inverse=True)
        if len(found) == len(words) > 5 and not reading.columns:
            wanted[column] = False  # names or remarks: no two items share a category
            continue
        values[filled, column], levels[sheet.title(column)] = codes, tuple(found.tolist())
    if faults:
        (row, first), titles = faults[0], [sheet.title(column) for _, column in faults]
        others = f" So does a cell of {some(titles[1:])}." * (len(faults) > 1)
        word = sheet.words(first)[row][:60]
        gap = f" If it marks a gap, pass {advice('missing', word)}."
        gap *= reading.missing is None and not np.isnan(values[:, first]).all()
        fix = f"Correct it, or leave the column out with {advice('exclude', titles)}."
        if len(faults) == wanted.sum():  # then none would be left
            fix = "Correct it, or delete its row if that is a second header."
        raise ValueError(f"{sheet.where(row, first)} holds text, {word!r}.{others} {fix}{gap}")
    return levels
