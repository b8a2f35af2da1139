"""Where each row's list lies in a sparse table."""

import numpy as np

from jaxclust._core.tables.columns import ItemColumns
from jaxclust._runtime.blocks import spans

_ENTRIES = 2**19
"""Handled at a time."""


def most_pairs(columns: ItemColumns) -> int:
    """A bound on the length of all lists together, from the numbers of rows and items alone."""
    entries = columns.draws.n_items * columns.length
    shared = max(entries - columns.n_used, 0) + columns.draws.has_missing * columns.length
    return min(entries, 2 * shared) + 2 * min(columns.n_rows, shared) + 1


class Lists:
    """Lists lie in the order in which the items meet them, so that an item's are mostly adjacent.

    A row of one item adds nothing to any sum. It shares the list at 0, which stays empty.

    Attributes:
        starts: (rows,) where each row's list begins.
        heads: (n, length) the same for each entry of each item's column.
    """

    dtype = np.dtype(np.int32)

    def __init__(self, columns: ItemColumns, row_sizes: np.ndarray) -> None:
        n, length = columns.draws.n_items, columns.length
        self.starts = np.where(row_sizes > 1, np.int32(-1), np.int32(0))
        self.heads, end = np.empty((n, length), np.int32), 1
        for span in spans(n, _ENTRIES // length):
            labels = np.empty((span.stop - span.start, length), columns.dtype)
            columns.read(np.arange(span.start, span.stop), labels)
            rows = labels + columns.first_row
            new = rows[self.starts[rows] < 0]
            turn = np.arange(len(new), dtype=np.int32) - len(new) - 1
            np.minimum.at(self.starts, new, turn)
            new = new[self.starts[new] == turn]
            ends = end + np.cumsum(np.append(0, row_sizes[new] + 2))
            self.starts[new], end = ends[:-1], ends[-1]
            self.heads[span] = self.starts[rows]

    def read(self, items: np.ndarray, out: np.ndarray) -> None:
        self.heads.take(items, axis=0, out=out, mode="clip")
