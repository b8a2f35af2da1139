"""Move single items of a mode, letting the draws change modes in the same step.

Lloyd's algorithm stops where no move helps a mode's own draws. As in Hartigan's method for
k-means, a move may still gain by the draws that it wins from other modes. With few items, that is
what parts the best modes from many nearly as good.
"""

import numpy as np

from jaxclust._core.contingency import dense_tables
from jaxclust._core.kernels.terms import terms
from jaxclust._draws import Draws, by_size
from jaxclust._losses import Loss
from jaxclust._losses.evaluation import losses_by_draw

MOST_ITEMS, MOST_CELLS = 500, 2**21
"""With more items one counts for too little, and with larger tables a step takes too long."""

DOUBTFUL = 20
"""The items whose moves are priced: those least often with the rest of their cluster."""

LEAST_GAIN = 1e-12
"""A smaller fall in the distance is rounding."""


def moved(labels: np.ndarray, others: np.ndarray, draws: Draws, loss: Loss) -> np.ndarray:
    """`labels` after the best moves, while they lower the mean of min(its distance, `others`).

    `others` is each draw's distance to the nearest of the other modes.
    """
    (m, n), width = (draws.n_draws, draws.n_items), int(draws.n_labels.max())
    k = int(labels.max()) + 2  # one is empty, for an item to start
    if n > MOST_ITEMS or m * max(k * width, k * DOUBTFUL, n) > MOST_CELLS:
        return by_size(labels)
    f, rows, labels = terms(loss.family, n), np.arange(m), labels.copy()
    step = np.append(np.diff(f), 0)  # what one more item adds to a term
    tables, block = dense_tables(labels, draws, rows, k).copy(), draws.block()
    sizes, of_draw = tables.sum(axis=2), f[tables.sum(axis=1)].sum(axis=1)
    joint, rows = f[tables].sum(axis=(1, 2)), rows[:, None]
    kept = tables[rows, labels, block] / np.maximum(sizes, 2)[:, labels]
    items = np.argsort(draws.weights @ np.where(block >= 0, kept, 1), kind="stable")[:DOUBTFUL]
    block, places = block[:, items], np.arange(len(items))
    is_held = block >= 0

    def change(counts: np.ndarray) -> np.ndarray:
        """(items, K, M) changes in a sum of terms, from the counts that each item would join."""
        leaving = step[counts[places, labels[items]] - 1]
        changes = (step[counts] - leaving[:, None]) * is_held.T[:, None]
        changes[places, labels[items]] = 0
        return changes

    while True:
        joints = joint + change(tables[rows, :, block].transpose(1, 2, 0))
        own = f[sizes].sum(axis=1) + change(np.broadcast_to(sizes.T, joints.shape))
        away = losses_by_draw((joints, own, of_draw), draws, loss)
        means = np.minimum(away, others) @ draws.weights
        place, cluster = np.unravel_index(means.argmin(), means.shape)
        if means[place, cluster] >= means[0, labels[items[0]]] - LEAST_GAIN:
            return by_size(labels)
        holding = np.flatnonzero(is_held[:, place])
        for where, sign in ((labels[items[place]], -1), (cluster, 1)):
            tables[holding, where, block[holding, place]] += sign
            sizes[holding, where] += sign
        labels[items[place]], joint = cluster, joints[place, cluster]
