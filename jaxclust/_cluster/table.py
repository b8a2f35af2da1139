"""Take the user's table in any form, check it, and match new rows' columns to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._checks import counted, some
from jaxclust._draws.item_names import positions
from jaxclust._io.table import DataTable, read_table

CELLS = 2**20
"""The values in one block of rows."""


def as_data_table(data: Any, name: str, columns: Sequence[str] = ()) -> DataTable:
    """`data`, checked. An array is not copied, and gets no column names.

    Of a file or a data frame, only the `columns` are read, if any are given.
    """
    if isinstance(data, DataTable):
        table = data
    elif isinstance(data, np.ndarray | list | tuple) or _is_array_like(data):
        table = DataTable(_numbers(data, name), None, ())
    else:
        table = read_table(data, columns=columns, text="categories", quiet=True)
    _refuse_infinite(table, name)
    return table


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
    for rows in row_blocks(table.values):
        block = table.values[rows]
        if np.isinf(block if isinstance(block, np.ndarray) else block.data).any():
            i, j = (int(index[0]) for index in (abs(block) == np.inf).nonzero())
            i += rows.start
            row = f"row {i} (from 0)" if table.item_names is None else repr(table.item_names[i])
            raise ValueError(
                f"`{name}` is infinite for {row}, in column {titles(table, [j])}. Give a finite "
                "value, or NaN (an empty cell) to mark a gap."
            )


def row_blocks(values: Any) -> list[slice]:
    n = values.shape[0]
    return spans(n, CELLS * n // max(values.size, 1))  # a sparse size counts what is stored


def dense(values: Any, rows: Any, columns: np.ndarray) -> np.ndarray:
    """Some rows and columns of an array or a sparse matrix, as a new float64 array."""
    part = values[rows][:, columns]
    return np.asarray(part if isinstance(part, np.ndarray) else part.toarray(), float)


def titles(table: DataTable, columns: Any) -> str:
    """Some columns, for a message."""
    names = table.column_names
    return some([names[j] for j in columns]) if names else f"{some(columns)} (from 0)"


def varying(values: Any) -> np.ndarray:
    """(d,) whether each column holds two or more values."""
    if not isinstance(values, np.ndarray):
        return (values.nanmin(axis=0).toarray() < values.nanmax(axis=0).toarray()).ravel()
    return np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)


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
        table = as_data_table(new, "new", self.names)
        if not (self.names and table.column_names):
            return self._by_position(table), self.used
        found = positions(table.column_names, self.names)
        if lacking := [name for name, at in zip(self.names, found, strict=True) if at < 0]:
            raise ValueError(
                f"`new` lacks the column{'s' * (len(lacking) > 1)} {some(lacking)}, which the "
                "clusters were found with. Add what is lacking; cells may be empty."
            )
        return self._recoded(table, found), found

    def _by_position(self, table: DataTable) -> DataTable:
        if self.levels:
            raise ValueError(
                f"`new` needs named columns, since {some(self.levels)} held text. Give a data "
                "frame."
            )
        n, d = table.values.shape
        if d != self.width:
            fix = " For one item, pass [row]." * (d == 1 and n == self.width)
            raise ValueError(
                f"`new` has {counted(d, 'column')}, but the table that was clustered had "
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
                    f"Column {titles(table, [j])} of `new` holds text, such as {words[0]!r}, where "
                    "the clusters were found with numbers. Correct it."
                )
            if known is not None and (filled := ~np.isnan(values[:, j])).any():
                cells, codes = np.unique(values[filled, j], return_inverse=True)
                texts = [f"{cell:g}" if words is None else words[int(cell)] for cell in cells]
                values[filled, j] = positions(known, texts)[codes]
        return replace(table, values=values)
