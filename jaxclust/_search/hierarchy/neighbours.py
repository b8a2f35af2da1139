"""Exact average linkage without the matrix, by a chain of nearest neighbours.

A cluster's row is the sum of its items' rows of the PSM, and gives its mean similarity to every
other cluster in O(n). A merge adds two rows. Only some rows are kept: that of a large cluster can
be made again in O(M n), from the counts of its labels in each draw.
"""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import require
from jaxclust._search.hierarchy.tree import ROUNDING
from jaxclust._similarity import Similarity, complete_draws
from jaxclust._similarity.pairs import TILE_BYTES

KEPT_BYTES = 2**28
"""The most that the kept rows take."""

BATCH = 256
"""Items' rows cost far less when about this many are made at once."""

LEAST_ROWS = 16


class _Forest:
    """The clusters so far. Each goes by the number of one of its items."""

    def __init__(self, similarity: Similarity) -> None:
        n, limit = similarity.n_items, similarity._limit
        fixed = TILE_BYTES * (similarity.draws is not None) + 200 * n
        require(2 * (fixed + 8 * n * LEAST_ROWS), limit, f"Average linkage of {n:,} items")
        self._room = max(LEAST_ROWS, min(KEPT_BYTES, limit // 2 - fixed) // (8 * n))
        self._batch = np.empty((min(BATCH, self._room // 4), n))
        self._similarity = similarity
        self._rows: OrderedDict[int, np.ndarray] = OrderedDict()
        self._is_kept = np.zeros(n, bool)
        self._nearness: np.ndarray = np.zeros(n)  # to the cluster last asked about
        self._owner = np.arange(n)
        self.sizes = np.ones(n)

    def _keep(self, cluster: int, row: np.ndarray) -> None:
        self._rows[cluster], self._is_kept[cluster] = row, True
        if len(self._rows) > self._room:
            self._is_kept[self._rows.popitem(last=False)[0]] = False

    def _item_rows(self, items: np.ndarray) -> np.ndarray:
        return self._similarity._rows(items, self._batch[: len(items)])

    def _take(self, cluster: int) -> np.ndarray:
        """A cluster's row, which is then no longer kept."""
        if not self._is_kept[cluster] and self.sizes[cluster] == 1:
            self._is_kept[cluster] = True
            others = np.flatnonzero((self.sizes == 1) & ~self._is_kept)
            likely = others[np.argsort(-self._nearness[others], kind="stable")]
            items = np.append(cluster, likely[: len(self._batch) - 1])
            for item, row in zip(items.tolist(), self._item_rows(items), strict=True):
                self._keep(item, row.copy())
        self._is_kept[cluster] = False
        if cluster in self._rows:
            return self._rows.pop(cluster)
        is_member = self._owner == cluster
        members = np.flatnonzero(is_member)
        if len(members) > len(self._batch) and complete_draws(self._similarity) is not None:
            return self._similarity @ is_member
        parts = spans(len(members), len(self._batch))
        return np.sum([self._item_rows(members[part]).sum(axis=0) for part in parts], axis=0)

    def nearest(self, cluster: int, barred: list[int]) -> tuple[int, float]:
        """The most similar cluster that is not `barred`, and their mean similarity; or -1."""
        self._keep(cluster, row := self._take(cluster))
        self._nearness = np.bincount(self._owner, row, len(row)) / self.sizes
        self._nearness[barred] = -1
        best = int(self._nearness.argmax())
        if self._nearness[best] <= 0:  # as it is for every cluster that has gone
            left = np.setdiff1d(np.flatnonzero(self.sizes < np.inf), barred, assume_unique=True)
            return (int(left[0]), 0.0) if len(left) else (-1, -1.0)
        return best, self._nearness[best] / self.sizes[cluster]

    def merge(self, kept: int, gone: int) -> None:
        row = self._take(gone)
        size, self.sizes[gone] = self.sizes[gone], np.inf
        self._keep(kept, np.add(row, self._take(kept), out=row))
        self.sizes[kept] += size
        self._owner[gone if size == 1 else self._owner == gone] = kept


def average_linkage(similarity: Similarity, pulse: Callable[[], None]) -> np.ndarray:
    """The linkage matrix, in SciPy's form. The time is O(M n^2), and the memory O(n)."""
    n, forest = similarity.n_items, _Forest(similarity)
    merges, heights, node = np.empty((n - 1, 4)), np.zeros(2 * n - 1), np.arange(n)
    chain, links = [0], [-1.0]  # each cluster is the nearest to the one before, and so similar
    for step in range(n - 1):
        pulse()
        while (found := forest.nearest(chain[-1], chain))[1] > links[-1] + ROUNDING:
            chain.append(found[0])
            links.append(found[1])
        gone, kept = sorted(chain[-2:], key=forest.sizes.__getitem__)
        forest.merge(kept, gone)
        heights[n + step] = max(1 - links[-1], heights[node[kept]], heights[node[gone]])
        merges[step] = node[kept], node[gone], heights[n + step], forest.sizes[kept]
        node[kept] = n + step
        chain, links = chain[:-2] or [kept], links[:-2] or [-1.0]
    by_height = np.argsort(heights, kind="stable")
    merges[:, :2] = np.argsort(by_height)[merges[:, :2].astype(int)]
    return merges[by_height[n:] - n]
