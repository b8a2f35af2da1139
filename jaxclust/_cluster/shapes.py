"""Find groups that are curved or evenly filled, by following each row's nearest neighbours.

Normals and straight lines cut such a group into pieces, at places that mean nothing. Neighbours
measure density well only where the rows lie on curves, on sheets or in few columns, so they are
asked only there.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from jaxclust._cluster.cells import members_of, renumbered
from jaxclust._losses.indices import adjusted_rand

LINE, MOST_DIMENSIONS = 1.5, 3.5
"""The local dimension below which rows lie on lines, and the most in which we follow them."""

SHEET = 2.5
"""With more dimensions, the edges of an even group make its density seem to fall off."""

ALONG = 0.8
"""On a line, a link counts only at this cosine with the line's direction at both its ends."""

CLUMPED = 0.75
"""A dimension below a line's means clumps of under ten rows, whose density cannot be measured."""

MOST_ROWS, LEAST_ROWS = 10_000, 40
"""The rows whose neighbours are found, and the fewest that can show a shape."""

NEIGHBOURS = 30
"""Those from which a row's density is found."""

LINKS = 3, 4, 6, 8, 11, 15, 20, 27
"""Numbers of neighbours to link. Too few break a group, and too many bridge a gap."""

CLEAR = 3.0
"""The fall in log density at a clear gap."""

CRUMB = 10
"""Fewer rows are given to the group next to them."""

HOLLOW = 0.25
"""A curved group has this share of the midpoints of its rows in empty space. A convex one has 0."""

EVEN = 0.45
"""In an evenly filled group, the log density's 90% point is within this of its median. Noise alone
gives 0.3, and a normal in two columns 0.65."""


def dimension(rows: np.ndarray) -> float:
    """The dimensions that `rows`, in random order, have locally (Levina and Bickel, 2004)."""
    rows = rows[:MOST_ROWS].astype(float)
    if len(rows) < LEAST_ROWS:
        return np.inf
    lengths = (rows**2).sum(axis=1)
    squares = lengths[:400, None] + lengths - 2 * rows[:400] @ rows.T
    nearest = np.sort(np.partition(squares, 6, axis=1)[:, :7], axis=1)[:, 1:]
    return _dimension(np.sqrt(np.maximum(nearest, 1e-18)))


def islands_and_shapes(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(2, n) each row's group between clear gaps, and its curved or even group, or -1 for none.

    The (n, d) `rows` are in random order.

    >>> rng = np.random.default_rng(0)
    >>> turn, radius = rng.uniform(0, 7, 800), np.arange(800) % 2 + rng.normal(1, 0.05, 800)
    >>> rings = radius[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    >>> np.bincount(islands_and_shapes(rings, rng)[1]).tolist()
    [400, 400]
    """
    graph = NeighbourGraph(rows[:MOST_ROWS])
    islands, shapes = graph.islands(), np.full(len(graph.rows), -1)

    def take(groups: np.ndarray, is_shape: Callable[[np.ndarray], bool]) -> None:
        for members in members_of(groups):
            group = members[shapes[members] < 0]
            if len(group) >= LEAST_ROWS and is_shape(group):
                shapes[group] = shapes.max() + 1

    if graph.dimension > CLUMPED:
        # The dip that chance leaves in fewer than 1 of 10 uniform squares with so many rows.
        chance = 0.15 * np.log(len(shapes) / 6)
        hills = graph.hills(12, chance)
        if not islands.any() and graph.dimension >= LINE:
            # A few rows can bridge two thick curves, which would then pass for one hollow group.
            parts = graph.hills(12, 1.5 * chance)
            if all(len(g) >= LEAST_ROWS and graph.is_hollow(g, rng) for g in members_of(parts)):
                shapes[:] = parts
        for groups in islands, hills:
            take(groups, lambda group: graph.is_hollow(group, rng))
        if min(graph.dimension, rows.shape[1]) < SHEET:
            # A line cannot go round a thin place, so chance breaks it, and only clear gaps count.
            take(graph.hills(NEIGHBOURS, CLEAR) if graph.dimension < LINE else hills, graph.is_even)
    nearest = np.concatenate([np.arange(len(shapes)), graph.tree.query(rows[MOST_ROWS:])[1]])
    return np.array([islands, shapes])[:, nearest]


def _dimension(distances: np.ndarray) -> float:
    """From the (n, k) distances to each row's nearest neighbours, in order."""
    return float(1 / max(np.log(distances[:, -1:] / distances[:, :-1]).mean(), 1e-9))


class NeighbourGraph:
    """Rows, with the nearest neighbours of each."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.tree = rows, KDTree(rows)
        distances, neighbours = self.tree.query(rows, NEIGHBOURS + 1)
        self._distances, self._neighbours = distances[:, 1:] + 1e-9, neighbours[:, 1:]
        self.dimension = _dimension(self._distances[:, :10])

    def _log_density(self, k: int) -> np.ndarray:
        return -self.dimension / 2 * np.log((self._distances[:, :k] ** 2).mean(axis=1))

    @cached_property
    def _is_along(self) -> np.ndarray:
        """(n, k) whether each link follows the line, and so does not cross to one beside it."""
        near = self.rows[self._neighbours[:, :5]] - self.rows[:, None]
        directions = np.linalg.svd(near, full_matrices=False)[2][:, 0]
        is_along = np.ones(self._neighbours.shape, bool)
        for k in range(3, NEIGHBOURS):  # the shortest links may be all noise
            other = self._neighbours[:, k]
            step, ends = self.rows[other] - self.rows, np.array([directions, directions[other]])
            forward = abs((step * ends).sum(axis=2)).min(axis=0)
            is_along[:, k] = forward > ALONG * self._distances[:, k]
        return is_along

    def islands(self) -> np.ndarray:
        """(n,) the groups between clear gaps: the division that most numbers of links agree on."""
        every = [self.hills(k, CLEAR) for k in reversed(LINKS)]
        divisions = [labels for labels in every if np.bincount(labels).max() < 0.95 * len(labels)]
        votes = [np.sum(adjusted_rand(np.array(divisions), labels) > 0.95) for labels in divisions]
        return divisions[np.argmax(votes)] if max(votes, default=0) > 1 else every[0]

    def hills(self, n_links: int, dip: float) -> np.ndarray:
        """(n,) groups of linked rows, whose peaks stand at least `dip` above the passes between.

        Two rows are linked if each is among the other's nearest. Links are visited from the densest
        down, as in ToMATo (Chazal et al., 2013). Links that are not mutual only place crumbs.
        """
        n, heights = len(self.rows), self._log_density(NEIGHBOURS)
        a, b = np.repeat(np.arange(n), n_links), self._neighbours[:, :n_links].ravel()
        lengths, depths = self._distances[:, :n_links].ravel(), heights.max() + 1 - heights
        is_mutual = lengths <= self._distances[b, n_links - 1]
        if self.dimension < LINE:
            is_mutual &= self._is_along[:, :n_links].ravel()
        passes = np.where(is_mutual, np.maximum(depths[a], depths[b]), 1e6 + lengths)
        links = minimum_spanning_tree(sparse.coo_array((passes, (a, b)), (n, n))).tocoo()
        above, sizes, peaks = list(range(n)), [1] * n, depths.tolist()

        def top(row: int) -> int:
            while above[row] != row:
                above[row] = row = above[above[row]]
            return row

        ordered = zip(links.data.tolist(), links.row.tolist(), links.col.tolist(), strict=True)
        for depth, first, second in sorted(ordered):
            high, low = top(first), top(second)
            if peaks[low] < peaks[high]:
                high, low = low, high
            if depth - peaks[low] < dip or min(sizes[high], sizes[low]) < CRUMB:
                above[low], sizes[high] = high, sizes[high] + sizes[low]
        return renumbered(np.array([*map(top, range(n))]))

    def is_hollow(self, group: np.ndarray, rng: np.random.Generator) -> bool:
        own, reach = self.rows[group], np.quantile(self._distances[group, 4], 0.9)
        midpoints = rng.choice(own, (2, 400)).mean(axis=0)
        return bool(np.mean(KDTree(own).query(midpoints)[0] > reach) > HOLLOW)

    def is_even(self, group: np.ndarray) -> bool:
        middle, high = np.quantile(self._log_density(20)[group], [0.5, 0.9])
        # Rows that are spaced more regularly than by chance seem to have too many dimensions.
        return bool((high - middle) * min(1, self.rows.shape[1] / self.dimension) < EVEN)
