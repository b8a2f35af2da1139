"""Each cluster's means and variances in the data, and the effect sizes that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._data.matrices import row_spans
from jaxclust._runtime.memory import require

LEAST_EFFECT = 0.5
"""The effect size from which a column marks a cluster: Cohen's "medium"."""

LEAST_ITEMS = 3
"""Fewer values, inside a cluster or outside it, give no effect size."""

_BLOCK = 2**20


@dataclass(frozen=True)
class Moments:
    """(K, d) counts, sums and sums of squares of each cluster's values, less the (d,) `origin`."""

    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, values: Any, labels: np.ndarray) -> "Moments":
        """From (n, d) `values`, an array or a `csr_array`, a block of rows at a time."""
        from scipy.sparse import csc_array

        k, d = int(labels.max()) + 1, values.shape[1]
        require(120 * k * d, None, f"Comparing {k:,} clusters in {d:,} columns")
        origin, totals = _origin(values), np.zeros((3, k, d))
        for rows, block in _blocks(values, origin):
            size = block.shape[0]
            members = csc_array((np.ones(size), labels[rows], np.arange(size + 1)), (k, size))
            is_dense, gaps = isinstance(block, np.ndarray), block.copy()
            cells, gap_cells = (block, gaps) if is_dense else (block.data, gaps.data)
            gap_cells[...] = np.isnan(cells)
            cells[gap_cells > 0] = 0
            for total, part in zip(totals, (gaps, block, block * block), strict=True):
                total += members @ part if is_dense else (members @ part).toarray()
        return cls(np.bincount(labels)[:, None] - totals[0], totals[1], totals[2], origin)

    @cached_property
    def _own(self) -> tuple[np.ndarray, np.ndarray]:
        return _mean_and_variance(self.counts, self.sums, self.squares)

    @cached_property
    def _all(self) -> tuple[np.ndarray, np.ndarray]:
        return _mean_and_variance(*(p.sum(axis=0) for p in (self.counts, self.sums, self.squares)))

    @cached_property
    def _rest(self) -> tuple[np.ndarray, np.ndarray]:
        parts = self.counts, self.sums, self.squares
        return _mean_and_variance(*(part.sum(axis=0) - part for part in parts))

    @property
    def means(self) -> np.ndarray:
        """(K, d) means of the values that each cluster has; NaN where it has none."""
        return self._own[0] + self.origin

    @property
    def other_means(self) -> np.ndarray:
        """(K, d) means of the items outside each cluster."""
        return self._rest[0] + self.origin

    @property
    def centre(self) -> np.ndarray:
        """(d,) means over all items."""
        return self._all[0] + self.origin

    @property
    def spread(self) -> np.ndarray:
        """(d,) standard deviations over all items."""
        return np.sqrt(self._all[1])

    @property
    def standardised(self) -> np.ndarray:
        """(K, d) `means`, in standard deviations from the mean of all items."""
        return (self._own[0] - self._all[0]) / np.where(self.spread > 0, self.spread, 1)

    @cached_property
    def effects(self) -> np.ndarray:
        """(K, d) Cohen's d of each cluster against the rest; 0 where either has too few values."""
        (mean, variance), (other_mean, other_variance) = self._own, self._rest
        # The floor keeps the effect finite where both sides are constant.
        within = np.maximum((variance + other_variance) / 2, 1e-4 * self._all[1])
        fewest = np.minimum(self.counts, self.counts.sum(axis=0) - self.counts)
        known = (fewest >= LEAST_ITEMS) & (within > 1e-12 * self._all[0] ** 2)
        return np.divide(mean - other_mean, np.sqrt(within), np.zeros_like(mean), where=known)

    def marking(self, cluster: int, most: int, sign: int = 1) -> np.ndarray:
        """The `most` columns that are highest in a cluster, or for a `sign` of -1 lowest."""
        effects = sign * self.effects[cluster]
        strong = np.flatnonzero(effects >= LEAST_EFFECT)
        return strong[np.argsort(-effects[strong], kind="stable")[:most]]


def _origin(values: Any) -> np.ndarray:
    """A value of each dense column. Squares about it keep their digits, even far from 0."""
    n, d = values.shape
    if not isinstance(values, np.ndarray):
        return np.zeros(d)
    sample = np.sort(values[:: max(1, n // 50)].astype(float), axis=0)  # gaps go last
    return np.nan_to_num(sample[(~np.isnan(sample)).sum(axis=0) // 2, np.arange(d)])


def _blocks(values: Any, origin: np.ndarray) -> Iterator[tuple[slice, Any]]:
    """Float64 copies of the rows, less `origin`."""
    for rows in row_spans(values, _BLOCK):
        block = values[rows].astype(float)
        yield rows, block - origin if isinstance(block, np.ndarray) else block


def _mean_and_variance(count: Any, total: Any, squares: Any) -> tuple[np.ndarray, np.ndarray]:
    mean = total / np.where(count > 0, count, np.nan)
    return mean, np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1)
