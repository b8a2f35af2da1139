"""`Schema`: the columns that were clustered, to which those of new rows are matched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._data.reading.cells import level_codes
from jaxclust._data.table import DataTable, as_table, titles
from jaxclust._io.item_names import positions
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option, Place


def lacking(column: Any, *more: str | Option) -> InputError:
    """The error for new rows without a `column` that was clustered."""
    return InputError(
        "no_column",
        f"The new table lacks the column {column!r}, which the clusters were found with. Add what "
        "is lacking; cells may be empty.",
        *more,
        place=Place(column=column),
    )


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

    def empty_row(self) -> DataTable:
        """A table of one row that has nothing but gaps."""
        return DataTable(np.full((1, len(self.names) or self.width), np.nan), None, (*self.names,))

    def match(self, new: Any) -> tuple[DataTable, np.ndarray]:
        """The table of `new`, with text coded as it was, and the positions of the used columns."""
        if hasattr(new, "iloc") and new.ndim == 1 and {*self.names} & {*new.index}:
            new = new.to_frame().T  # one row of a data frame
        if hasattr(new, "columns") and getattr(new, "shape", (1,))[0] == 0:
            return DataTable(np.zeros((0, self.width)), None, ()), self.used
        has_headings = not all(name.isdigit() for name in self.names)
        is_bare = hasattr(new, "iloc") and [*new.keys()] == [*range(new.shape[-1])]
        try:
            table = as_table(new, "new", columns=() if is_bare and has_headings else self.names)
        except InputError as error:
            raise lacking(error.place.column) if error.cause == "no_column" else error from None
        if not (self.names and table.column_names) or (has_headings and _is_numbered(table)):
            return self._by_position(table), self.used
        found = positions(table.column_names, self.names)
        if (found < 0).any():
            raise lacking(
                self.names[int(found.argmin())], f" It has {some(table.column_names, 8)}."
            )
        return self._recoded(table, found), found

    def _by_position(self, table: DataTable) -> DataTable:
        if self.levels and not table.column_names:
            raise InputError(
                "unnamed_columns",
                f"`new` needs named columns, since {some(self.levels)} held text. Give a data "
                "frame.",
            )
        n, d = table.values.shape
        if d != self.width:
            fix = " For one item, pass [row]." * (d == 1 and n == self.width)
            raise InputError(
                "shape",
                f"The new table has {counted(d, 'column')}, but the one that was clustered had "
                f"{self.width:,}. Without names on both, they are matched by position.{fix}",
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
                raise InputError(
                    "text",
                    f"Column {titles(table, [j])} holds text, such as {words[0]!r}, where the "
                    "clusters were found with numbers. Correct it.",
                    place=Place(column=table.column_names[j]),
                )
            if known is not None and (filled := ~np.isnan(values[:, j])).any():
                cells, codes = np.unique(values[filled, j], return_inverse=True)
                texts = [f"{cell:.15g}" if words is None else words[int(cell)] for cell in cells]
                values[filled, j] = level_codes(known, texts)[codes]
        return replace(table, values=values)
