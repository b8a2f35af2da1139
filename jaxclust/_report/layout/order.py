"""The order in which figures show the clusters and the items."""

from typing import NamedTuple

import numpy as np

from jaxclust._runtime.memory import require
from jaxclust._uncertainty.items.cluster_tree import linkage_of
from jaxclust._uncertainty.items.clusters import block_means
from jaxclust._uncertainty.subject import Subject

MOST_CLUSTERS = 500
"""The clusters that a figure with a place for each has room for."""


def ranking(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clusters from largest to smallest, and each one's place in that order."""
    order = np.argsort(-sizes, kind="stable")
    return order, np.argsort(order)


class Arrangement(NamedTuple):
    """The clusters' `order`, their tree, and how far `apart` they are. Too many have no tree."""

    order: np.ndarray
    linkage: np.ndarray | None
    apart: np.ndarray

    @classmethod
    def of(
        cls, subject: Subject, means: np.ndarray | None = None, linkage: np.ndarray | None = None
    ) -> "Arrangement":
        """The clusters as the leaves of their tree; or by size, if there are too many to show.

        Branches are turned so that neighbours are as alike as can be: in their (K, d) standardised
        `means`, or without those, in the draws. Phases of a cycle then follow each other.
        """
        sizes = subject.sizes
        if subject.n_clusters > MOST_CLUSTERS:
            return cls(ranking(sizes)[0], None, np.zeros((0, 0)))
        apart = 1 - block_means(subject.labels, subject.draws)
        if linkage is None:
            linkage = linkage_of(apart, sizes.astype(float), means)
        if means is not None:
            products = np.nan_to_num(means) @ np.nan_to_num(means).T
            squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
            # Over many columns, the noise in its mean would put a small cluster far from all.
            noise = means.shape[1] * np.add.outer(1 / sizes, 1 / sizes)
            apart = np.sqrt(np.maximum(squares - noise, np.maximum(squares, 0) / 4))
        order = shortest_leaf_order(linkage, apart)
        return cls(order if sizes[order[0]] >= sizes[order[-1]] else order[::-1], linkage, apart)


def by_tree(subject: Subject) -> np.ndarray:
    """The clusters in the order of the tree that the draws give them."""
    return Arrangement.of(subject).order


def shortest_leaf_order(linkage: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Of the orders that a tree allows, that with the least sum of distances between neighbours.

    This is optimal leaf ordering, by dynamic programming. SciPy has it too, but loading that takes
    longer than a small report does.
    """
    k = len(apart)
    leaves = [np.array([leaf]) for leaf in range(k)]
    costs = [np.zeros((1, 1))] * k  # for each node, of the best path between each two leaves
    children = linkage[:, :2].astype(int).tolist()
    for a, b in children:
        steps = apart[np.ix_(leaves[a], leaves[b])]
        across = _cheapest(_cheapest(costs[a], steps), costs[b])
        within_a, within_b = (np.full_like(costs[side], np.inf) for side in (a, b))
        costs.append(np.block([[within_a, across], [across.T, within_b]]))
        leaves.append(np.r_[leaves[a], leaves[b]])

    order, pending = [], [(len(costs) - 1, *divmod(int(costs[-1].argmin()), k))]
    while pending:  # each entry is a node, and the places in it of its path's two ends
        node, first, last = pending.pop()
        if node < k:
            order.append(node)
            continue
        a, b = children[node - k]
        if first < last:
            last -= len(leaves[a])
        else:
            a, b, first = b, a, first - len(leaves[a])
        through = costs[a][first, :, None] + apart[np.ix_(leaves[a], leaves[b])] + costs[b][last]
        leave, enter = divmod(int(through.argmin()), len(leaves[b]))
        pending += [(b, enter, last), (a, first, leave)]
    return np.array(order)


def _cheapest(first: np.ndarray, then: np.ndarray) -> np.ndarray:
    """The least `first[i, j] + then[j, k]` over j."""
    return np.array([(row[:, None] + then).min(axis=0) for row in first])


def binned(subject: Subject, order: np.ndarray, sure: np.ndarray, pixels: int) -> np.ndarray:
    """The means of the PSM over a grid of at most `pixels` a side.

    Items are in the `order` of their clusters and, within one, from the surest down.
    """
    n = len(subject.labels)
    side, bins = max(1, min(pixels, n)), np.empty(n, np.int32)
    require(16 * side**2, None, f"An image of {side:,} pixels a side", "Give fewer `pixels`.")
    bins[np.lexsort((-sure, np.argsort(order)[subject.labels]))] = np.arange(n) * side // n
    return block_means(bins, subject.draws)


def members(labels: np.ndarray, clusters: np.ndarray, most: int) -> list[np.ndarray]:
    """The items of each of `clusters`, or an evenly spaced `most` of them."""
    items, ends = np.argsort(labels, kind="stable"), np.r_[0, np.cumsum(np.bincount(labels))]
    groups = [items[ends[k] : ends[k + 1]] for k in clusters.tolist()]
    return [group[:: max(1, -(-len(group) // most))] for group in groups]
