"""Read the draws as rows of one table, with as little work for each label as possible."""

from typing import Any

import numpy as np

from jaxclust._draws import Draws


class Rows:
    """Every cluster of every draw is a row. A label's *code* is its row less its draw's first.

    Renumbering a label takes longer than counting it. So where labels are small integers, a code
    is just the label less its draw's least, and a label that is skipped leaves an empty row. Where
    items are absent, each draw starts with a row for them.

    Attributes:
        heights: (M,) the rows of each draw.
        first: (M + 1,) each draw's first row, and then the number of rows.
        label: For each row its label in `Draws.block`, or -1 if it has none.
        dtype: Of codes.
        is_direct: Whether the input is bytes that need no renumbering: as quick as a copy.
    """

    def __init__(self, draws: Draws) -> None:
        self.draws, self._least = draws, None
        n_labels, chains = draws.n_labels.astype(np.int64), draws._chains
        starts = n_labels.cumsum() - n_labels
        labels = np.arange(n_labels.sum()) - np.repeat(starts, n_labels)
        codes = labels + draws.has_missing
        if not draws.has_missing and all(c.source.dtype.kind in "iu" for c in chains.values()):
            values = np.empty(len(labels), np.int64)
            for c, chain in chains.items():
                mine = draws.chain == c
                values[np.repeat(mine, n_labels)] = chain.found.take(draws._row[mine]).values
            above = (values - np.repeat(values[starts], n_labels)).view(np.uint64)
            if above.max() < min(256, 2 * n_labels.max() + 8):
                self._least, codes = values[starts], above.astype(np.int64)
        self.heights = codes[starts + n_labels - 1] + 1
        self.first = np.append(0, self.heights.cumsum())
        self.label = np.full(self.first[-1], -1, np.int32)
        self.label[np.repeat(self.first[:-1], n_labels) + codes] = labels
        self.dtype = np.min_scalar_type(self.heights.max() - 1)
        are_bytes = all(chain.source.itemsize == 1 for chain in chains.values())
        self.is_direct = self._least is not None and are_bytes

    def __len__(self) -> int:
        return len(self.label)

    def read(self, some: Any, items: Any, out: np.ndarray) -> None:
        """Write the codes of `some` draws and `items`, each a slice or positions, into `out`."""
        draws = self.draws
        if self._least is None:
            block = draws.block(some, items)
            np.add(block.view(f"u{block.itemsize}"), draws.has_missing, out=out, casting="unsafe")
            return
        chains, places, least = draws.chain[some], draws._row[some], self._least[some, None]
        edges = [0, *(np.flatnonzero(np.diff(chains)) + 1), len(chains)]
        for run in map(slice, edges, edges[1:]):
            chain = draws._chains[chains[run.start]]
            block = _part(chain.source, chain._stored[places[run]], items)
            if block.itemsize == 1:
                block = block.view(np.uint8)
            low = least[run].astype(np.uint8)  # both wrap, so the difference is right
            np.subtract(block, low, out=out[run], dtype=np.uint8, casting="unsafe")


def _part(source: np.ndarray, rows: np.ndarray, items: Any) -> np.ndarray:
    """`source[rows][:, items]`, by whichever of NumPy's ways is quickest."""
    is_run = (np.diff(rows) == 1).all()
    run = slice(rows[0], rows[-1] + 1) if is_run else rows
    if isinstance(items, slice):
        return source[run, items]
    if source.flags.f_contiguous:  # as from R
        return source.T[items].T[run]
    if is_run and source.flags.c_contiguous:
        return source[run].take(items, axis=1, mode="clip")
    if source.flags.c_contiguous and len(items) > 500:
        return np.array([source[row].take(items, mode="clip") for row in rows])
    return source[np.ix_(rows, items)]
