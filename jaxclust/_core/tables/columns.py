"""The draws item by item, which is how moves read them. Only the items that ask are gathered."""

import threading

import numpy as np

from jaxclust._core.kernels.moves.state import TILE
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._runtime.blocks import spans, thread_map

GATHERED = 2**21
"""The labels that are gathered at a time."""


class ItemColumns:
    """An item's *column* is its code in every draw, padded to whole tiles, then any companions'.

    Attributes:
        order: The draw behind each of the first `len(order)` entries of a column. Padding repeats
            a real draw, with weight 0, so that a formula only ever meets real sums.
        length: The entries in a column.
        heights: (length,) the rows of each entry.
        first_row: (length,) each entry's first row. The real draws' rows come first, as in `Rows`.
        n_used: The rows that hold an item. Unlike `n_rows`, it is the same under any labels.
        n_bytes: Of all columns.
    """

    def __init__(self, passes: Passes) -> None:
        self.passes, self.draws = passes, passes.rows.draws
        draws, self.dtype = self.draws, passes.rows.dtype
        padding = np.full(-draws.n_draws % TILE, draws.n_labels.argmin())
        self.order = np.append(np.arange(draws.n_draws), padding)
        self.heights = passes.rows.heights[self.order]
        if draws.has_missing:
            self.heights = np.append(self.heights, np.full(len(self.order), 2))
        self.first_row = self.heights.cumsum() - self.heights
        self.n_rows, self.length = int(self.heights.sum()), len(self.heights)
        self.n_used = int((draws.n_labels[self.order] + draws.has_missing).sum())
        self.n_bytes = draws.n_items * self.length * self.dtype.itemsize
        self._lock = threading.Lock()
        self.reserve(0)

    def reserve(self, n_bytes: int) -> None:
        """Keep the columns that are gathered, in up to `n_bytes`. It is touched as they come."""
        n = self.draws.n_items
        self._kept = np.empty((min(n, n * n_bytes // self.n_bytes), self.length), self.dtype)
        self._places, self._count = np.full(n, -1, np.int32), 0

    def _gather(self, items: np.ndarray, out: np.ndarray) -> None:
        m, padded = self.draws.n_draws, len(self.order)
        self.passes.gather(items, out[:, :m])
        out[:, m:padded] = out[:, self.order[m:]]
        if self.draws.has_missing:
            np.minimum(out[:, :padded], 1, out=out[:, padded:])

    def fetch(self, items: np.ndarray) -> None:
        """Gather and keep those of `items` that fit. All at once is far quicker than in parts."""
        n = self.draws.n_items
        if self._count == len(self._kept) or not (self._places[items] < 0).any():
            return
        with self._lock:
            new = np.sort(items[self._places[items] < 0])
            if len(self._kept) == n and 3 * len(new) > n:
                new = np.flatnonzero(self._places < 0)
            new, start = new[: len(self._kept) - self._count], self._count
            parts = spans(len(new), max(GATHERED // self.length, 256))
            kept = self._kept[start:]
            thread_map(lambda part: self._gather(new[part], kept[part]), parts, self.passes.threads)
            self._places[new], self._count = start + np.arange(len(new)), start + len(new)
            if self._count == n:
                self.draws._release()

    def read(self, items: np.ndarray, out: np.ndarray) -> None:
        """Write the columns of `items` into the (len(items), length) array `out`."""
        self.fetch(items)
        places = self._places[items]
        if self._count:
            self._kept.take(places, axis=0, out=out, mode="clip")
        if len(lacking := np.flatnonzero(places < 0)):
            rest = np.empty((len(lacking), self.length), self.dtype)
            self._gather(items[lacking], rest)
            out[lacking] = rest

    def entries(self, items: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """(len(entries), len(items)) a few entries of some columns, without gathering the rest."""
        places = self._places[items]
        if self._count == self.draws.n_items:
            return self._kept.ravel().take(entries[:, None] + places * np.intp(self.length))
        codes, padded = np.empty((len(items), len(entries)), self.dtype), len(self.order)
        self.passes.gather(items, codes, entries % padded)
        return np.where(entries < padded, codes, codes > 0).T

    def draw(self, m: int) -> np.ndarray:
        """The (n,) labels of draw m, numbered from 0, with -1 for an absent item."""
        rows, is_quick = self.passes.rows, self._count == self.draws.n_items < 5000
        codes = self._kept[self._places, m] if is_quick else self.passes.draw(m)
        return rows.label[rows.first[m] : rows.first[m + 1]].take(codes, mode="clip")

    def complete(self, counts: np.ndarray) -> np.ndarray:
        """From the (rows, K) table of `Passes.count`, that of all the entries of a column."""
        rows, last = self.passes.rows, self.order[-1]
        copies = len(self.order) - self.draws.n_draws
        counts = np.vstack([counts, *[counts[rows.first[last] : rows.first[last + 1]]] * copies])
        if not self.draws.has_missing:
            return counts
        firsts = self.first_row[: len(self.order)]
        counts[firsts] = 0
        companions = np.zeros((2 * len(firsts), counts.shape[1]), counts.dtype)
        companions[1::2] = np.add.reduceat(counts, firsts)
        return np.vstack([counts, companions])
