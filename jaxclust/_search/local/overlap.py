"""Where two clusterings of the same items differ."""

import numpy as np

from jaxclust._core.tables.groups import distinct


class Overlap:
    """The occupied cells of the table of our clustering against a peer.

    Attributes:
        cell: (n,) the cell of each item.
        ours, theirs, counts: For each cell, its two clusters and its items.
        match: For each cluster of theirs, the one of ours that holds most of it.
        is_pair: For each cell, whether it is the fullest of those that match its cluster of ours.
    """

    def __init__(self, labels: np.ndarray, peer: np.ndarray) -> None:
        width = int(labels.max()) + 1
        keys, self.cell, self.counts = distinct(peer * np.int64(width) + labels)
        self.theirs, self.ours = theirs, ours = np.divmod(keys, width)
        order = np.argsort(self.counts, kind="stable")  # so that the fullest is written last
        self.match, partner = np.zeros(theirs[-1] + 1, np.int32), np.full(width, -1)
        self.match[theirs[order]] = ours[order]
        matching = order[self.match[theirs[order]] == ours[order]]
        partner[ours[matching]] = theirs[matching]
        self.is_pair = partner[ours] == theirs

    def linked(self, first: int, share: float, steps: int) -> np.ndarray:
        """The cells that `steps` lead to from `first`, by way of a shared cluster.

        A step takes only cells that hold at least a `share` of one of their clusters.
        """
        sizes = (np.bincount(side, self.counts)[side] for side in (self.ours, self.theirs))
        is_strong = self.counts >= share * np.minimum(*sizes)
        cells = np.arange(len(is_strong)) == first
        for _ in range(steps):
            cells |= self.beside(cells) & is_strong
        return cells

    def beside(self, cells: np.ndarray) -> np.ndarray:
        """The cells that share a cluster with any of `cells`."""
        ours, theirs = (np.bincount(side, cells)[side] > 0 for side in (self.ours, self.theirs))
        return ours | theirs

    def renamed(self, ours: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """For each cluster of theirs, the name in `ours` of its partner, or else one of `spare`.

        Both must be distinct, and `spare` long enough.
        """
        names = np.full(self.theirs[-1] + 1, -1, np.int32)
        names[self.theirs[self.is_pair]] = ours[self.ours[self.is_pair]]
        new = np.unique(self.theirs[names[self.theirs] < 0])
        names[new] = spare[~np.isin(spare, names)][: len(new)]
        return names


def aligned(labels: np.ndarray, to: np.ndarray) -> np.ndarray:
    """`labels`, numbered so that as few items as may be differ from `to`."""
    names = np.arange(max(labels.max(), to.max()) + 1)
    return Overlap(to, labels).renamed(names, names)[labels]
