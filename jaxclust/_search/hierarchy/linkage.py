"""Build the hierarchy, from the condensed matrix where that is small and otherwise without it."""

from collections.abc import Callable

import numpy as np

from jaxclust._runtime.blocks import cores, spans
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require
from jaxclust._search.hierarchy.neighbours import average_linkage
from jaxclust._search.hierarchy.tree import Tree
from jaxclust._similarity import Similarity
from jaxclust._similarity.pairs import SIDE, TILE_BYTES

MOST_CONDENSED = 5000
"""Beyond this many items, average linkage does without the matrix."""


def link(similarity: Similarity, linkage: str, pulse: Callable[[], None] = lambda: None) -> Tree:
    """The hierarchy by "average" or "complete" `linkage` on the distances 1 - PSM."""
    from scipy.cluster import hierarchy

    n, limit = similarity.n_items, similarity._limit
    if n == 1:
        return Tree(np.empty((0, 4)))
    tiles = cores() * TILE_BYTES * (similarity.draws is not None)
    needed = 17 * n * (n - 1) // 2 + 8 * min(SIDE, n) * n + tiles  # SciPy checks and copies it
    if linkage == "average" and (n > MOST_CONDENSED or needed > limit):
        return Tree(average_linkage(similarity, pulse))
    fix = "Use average linkage, which needs no matrix, or raise ", Option("memory_limit"), "."
    require(needed, limit, f"Complete linkage of {n:,} items", *fix)
    return Tree(hierarchy.linkage(_condensed(similarity, pulse), linkage))


def _condensed(similarity: Similarity, pulse: Callable[[], None]) -> np.ndarray:
    """The distances of the pairs i < j, row after row."""
    n, done = similarity.n_items, 0
    distances, items = np.empty(n * (n - 1) // 2), np.arange(n)
    for span in spans(n, SIDE // 2):
        rows, cols = items[span], items[span.start :]
        upper = similarity.block(rows, cols)[rows[:, None] < cols]
        np.subtract(1, upper, out=distances[done : done + len(upper)])
        done += len(upper)
        pulse()
    return distances
