"""A kick that anneals the least settled items.

At the limit on clusters, the items that fit nowhere fill a few small clusters. How to share them
out is a hard problem of its own, which moves and other kicks solve poorly.
"""

import numpy as np

from jaxclust._objective.protocol import NudgingWalker
from jaxclust._search.kicks import Optimum

FEWEST, MOST = 100, 600
"""The items that melt."""

ROUNDS, COOLING = 20, 20
"""The rounds, and the factor by which the temperature falls in them."""


def melt(walker: NudgingWalker, at: Optimum, changes: int, rng: np.random.Generator) -> np.ndarray:
    """From `at`, at about the cost of a kick that `changes` so many. Returns the items swept."""
    count = min(MOST, len(at.labels) // 4, changes // 3, walker.nudge_room)
    items = (
        walker.constraints.free(at.least_settled(2 * count)) if count >= FEWEST else at.labels[:0]
    )
    if len(items) < max(count, FEWEST):
        return np.arange(0)
    walker.goto(at.labels)
    heat = np.median(abs(at.margin[items[:count]])) * rng.uniform(1, 3)
    for share in np.geomspace(1, 1 / COOLING, ROUNDS):
        walker.stir(rng.permutation(items[:count]), rng.exponential(heat * share, count))
    walker.sweep(items, rounds=10)
    return items
