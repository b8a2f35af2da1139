"""Dense and sparse tables: what each needs, and how it is filled and read."""

from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import ClassVar

import jax
import numpy as np

from jaxclust._core.kernels.moves import dense, sparse
from jaxclust._core.kernels.moves.state import LANES
from jaxclust._core.kernels.native import aligned_zeros, capacity
from jaxclust._core.tables.columns import ItemColumns
from jaxclust._core.tables.lists import most_pairs
from jaxclust._core.tables.packed import PackedDraws
from jaxclust._core.tables.tables import Tables
from jaxclust._runtime.blocks import spans

PASS_WORK = 0.7
"""About the nanoseconds that a count or a screen takes for each label."""


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges that begin at `starts` and have `lengths`, end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


@lru_cache(maxsize=2)
def _zeros(size: int) -> np.ndarray:
    """Only ever read, so they take no memory, and copy faster than new ones would."""
    return np.zeros(size, np.int32)


def _groups(clusters: int) -> int:
    return -(-clusters // LANES)


class DenseTables(Tables):
    """They have room for at least `clusters`, and at most `limit`."""

    layout: ClassVar[ModuleType] = dense

    @staticmethod
    def _length(columns: ItemColumns, clusters: int) -> int:
        return LANES * capacity(columns.n_rows * _groups(clusters), 2**15)

    @classmethod
    def n_bytes(cls, packed: PackedDraws, clusters: int) -> int:
        """With what a screen makes of them."""
        screen = 14 * packed.columns.n_rows * clusters * packed.is_large
        return (4 if packed.codes is None else 8) * cls._length(packed.columns, clusters) + screen

    @classmethod
    def can_number(cls, columns: ItemColumns, clusters: int) -> bool:
        """Whether every cell has a place in 32 bits."""
        return cls._length(columns, clusters) <= 2**31

    def __init__(self, packed: PackedDraws, clusters: int, limit: int) -> None:
        columns = packed.columns
        spare = min(4 * clusters + 64, 2**14 // columns.n_used * LANES)  # while that costs nothing
        width = min(limit, max(spare, _groups(clusters) * LANES))
        self._size = self._length(columns, width)
        super().__init__(packed, width, columns, max(1, width // (8 * LANES)))

    def refills_sooner(self, moves: int) -> bool:
        return super().refills_sooner(4 * moves if self.packed.is_large else moves)

    def fill(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        packed, columns = self.packed, self.packed.columns
        if packed.is_large:
            sizes = np.bincount(labels)
            counts = columns.complete(columns.passes.count(labels, len(sizes), pulse))
            cells = aligned_zeros((self._size,), np.int32)
            for group, part in zip(self._by_group(cells), spans(len(sizes), LANES), strict=False):
                group[:, : part.stop - part.start] = counts[:, part]
            codes = None if packed.codes is None else aligned_zeros((self._size,), np.int32)
            if codes is not None and packed.codes is not None:
                used = slice(_groups(len(sizes)) * columns.n_rows * LANES)
                packed.codes.take(cells[used], out=codes[used], mode="clip")
            self._set(cells, codes, sizes, packed.sums(counts))
            self.work += PASS_WORK * len(labels) * columns.length
        else:
            zeros = _zeros(self._size)
            self._set(zeros, None if packed.codes is None else zeros, labels[:0], labels[:0])
            self._add_all(labels, pulse)
        if packed.draw_sums is None:
            packed.set_row_sizes(np.einsum("grl->r", self._by_group(self._counts.cells)))
        self.gradient()  # and so the loss

    def _by_group(self, cells: np.ndarray | jax.Array) -> np.ndarray:
        """A view of `cells` as (groups, rows, LANES). Drop it before the next call."""
        shape = _groups(self.width), self.packed.columns.n_rows, LANES
        return np.asarray(cells)[: np.prod(shape)].reshape(shape)

    def counts(self, rows: np.ndarray | slice, clusters: int) -> np.ndarray:
        """A (rows, clusters) copy of the cells."""
        groups = self._by_group(self._counts.cells)[: _groups(clusters)]
        return np.hstack([group[rows] for group in groups])[:, :clusters]

    def occupied(self, rows: np.ndarray, clusters: int) -> tuple[np.ndarray, ...]:
        table = self.counts(rows, clusters).ravel()
        cells = np.flatnonzero(table > 0)  # several times as fast as on the counts themselves
        return *np.divmod(cells, clusters), table[cells]


class SparseTables(Tables):
    """They have room for any `limit` of clusters."""

    layout: ClassVar[ModuleType] = sparse

    @staticmethod
    def _length(columns: ItemColumns) -> int:
        return capacity(most_pairs(columns), 2**16)

    @classmethod
    def n_bytes(cls, packed: PackedDraws, clusters: int) -> int:
        """With half of what the `Lists` take, which all tables share."""
        columns = packed.columns
        entries = columns.draws.n_items * columns.length
        return 8 * cls._length(columns) + 2 * entries + 10 * columns.n_rows

    @staticmethod
    def is_faster(columns: ItemColumns, clusters: int) -> bool:
        """Whether a row's list, at its longest, is quicker to walk than a dense row."""
        draws = columns.draws
        mean_row = float(np.mean(draws.n_present / draws.n_labels))
        return not draws.has_missing and sparse.COST * min(mean_row, clusters) < clusters / LANES

    def __init__(self, packed: PackedDraws, clusters: int, limit: int) -> None:
        super().__init__(packed, limit, packed.lists(), sparse.COST // 2)

    def fill(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        cells = np.zeros((self._length(self.packed.columns), 2), np.int32)
        self._set(cells, None, labels[:0], labels[:0])
        self._add_all(labels, pulse)

    def occupied(self, rows: np.ndarray, clusters: int) -> tuple[np.ndarray, ...]:
        starts, pairs = self._source.starts[rows], np.asarray(self._counts.cells)
        lengths = pairs[starts, 0]
        return np.repeat(np.arange(len(rows)), lengths), *pairs[ranges(starts + 1, lengths)].T
