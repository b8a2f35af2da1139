"""The one table of measurements, and the way into it from an array, a data frame or a file."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._data.annotated import read_frame, read_matrix
from jaxclust._data.matrices import as_matrix, binary, first_infinite
from jaxclust._data.reading.measurements import measurements
from jaxclust._io.formats import open_tree, title_of
from jaxclust._io.objects import as_tree
from jaxclust._io.readers.annotated import Annotated, find_path
from jaxclust._io.sheet import Reading
from jaxclust._io.variables import find_table
from jaxclust._runtime.checks import counted, offering, one_of, some
from jaxclust._runtime.errors import InputError, Place


@dataclass(frozen=True)
class DataTable:
    """The measurements of n items, as `read_table` gives them. `np.asarray` gives `values`.

    Attributes:
        values: (n, d) float64, with NaN for a gap. A sparse matrix gives a `csr_array`.
        item_names: n names, or None. A name may repeat.
        column_names: d names; a column without one has its number in the file, from 1.
        notes: What was skipped or left out.
        levels: For each column of text, by name, the sorted words that its codes 0, 1, ... mean.
        coded: The columns of numbers that the source declares to be unordered categories.
        is_embedding: Whether the values are an entry of an AnnData's `obsm` or `varm`.
    """

    values: np.ndarray
    item_names: tuple[str, ...] | None
    column_names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    coded: tuple[str, ...] = ()
    is_embedding: bool = False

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
        as_is: Keep every row and column of a frame or a list in its place, with no warning.
        options: Those of `read_table`.

    >>> as_table([[0, 1.5], [1, 2.5]]).kinds.tolist()
    ['binary', 'number']
    """
    if isinstance(data, DataTable):
        table = data
    elif (values := as_matrix(data, name)) is not None:
        table = DataTable(values, None, ())
    else:
        with offering(lambda option: replace(option, call="read_table")):
            as_is &= hasattr(data, "columns") or isinstance(data, list | tuple | np.ndarray)
            table = _read(data, as_is=as_is, **options)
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

    Numbers may be typed as `$5,230.00`, `48%` or `51 kg`. What is known to be no measurement, such
    as the summary rows of HTSeq, is left out with a note, and what only looks so brings a warning.
    The options that are not listed below are those of `read_draws`.

    Args:
        path: A path, "-" for standard input, an open file, a data frame, an array or an AnnData.
        columns: The columns to take: names, patterns such as "alpha*", or numbers from 1.
        exclude: Columns to leave out, given in the same ways.
        text: "refuse" a column of text that does not name the rows, or read it as "categories":
            codes from 0, whose words are in `levels`.
        missing: A value that marks a gap, as empty and NA cells do, or a list of them. A value
            that looks like such a code, as -999 may, is refused until it is listed; NaN in the
            list says that every other number is real.
        variable: The table, in a file that has several; the sheet of a workbook. Of an
            AnnData, "X" (the default), "raw", a layer, an entry of `obsm`, or "obs".
        items_in_rows: False if each column is an item, and each row a measurement. `columns` and
            `exclude` then pick items or measurements, whichever they name.
        quiet: Say nothing on standard error.

    >>> with open("genes.csv", "w") as file:
    ...     print("gene,t0,t1,kind", "a,0.5,,x", "b,2,3.5,x", sep="\\n", file=file)
    >>> table = read_table("genes.csv", exclude=["kind"])
    >>> table.item_names, table.column_names, table.values.tolist()
    (('a', 'b'), ('t0', 't1'), [[0.5, nan], [2.0, 3.5]])
    >>> read_table("genes.csv", text="categories").levels
    {'kind': ('x',)}
    """
    return _read(
        path,
        text,
        quiet,
        columns=columns,
        exclude=exclude,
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


def _read(path: Any, text: str = "categories", quiet: bool = True, **options: Any) -> DataTable:
    categories = one_of(text, "text", ("refuse", "categories")) == "categories"
    reading = Reading(measured=True, categories=categories, **options)
    if hasattr(path, "iloc") and _counts_again(path.index):
        path = path.reset_index(drop=True)
        reading.notes.append("the index repeats, so it names no items")
    with open_tree(path, reading) as tree:
        if isinstance(tree, Annotated) and (framed := read_frame(tree, reading)):
            tree, reading = as_tree(framed[0]), framed[1]
        if isinstance(tree, Annotated):
            table = DataTable(*read_matrix(tree, reading), tuple(reading.notes))
            entries = tree.entries("obs") + tree.entries("var")
            found = find_path(tree.matrices() + entries, reading.variable or "X")
            table = replace(table, is_embedding=found in entries)
        else:
            table = DataTable(**measurements(find_table(tree, reading), reading))
    if not quiet:
        size = repr(table).removeprefix("<DataTable: ").removesuffix(">")
        print(f"Read {title_of(path)}: {'; '.join([size, *table.notes])}.", file=sys.stderr)
    return table


def _counts_again(index: Any) -> bool:
    """Whether a data frame's index is row numbers that repeat, as after `pandas.concat`."""
    is_numbered = index.name is None and index.dtype.kind in "iu"
    return bool(is_numbered and not index.is_unique and index.min() <= len(index))
