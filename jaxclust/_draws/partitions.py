"""`all_partitions`: every partition of a few items."""

import numpy as np

from jaxclust._runtime.checks import whole_number
from jaxclust._runtime.memory import require


def all_partitions(
    n_items: int, *, max_clusters: int | None = None, memory_limit: float | None = None
) -> np.ndarray:
    """Every partition of a few items, as for checking a sampler against exact probabilities.

    There are 115,975 for 10 items, and 4,213,597 for 12.

    Args:
        n_items: n.
        max_clusters: Leave out the partitions with more clusters.
        memory_limit: Bytes of working memory; by default half of the machine's.

    Returns:
        (partitions, n) int8 labels, each row numbered by first appearance, in lexicographic order.

    >>> all_partitions(3).tolist()
    [[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 2]]
    """
    n = whole_number(n_items, "n_items", 1)
    most = n if max_clusters is None else min(n, whole_number(max_clusters, "max_clusters", 1))
    by_clusters = [1]  # Stirling numbers: how many partitions have 0, 1, ... clusters
    for items in range(1, n + 1):
        pairs = zip([*by_clusters, 0], [0, *by_clusters], strict=True)
        by_clusters = [k * same + fewer for k, (same, fewer) in enumerate(pairs)][: most + 1]
        count, fix = sum(by_clusters), "Lower `n_items` or `max_clusters`."
        what = f"Listing {'at least ' * (items < n)}{count:,} partitions of {n:,} items"
        require(count * (2 * n + 32), memory_limit, what, fix)
    labels, counts = np.zeros((1, n), np.int8), np.ones(1, np.int8)
    for item in range(1, n):
        choices = np.minimum(counts + 1, min(most, 127))
        labels, counts = labels.repeat(choices, axis=0), counts.repeat(choices)
        labels[:, item] = np.arange(len(labels)) - (choices.cumsum() - choices).repeat(choices)
        counts = np.maximum(counts, labels[:, item] + 1)
    return labels
