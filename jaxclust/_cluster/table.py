"""Take the user's table in any form, check it, and match new rows' columns to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._data.matrices import row_spans
from jaxclust._data.table import DataTable, read_table
from jaxclust._io.item_names import positions
from jaxclust._io.wording import NO_COLUMN, OPTION, worded
from jaxclust._runtime.checks import counted, some

CELLS = 2**20
"""The values in one block of rows."""

LACKING = (
    "The new table lacks the column {name}, which the clusters were found with. Add what is "
    "lacking; cells may be empty. It has {columns}."
)


def as_data_table(data: Any, name: str, columns: Sequence[str] = ()) -> DataTable:
    """`data`, checked. An array is not copied, and gets no column names.

    Of a file or a data frame, only the `columns` are read, if any are given.
    """
    if isinstance(data, DataTable):
        table = data
    elif isinstance(data, np.ndarray | list | tuple) or _is_array_like(data):
        table = DataTable(_numbers(data, name), None, ())
    else:
        table = _read(data, columns)
    _refuse_infinite(table, name)
    return table


def _read(data: Any, columns: Sequence[str]) -> DataTable:
    """A file or a data frame. The reader's options are not ours, so its advice says whose."""
    notes: tuple[str, ...] = ()
    if hasattr(data, "iloc") and not data.index.is_unique:  # as after pandas.concat
        data, notes = data.reset_index(drop=True), ("the index repeats, so it names no items",)
    with (
        worded(OPTION, "`read_table(data, text='categories', {keyword})`"),
        worded(NO_COLUMN, LACKING),
    ):
        table = read_table(data, columns=columns, text="categories", quiet=True)
    return replace(table, notes=table.notes + notes)


def numbered_categories(data: Any, table: DataTable) -> list[str]:
    """The columns that pandas knows as unordered categories, but that were read as numbers."""
    dtypes = data.dtypes.items() if hasattr(data, "iloc") and data.ndim == 2 else ()
    names = [name for name, dtype in dtypes if dtype == "category" and not dtype.ordered]
    return [name for name in names if name in table.column_names and name not in table.levels]


def empty_rows(values: Any, columns: np.ndarray) -> np.ndarray:
    """The positions of the rows that have only gaps in `columns`."""
    if not isinstance(values, np.ndarray):
        return np.zeros(0, int)
    rows = np.flatnonzero(np.isnan(values[:, columns[0]]))
    for column in columns[1:]:
        rows = rows[np.isnan(values[rows, column])]
    return rows


def _is_array_like(data: Any) -> bool:
    return hasattr(data, "tocsr") or (hasattr(data, "__dlpack__") and hasattr(data, "shape"))


def _numbers(data: Any, name: str) -> Any:
    if hasattr(data, "tocsr"):
        from scipy.sparse import csr_array

        values = csr_array(data)
    else:
        try:
            is_masked = np.ma.isMaskedArray(data)
            values = np.ma.filled(data.astype(float), np.nan) if is_masked else np.asarray(data)
            values = values.astype(float) if values.dtype.kind in "OUST" else values
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"`{name}` must hold numbers, in rows of one length: {error}. Give columns of text "
                "in a data frame."
            ) from None
    if values.dtype.kind not in "biuf":
        raise ValueError(f"`{name}` must hold real numbers, got {values.dtype}.")
    if values.ndim not in (1, 2):
        raise ValueError(f"`{name}` must have shape (n items, d columns), got {values.shape}.")
    return values[:, None] if values.ndim == 1 else values


def _refuse_infinite(table: DataTable, name: str) -> None:
    for rows in row_spans(table.values, CELLS):
        block = table.values[rows]
        if np.isinf(block if isinstance(block, np.ndarray) else block.data).any():
            i, j = (int(index[0]) for index in (abs(block) == np.inf).nonzero())
            i += rows.start
            raise ValueError(
                f"`{name}` is infinite for {row_title(table, i)}, in column {titles(table, [j])}. "
                "Give a finite value, or NaN (an empty cell) to mark a gap."
            )


def titles(table: DataTable, columns: Any) -> str:
    """Some columns, for a message."""
    names = table.column_names
    return some([names[j] for j in columns]) if names else f"{some(columns)} (from 0)"


def row_title(table: DataTable, row: int) -> str:
    """One row, for a message."""
    return f"row {row} (from 0)" if table.item_names is None else repr(table.item_names[row])


def _is_numbered(table: DataTable) -> bool:
    """Whether the columns had no headings. The reader counts them from 1, row names included."""
    names = list(table.column_names)
    return any(names == [str(first + j) for j in range(len(names))] for first in (1, 2))


@dataclass(frozen=True)
class Schema:
    """The columns that were clustered.

    Attributes:
        width: The columns of the table, used or not.
        used: (u,) the positions of those that were used.
        names: Their u names, or none if the table had no names.
        levels: For each used column of text, by name, the words that its codes stand for.
    """

    width: int
    used: np.ndarray
    names: Sequence[str]
    levels: dict[str, Sequence[str]]

    @classmethod
    def of(cls, table: DataTable, used: np.ndarray) -> "Schema":
        names = [table.column_names[j] for j in used] if table.column_names else []
        levels: Any = {name: words for name, words in table.levels.items() if name in names}
        return cls(table.values.shape[1], used, names, levels)

    def match(self, new: Any) -> tuple[DataTable, np.ndarray]:
        """The table of `new`, with text coded as it was, and the positions of the used columns."""
        if hasattr(new, "iloc") and new.ndim == 1 and {*self.names} & {*new.index}:
            new = new.to_frame().T  # one row of a data frame
        if hasattr(new, "columns") and getattr(new, "shape", (1,))[0] == 0:
            return DataTable(np.zeros((0, self.width)), None, ()), self.used
        has_headings = not all(name.isdigit() for name in self.names)
        is_bare = hasattr(new, "iloc") and [*new.keys()] == [*range(new.shape[-1])]
        table = as_data_table(new, "new", () if is_bare and has_headings else self.names)
        if not (self.names and table.column_names) or (has_headings and _is_numbered(table)):
            return self._by_position(table), self.used
        found = positions(table.column_names, self.names)
        if lacking := [name for name, at in zip(self.names, found, strict=True) if at < 0]:
            raise ValueError(
                LACKING.format(name=repr(lacking[0]), columns=some(table.column_names, 8))
            )
        return self._recoded(table, found), found

    def _by_position(self, table: DataTable) -> DataTable:
        if self.levels and not table.column_names:
            raise ValueError(
                f"`new` needs named columns, since {some(self.levels)} held text. Give a data "
                "frame."
            )
        n, d = table.values.shape
        if d != self.width:
            fix = " For one item, pass [row]." * (d == 1 and n == self.width)
            raise ValueError(
                f"The new table has {counted(d, 'column')}, but the one that was clustered had "
                f"{self.width:,}. Without names on both, they are matched by position.{fix}"
            )
        return self._recoded(table, self.used)

    def _recoded(self, table: DataTable, found: np.ndarray) -> DataTable:
        """A word that was never seen gets the code -1."""
        if not (self.levels or table.levels):
            return table
        values = table.values.copy()
        for rank, j in enumerate(found):
            words, known = table.levels.get(table.column_names[j]), None
            if self.names:
                known = self.levels.get(self.names[rank])
            if known is None and words is not None:
                raise ValueError(
                    f"Column {titles(table, [j])} holds text, such as {words[0]!r}, where the "
                    "clusters were found with numbers. Correct it."
                )
            if known is not None and (filled := ~np.isnan(values[:, j])).any():
                cells, codes = np.unique(values[filled, j], return_inverse=True)
                texts = [f"{cell:.15g}" if words is None else words[int(cell)] for cell in cells]
                values[filled, j] = positions(known, texts)[codes]
        return replace(table, values=values)
