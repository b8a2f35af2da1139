"""A tree of clusters, with the stability of its levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._uncertainty.items.cluster_tree import ClusterTree
from jaxclust.plot import _style

_MOST_LABELLED = 40
"""The levels that have room for a label each."""


def tree(cluster_tree: Any, *, ax: Axes | None = None) -> Axes:
    """A dendrogram with a row for each level, so that a level can be read off and passed to `cut`.

    Args:
        cluster_tree: What `cluster_tree` gave, or a `Clustering`.
        ax: Where to draw; by default a new figure.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 1, 1]]
    >>> ax = tree(jc.cluster_tree(draws[0], draws))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['1 (1.00)', '2 (1.00)', '3 (0.72)']
    """
    shown = getattr(cluster_tree, "tree", cluster_tree)
    if not isinstance(shown, ClusterTree):
        raise TypeError(
            f"`cluster_tree` must come from `cluster_tree` or `cluster`, got {cluster_tree!r:.80}."
        )
    k, order = shown.n_clusters, shown.order
    ax = _style.axes(ax, (6.4, 2.4 + 0.16 * min(k, _MOST_LABELLED)))
    # A node is a vertical line. The join that leaves j clusters lies between rows j and j + 1.
    x = np.append(np.argsort(order), np.zeros(k - 1))
    bottom = np.append(np.full(k, k + 0.4), np.arange(k - 1, 0, -1) + 0.5)
    top = np.full(2 * k - 1, 0.6)
    sides = shown.linkage[:, :2].astype(int)
    for node, children in enumerate(sides, k):
        x[node], top[children] = x[children].mean(), bottom[node]
    ax.vlines(x, top, bottom, color="black", linewidth=1)
    ax.hlines(bottom[k:], *x[sides].T, color="black", linewidth=1)

    levels = shown.levels[:: -(-k // _MOST_LABELLED)]
    ax.set_yticks(levels.n_clusters, [f"{row.n_clusters} ({row.stability:.2f})" for row in levels])
    ax.grid(axis="y", color="0.9")
    ax.set(xlim=(-0.6, k - 0.4), ylim=(k + 0.4, 0.6), axisbelow=True)
    ax.set(xlabel="Cluster", ylabel="Number of clusters (stability)")
    _style.name_ticks(ax.xaxis, np.arange(k), shown.clusters[order], k)
    return ax
