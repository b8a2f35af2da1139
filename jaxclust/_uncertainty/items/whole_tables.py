"""The summaries' sums by passes, which suit many items in few clusters, and run on any devices."""

from typing import Any

import numpy as np

from jaxclust._core.contingency import Cells
from jaxclust._core.kernels.passes.passes import Passes, dense_passes
from jaxclust._draws import Draws
from jaxclust._runtime.devices import Devices, as_devices
from jaxclust._uncertainty.items.lookups import TIE, Votes


class WholeTables:
    """The tables of `labels` against all the draws at once.

    Attributes:
        found: Their occupied cells.
    """

    def __init__(self, labels: np.ndarray, passes: Passes) -> None:
        self._labels, self._passes, self._k = labels, passes, int(labels.max()) + 1
        n_labels = passes.rows.draws.n_labels
        self._rows, self._starts = (
            np.flatnonzero(passes.rows.label >= 0),
            n_labels.cumsum() - n_labels,
        )
        counts = passes.count(labels, self._k)[self._rows]
        row, cluster = np.nonzero(counts)
        draw = np.repeat(np.arange(len(n_labels)), n_labels)[row]
        size = counts[row, cluster].astype(np.int64)
        self.found = Cells(draw, row - self._starts[draw], cluster, size)

    @classmethod
    def of(
        cls, labels: np.ndarray, draws: Draws, memory_limit: float | None, devices: Any
    ) -> "WholeTables | None":
        """None where the occupied cells, a few draws at a time, do better."""
        if (devices := as_devices(devices)) and devices.distributed:  # each process does all
            devices = Devices(tuple(devices.local))
        passes = dense_passes(draws, int(labels.max()) + 1, memory_limit, devices)
        return None if passes is None else cls(labels, passes)

    def _table(self, cells: Cells, values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self._passes.rows), self._k))
        table[self._rows[self._starts[cells.draw] + cells.label], cells.cluster] = values
        return table

    def own_sums(self, values: np.ndarray) -> np.ndarray:
        """(n,) each item's sum of the `values` of its own cells, among those `found`."""
        return self._passes.screen(self._labels, self._table(self.found, values))

    def row_sums(self, cells: Cells, values: np.ndarray, out: np.ndarray) -> None:
        """Write to the (n, K) `out` each item's sum of the `values` in its rows."""
        self._passes.price(np.arange(len(out)), self._table(cells, values), out.__setitem__)

    def votes(self, cells: Cells, values: np.ndarray) -> Votes:
        """As `lookups.votes`, from what each of `cells` gives to its cluster."""
        n = len(self._labels)
        found = Votes(np.empty(n), np.empty(n, np.int32))

        def keep(part: slice, sums: np.ndarray) -> None:
            own = np.arange(len(sums)), self._labels[part]
            sums = sums / sums.sum(axis=1, keepdims=True)
            sums[own] = 0
            is_best = (sums >= sums.max(axis=1, keepdims=True) - TIE) & (sums > 0)
            rival = is_best.argmax(axis=1)
            found.best[part] = sums[own[0], rival]
            found.rival[part] = np.where(is_best[own[0], rival], rival, -1)

        self._passes.price(np.arange(n), self._table(cells, values), keep)
        return found
