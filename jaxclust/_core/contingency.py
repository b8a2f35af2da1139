"""The contingency tables of one clustering against draws, a block of draws at a time.

`dense_tables` gives every cell, and `cells` only the occupied ones, which is the form to use where
K L is well above n. Absent items are in no cell. `Passes.count` does the dense counting.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans, thread_map

CELLS = 2**18
"""The cells of the tables in one block, unless a single table has more."""
THREADS = 4
"""The most blocks in hand at once, which bounds working memory on any machine."""


def dense_tables(
    labels: np.ndarray, draws: Draws, rows: np.ndarray, k: int | None = None
) -> np.ndarray:
    """The (len(rows), K, L) int32 tables of (n,) `labels` against the draws at `rows`.

    K is `k` or the largest label plus 1, and L is the most clusters in any of these draws.
    """
    k, width = k or int(labels.max()) + 1, int(draws.n_labels[rows].max())
    if (size := len(rows) * (width + 1) * k) >= 2**30:
        raise MemoryError(
            f"{len(rows):,} table(s) of {k:,} x {width:,} clusters need {4 * size:,} bytes. "
            "Use fewer clusters."
        )
    passes = Passes(draws.select(rows))
    is_used = passes.rows.label >= 0
    out = np.zeros((len(rows), width, k), np.int32)
    out[np.arange(width) < draws.n_labels[rows, None]] = passes.count(labels, k)[is_used]
    return out.transpose(0, 2, 1)


def draw_groups(draws: Draws, k: int) -> list[np.ndarray]:
    """The draws in blocks of like L, each small enough for one call of `dense_tables`."""
    grade = np.ceil(np.log2(np.maximum(draws.n_labels, 16)))
    groups = []
    for rows in (np.flatnonzero(grade == g) for g in np.unique(grade)):
        cells = k * (int(draws.n_labels[rows].max()) + 1)
        most = min(CELLS // cells, buffers.LABELS // min(draws.n_items, buffers.ITEMS))
        groups += [rows[span] for span in spans(len(rows), most)]
    return groups


class Cells(NamedTuple):
    """The occupied cells of some tables, sorted by draw, then label, then cluster."""

    draw: np.ndarray  # a position in `rows`
    label: np.ndarray  # the draw's cluster
    cluster: np.ndarray  # the clustering's
    size: np.ndarray  # the items in both

    def opens_row(self) -> np.ndarray:
        """Whether each cell is the first of its draw's cluster."""
        return np.r_[True, (np.diff(self.draw) != 0) | (np.diff(self.label) != 0)]


def cells(labels: np.ndarray, draws: Draws, rows: np.ndarray, k: int | None = None) -> Cells:
    """The occupied cells of the tables, in O(n log n) a draw however many clusters there are."""
    k, width = k or int(labels.max()) + 1, int(draws.n_labels[rows].max())
    if k * width <= 4 * draws.n_items:
        dense = dense_tables(labels, draws, rows, k).transpose(0, 2, 1)
        draw, label, cluster = np.nonzero(dense)
        return Cells(draw, label, cluster, dense[draw, label, cluster].astype(np.int64))
    block = draws.block(rows)
    keys = (np.arange(len(rows))[:, None] * width + block) * k + labels
    found, sizes = np.unique(keys[block >= 0], return_counts=True)
    return Cells(found // (k * width), found // k % width, found % k, sizes)


def cell_blocks(labels: np.ndarray, draws: Draws) -> Iterator[tuple[np.ndarray, Cells]]:
    """Pairs (rows, their `cells`) that cover the draws, of about a million cells at most.

    Draws whose tables are mostly empty come many at a time too, and blocks are counted on threads.
    """
    k, n = int(labels.max()) + 1, draws.n_items
    is_dense = k * draws.n_labels.astype(np.int64) <= 4 * n
    dense, sparse = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
    groups = [dense[rows] for rows in draw_groups(draws.select(dense), k)] if len(dense) else []
    groups += [sparse[span] for span in spans(len(sparse), buffers.LABELS // n)]
    for batch in spans(len(groups), THREADS):
        yield from thread_map(lambda rows: (rows, cells(labels, draws, rows, k)), groups[batch])
