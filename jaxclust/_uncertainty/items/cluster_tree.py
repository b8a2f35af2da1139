"""`cluster_tree`: the coarser clusterings that joining clusters gives, and the draws' view."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._core.contingency import Cells, cell_blocks
from jaxclust._data.moments import Moments
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.checks import counted, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require
from jaxclust._search.hierarchy.tree import ROUNDING, Tree
from jaxclust._uncertainty.items.clusters import block_means
from jaxclust._uncertainty.meaning.rows import table_for, with_indicators
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Printed, Table

WEAK = 0.15
"""Below this mean similarity, the data say more than the draws of which clusters are near."""

MOST_LEVELS = 100
"""The coarsest levels, whose agreement with the draws is found."""

Update = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]
"""From the distances, the sizes and two clusters, the distances of their union to each cluster."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClusterTree(Printed):
    """Nested clusterings, from the K clusters that were given down to one.

    Attributes:
        n_clusters: K.
        clusters: (K,) the clusters' names, in sorted order.
        sizes: (K,) their numbers of items.
        order: (K,) positions in `clusters`, such that each level's clusters are runs of neighbours.
        linkage: (K - 1, 4) the joins, as `scipy.cluster.hierarchy` has them. A height is 1 less the
            mean similarity of the items of the two sides, or the height before if that is more.
        levels: A `Table` of up to 100 levels, from one cluster on: `n_clusters`, the size of the
            `smallest`, and `stability`, the level's agreement with the draws. To find it, each
            cluster of a draw is given to the level's cluster that has most of it; the agreement is
            the mean adjusted Rand index between the result and the level. So a draw that only
            divides clusters scores 1, and one that crosses them less.
    """

    clusters: np.ndarray
    linkage: np.ndarray
    _leaves: np.ndarray  # (n,) each item's position in `clusters`
    _stability: np.ndarray

    @property
    def n_clusters(self) -> int:
        return len(self.clusters)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self._leaves)

    @property
    def order(self) -> np.ndarray:
        return Tree(self.linkage).order

    @cached_property
    def levels(self) -> Table:
        tree, counts = Tree(self.linkage), np.arange(1, len(self._stability) + 1)
        smallest = [int(np.bincount(tree.cut(k), self.sizes).min()) for k in counts.tolist()]
        return Table({"n_clusters": counts, "smallest": smallest, "stability": self._stability})

    def cut(self, n_clusters: int) -> np.ndarray:
        """(n,) labels with exactly `n_clusters` clusters, of which 0 is the largest."""
        if (k := whole_number(n_clusters, "n_clusters", 1)) > self.n_clusters:
            raise InputError(
                "beyond_tree",
                Option("n_clusters"),
                f" is {k:,}, but the tree only joins its {counted(self.n_clusters, 'cluster')}. "
                "For more, give that number to `cluster` or `estimate`.",
            )
        return by_size(Tree(self.linkage).cut(k)[self._leaves])

    def _parts(self) -> list[str | Table]:
        return [f"A tree of {counted(self.n_clusters, 'cluster')}. Its levels:", self.levels]


def cluster_tree(
    labels: Any, draws: Any, *, data: Any = None, memory_limit: float | None = None
) -> ClusterTree:
    """Join the clusters of `labels` two at a time, by average linkage on their items' similarity.

    Clusters that no draw puts together are joined last, the smallest first. With `data`, Ward's
    rule on the clusters' means takes over once their mean similarity is below 0.15.

    Args:
        labels: (n,) labels or an `Estimate`.
        draws: (M, n) labels or a `Draws`.
        data: (n, d) measurements, in columns of like scale.
        memory_limit: Bytes of working memory.

    >>> draws = [[0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 1, 1]]
    >>> tree = cluster_tree(draws[0], draws)
    >>> tree.cut(2).tolist(), tree.levels.stability.round(2).tolist()
    ([0, 0, 0, 0, 1, 1], [1.0, 1.0, 0.72])
    """
    subject = Subject.of(labels, draws)
    k = subject.n_clusters
    require(40 * k * k, memory_limit, f"A tree of {k:,} clusters")
    means = None
    if data is not None:
        means = Moments.of(with_indicators(table_for(data, subject)).values, subject.labels).means
    return grow(subject.labels, subject.draws, means, subject.cluster_names)


def grow(
    labels: np.ndarray, draws: Draws, means: np.ndarray | None, names: np.ndarray
) -> ClusterTree:
    """The tree of labels that are numbered from 0, given the clusters' (K, d) means, if any."""
    linkage = linkage_of(1 - block_means(labels, draws), np.bincount(labels).astype(float), means)
    stability = _stability(labels, draws, Tree(linkage))
    return ClusterTree(clusters=names, linkage=linkage, _leaves=labels, _stability=stability)


def linkage_of(apart: np.ndarray, sizes: np.ndarray, means: np.ndarray | None) -> np.ndarray:
    """`ClusterTree.linkage`, for clusters whose mean similarities are 1 - `apart`."""
    ceiling = 1 - (ROUNDING if means is None else WEAK)
    pairs = [(a, b) for height, a, b in _joins(apart, sizes, _average) if height < ceiling]

    group = np.arange(len(sizes))
    for a, b in pairs:
        group[group == group[b]] = group[a]
    heads, group = np.unique(group, return_inverse=True)
    totals = np.bincount(group, sizes)
    costs = _squared_distances(means, group, sizes) / np.add.outer(1 / totals, 1 / totals)
    pairs += [(heads[a], heads[b]) for _, a, b in _joins(costs, totals, _ward)]

    return _linkage(pairs, apart, sizes)


def _squared_distances(means: np.ndarray | None, group: np.ndarray, sizes: np.ndarray) -> Any:
    """Between the centres of the groups of clusters. A gap counts as its column's mean."""
    if means is None:
        return 1.0
    is_known = ~np.isnan(means)
    centre = np.nansum(means, axis=0) / np.maximum(is_known.sum(axis=0), 1)
    centres = np.zeros((group.max() + 1, means.shape[1]))
    np.add.at(centres, group, np.where(is_known, means - centre, 0) * sizes[:, None])
    centres /= np.bincount(group, sizes)[:, None]
    lengths = (centres**2).sum(axis=1)
    return np.maximum(np.add.outer(lengths, lengths) - 2 * centres @ centres.T, 0)


def _average(distances: np.ndarray, sizes: np.ndarray, a: int, b: int) -> np.ndarray:
    return (sizes[a] * distances[a] + sizes[b] * distances[b]) / (sizes[a] + sizes[b])


def _ward(distances: np.ndarray, sizes: np.ndarray, a: int, b: int) -> np.ndarray:
    both = (sizes + sizes[a]) * distances[a] + (sizes + sizes[b]) * distances[b]
    return (both - sizes * distances[a, b]) / (sizes + sizes[a] + sizes[b])


def _joins(
    distances: np.ndarray, sizes: np.ndarray, update: Update
) -> list[tuple[float, int, int]]:
    """Each join's height and one member of each side, lowest first, in O(K^2).

    This follows a chain of nearest neighbours. SciPy's linkage cannot start from unequal sizes.
    """
    distances, sizes = (distances + distances.T) / 2, sizes.copy()
    np.fill_diagonal(distances, np.inf)
    made_at = np.zeros(len(sizes))  # so that rounding cannot sort a join before its parts
    joins: list[tuple[float, int, int]] = []
    chain = [0]
    while len(joins) < len(sizes) - 1:
        row = distances[chain[-1]]
        if len(chain) == 1 or row.min() < row[chain[-2]]:
            chain.append(int(row.argmin()))
            continue
        b, a = chain.pop(), chain.pop()
        made_at[a] = max(distances[a, b], made_at[a], made_at[b])
        joins.append((made_at[a], a, b))
        distances[a] = distances[:, a] = update(distances, sizes, a, b)
        distances[b] = distances[:, b] = np.inf
        sizes[a] += sizes[b]
        chain = chain or [a]
    return sorted(joins, key=lambda join: join[0])


def _linkage(pairs: list[tuple[int, int]], apart: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """SciPy's matrix for joins that each name one cluster of either side."""
    k = len(sizes)
    node, linkage, height = np.arange(k), np.zeros((k - 1, 4)), 0.0
    for step, (a, b) in enumerate(pairs):
        left, right = node == node[a], node == node[b]
        weights = np.outer(sizes[left], sizes[right])
        height = max(height, np.average(apart[np.ix_(left, right)], weights=weights))
        linkage[step] = node[a], node[b], height, left.sum() + right.sum()
        node[left | right] = k + step
    return linkage


def _stability(labels: np.ndarray, draws: Draws, tree: Tree) -> np.ndarray:
    """That of each level, from one cluster on, in one pass over the draws."""
    cuts = [tree.cut(k) for k in range(1, min(tree.n_items, MOST_LEVELS) + 1)]
    shortfall = np.zeros(len(cuts))
    for rows, found in cell_blocks(labels, draws):
        shortfall += [(1 - _matched_index(found, cut)) @ draws.weights[rows] for cut in cuts]
    return 1 - shortfall


def _matched_index(found: Cells, cut: np.ndarray) -> np.ndarray:
    """Each draw's adjusted Rand index with a level, once its clusters are given to the level's."""
    k, m = int(cut.max()) + 1, int(found.draw[-1]) + 1
    opens, cluster = found.opens_row(), cut[found.cluster]
    row = np.cumsum(opens) - 1
    keys, place = np.unique(row * k + cluster, return_inverse=True)
    largest_first = keys[np.lexsort((-np.bincount(place, found.size), keys // k))]
    given = (largest_first[np.flatnonzero(np.diff(keys // k, prepend=-1))] % k)[row]

    def pairs(groups: Any) -> np.ndarray:
        keys, place = np.unique(found.draw * k * k + groups, return_inverse=True)
        sizes = np.bincount(place, found.size)
        return np.bincount(keys // (k * k), sizes * (sizes - 1) / 2, m)

    joint, own, theirs, every = pairs(cluster * k + given), pairs(cluster), pairs(given), pairs(0)
    chance = own * (every - theirs) + theirs * (every - own)
    return 1 - every * (own + theirs - 2 * joint) / np.where(chance > 0, chance, 1)
