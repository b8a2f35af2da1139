"""One chain's labels, left where the user keeps them and renumbered on demand."""

import mmap
from typing import Any

import numpy as np

from jaxclust._draws import numbering
from jaxclust._draws.numbering import DistinctLabels
from jaxclust._runtime.blocks import spans, thread_map

BLOCK = 2**19
"""Labels handled at a time: enough to hide Python, few enough to stay in the cache."""


class Chain:
    """The draws `rows` of a 2-D `source`, which errors call `name`."""

    def __init__(self, source: np.ndarray, rows: np.ndarray, missing: Any, name: str) -> None:
        self.source, self.rows, self.missing, self.name = source, rows, missing, name
        self._gaps: np.ndarray | None = None
        self._stored = rows
        if source.dtype.kind in "OT":  # Python objects are slow to check: do it once
            self.source = source[rows].astype(object, copy=False)
            self._stored = np.arange(len(rows))
            self.source, self._gaps = self._read(self._stored, slice(None))
            self.missing = None

    def _read(self, draws: np.ndarray, items: Any) -> tuple[np.ndarray, np.ndarray | None]:
        rows = self._stored[draws]

        def take(array: np.ndarray) -> np.ndarray:
            if not isinstance(items, slice):
                return array[np.ix_(rows, items)]
            in_a_row = (np.diff(rows) == 1).all()
            return array[slice(rows[0], rows[-1] + 1) if in_a_row else rows, items]

        def locate(row: int, column: int) -> str:
            item = np.arange(self.source.shape[1])[items][column]
            return self.name.format(draw=self.rows[draws[row]], item=item)

        block = take(self.source)
        gaps = numbering.absent(block, self.missing) if self._gaps is None else take(self._gaps)
        return numbering.clean(block, gaps, locate), gaps

    def scan(self, items: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Check every label of `items` and find each draw's own.

        Returns how many items each draw holds, and how many draws of two or more hold each item.
        """
        n = self.source[:, items].shape[1]

        def scan_draws(span: slice) -> tuple[DistinctLabels, np.ndarray, Any]:
            founds, held, cover = [], np.full(span.stop - span.start, n), 0
            for part in spans(len(held), BLOCK // n):
                block, gaps = self._read(np.arange(part.start, part.stop) + span.start, items)
                founds.append(numbering.find(block))
                if gaps is None:
                    cover += len(block)
                else:
                    held[part] -= gaps.sum(axis=1)
                    cover += (~gaps[held[part] > 1]).sum(axis=0)
            return DistinctLabels.join(founds), held, cover

        share = max(4 * BLOCK // n, -(-len(self.rows) // 16))
        founds, held, cover = zip(
            *thread_map(scan_draws, spans(len(self.rows), share)), strict=True
        )
        self.found = DistinctLabels.join(list(founds))
        return np.concatenate(held), np.broadcast_to(sum(cover), n)

    def release(self) -> None:
        """If the source maps a file read-only, hand back its pages. A later read maps them anew."""
        base: Any = self.source
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap) and memoryview(base).readonly and hasattr(base, "madvise"):
            base.madvise(mmap.MADV_DONTNEED)

    def block(self, draws: np.ndarray, items: Any, dtype: np.dtype) -> np.ndarray:
        """Renumbered labels of `draws` (positions in `rows`), with -1 for an absent item."""
        block, gaps = self._read(draws, items)
        numbered = numbering.renumber(block, self.found.take(draws), dtype)
        return numbered if gaps is None else np.where(gaps, dtype.type(-1), numbered)
