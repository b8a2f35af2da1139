"""`RowSample`: some rows of a table, as the steps that were chosen so far have made them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxclust._data.matrices import dense
from jaxclust._data.steps import Step, through
from jaxclust._runtime.blocks import spans

ROWS = 20_000
"""The most rows from which anything is learnt."""

HELD, BLOCK = 2**21, 2**20
"""The values that are held at once, though at least 500 rows; and those of one block."""

WIDEST = 2_000
"""The most columns that are made dense without need."""


def rows_of(values: Any, rows: Any, columns: np.ndarray) -> Any:
    """Some rows and columns in float64, sparse if `values` are."""
    block = values if isinstance(rows, slice) and rows == slice(None) else values[rows]
    if not getattr(block, "has_canonical_format", True):  # a cell may be stored in several parts
        (block := block.copy()).sum_duplicates()
    if not np.array_equal(columns, np.arange(block.shape[1])):
        block = block[:, columns]
    return block.astype(float, copy=False)


def is_empty_row(rows: Any) -> np.ndarray:
    """(n,) whether each row has nothing but gaps. What a sparse matrix does not store is 0."""
    if not isinstance(rows, np.ndarray):
        return np.zeros(rows.shape[0], bool)
    return np.asarray(np.isnan(rows).all(axis=1))


def block_rows(values: Any, width: int) -> int:
    """The rows of one block, if `width` of their columns are to be made dense."""
    return max(1, BLOCK // max(width, values.size // max(values.shape[0], 1), 1))


class RowSample:
    """Random rows in some `columns` of an array or a sparse matrix. They do not depend on a seed.

    Attributes:
        steps: What is done to the rows, in order.
        size: Their number.
        width: Their columns, after the steps.
    """

    def __init__(self, values: Any, columns: np.ndarray) -> None:
        n = values.shape[0]
        self.size, self.width = min(n, ROWS), len(columns)
        self.steps: list[Step] = []
        self._values, self._columns = values, columns
        self._rows = np.random.default_rng(0).choice(n, self.size, replace=False)
        self._held: np.ndarray | None = None

    def add(self, step: Step) -> None:
        self.steps.append(step)
        self.width, self._held = next(self.blocks(1)).shape[1], None

    def blocks(self, size: int = ROWS) -> Iterator[Any]:
        """The first `size` rows, a block at a time, sparse for as long as the steps allow."""
        rows = self._rows[:size]
        for span in spans(len(rows), block_rows(self._values, min(self.width, WIDEST))):
            yield through(self.steps, rows_of(self._values, rows[span], self._columns))[0]

    def held(self) -> np.ndarray:
        """As many rows as can be held, as an array."""
        if self._held is None:
            self._held = self._first(self.width, slice(None))
        return self._held

    def glimpse(self) -> np.ndarray:
        """The same, but of a very wide table in only some evenly spaced columns."""
        if self.width <= WIDEST:
            return self.held()
        return self._first(WIDEST, slice(None, None, -(-self.width // WIDEST)))

    def variances(self) -> np.ndarray:
        """(width,) of all the rows."""
        seen, sums, squares = np.zeros((3, self.width))
        for block in self.blocks():
            cells = block if isinstance(block, np.ndarray) else block.data
            gaps = np.isnan(cells)
            cells = np.where(gaps, 0, cells)
            seen += block.shape[0]
            for total, part in ((seen, -1.0 * gaps), (sums, cells), (squares, cells**2)):
                is_dense = part.ndim == 2
                total += (
                    part.sum(axis=0) if is_dense else np.bincount(block.indices, part, self.width)
                )
        seen = np.maximum(seen, 1)
        return squares / seen - (sums / seen) ** 2

    def _first(self, width: int, columns: slice) -> np.ndarray:
        blocks = self.blocks(max(500, HELD // width))
        return np.concatenate([dense(block[:, columns]) for block in blocks])
