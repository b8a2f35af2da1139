"""A hierarchy of n items, laid out so that every cluster is a run of neighbours."""

import numpy as np

from jaxclust._draws import first_seen

ROUNDING = 1e-12
"""Heights or similarities that are closer than this are equal."""


class Tree:
    """Nodes 0..n-1 are the items, and merge t, in order of height, makes node n + t.

    Attributes:
        children: (n - 1, 2) the nodes of each merge, the larger first.
        heights: (n - 1,) their distances.
        sizes: (2 n - 1,) the items in each node.
        order: (n,) the items, such that node v holds `order[starts[v] : starts[v] + sizes[v]]`.
    """

    def __init__(self, linkage: np.ndarray) -> None:
        """From a linkage matrix in SciPy's form."""
        self.n_items = n = len(linkage) + 1
        self.heights = linkage[:, 2]
        self.sizes = np.concatenate([np.ones(n), linkage[:, 3]]).astype(np.int64)
        pairs = linkage[:, :2].astype(np.int64)
        is_swapped = self.sizes[pairs[:, :1]] < self.sizes[pairs[:, 1:]]
        self.children = np.where(is_swapped, pairs[:, ::-1], pairs)

        root = 2 * n - 2
        above, self.starts = np.full(root + 1, root), np.zeros(root + 1, np.int64)
        above[self.children] = np.arange(n, root + 1)[:, None]
        self.starts[self.children[:, 1]] = self.sizes[self.children[:, 0]]
        while (above != root).any():  # each pass adds the offsets of twice as many ancestors
            self.starts, above = self.starts + self.starts[above], above[above]
        self.order = np.argsort(self.starts[:n])

    def cut(self, n_clusters: int) -> np.ndarray:
        """The (n,) labels, in order of first appearance, before the last merges."""
        opens = np.zeros(self.n_items, np.int32)
        opens[self.starts[self.children[self.n_items - n_clusters :, 1]]] = 1
        return first_seen(opens.cumsum()[self.starts[: self.n_items]])

    def cut_at(self, height: float) -> np.ndarray:
        """The labels after every merge at or below `height`."""
        return self.cut(1 + int(np.count_nonzero(self.heights > height + ROUNDING)))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up values over the clusters of each cut: (..., n) sums, for 1 to n clusters.

        `values` is (..., n - 1), one for the node of each merge. A single item counts as 0.
        """
        nodes = np.concatenate(
            [np.zeros((*values.shape[:-1], self.n_items), values.dtype), values], -1
        )
        steps = nodes[..., self.n_items - 1 :].copy()
        steps[..., 1:] -= nodes[..., self.children[:, 0]] + nodes[..., self.children[:, 1]]
        return steps.cumsum(axis=-1)[..., ::-1]
