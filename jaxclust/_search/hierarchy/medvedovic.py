"""Medvedovic's clustering: one fixed cut of a hierarchy, with no loss."""

from typing import Any

import numpy as np

from jaxclust._draws import by_size
from jaxclust._runtime.checks import number_or_nan, whole_number
from jaxclust._search.hierarchy.linkage import link
from jaxclust._similarity import as_similarity

HEIGHT = 0.99


def as_height(height: Any, name: str) -> float:
    """`height` as a float, refused unless it is a distance 1 - PSM."""
    if not 0 <= number_or_nan(height) <= 1:
        raise ValueError(f"`{name}` must be a number from 0 to 1, such as 0.99, got {height!r}.")
    return float(height)


def medvedovic(
    draws: Any,
    *,
    n_clusters: int | None = None,
    height: float | None = None,
    memory_limit: float | None = None,
) -> np.ndarray:
    """The clustering of Medvedovic, Yeung and Bumgarner (2004), from the distances 1 - PSM.

    With K unknown, complete linkage is cut at `height`: any two clusters then hold a pair of items
    whose similarity is below 1 - `height`. With K known, average linkage is cut into K clusters.

    Args:
        draws: (M, n) labels, a `Draws` or a `Similarity`.
        n_clusters: K, if it is known.
        height: By default 0.99.
        memory_limit: Bytes; by default half of the machine's. Complete linkage needs 8.5 n^2.

    Returns:
        (n,) labels; 0 is the largest cluster, ties by first appearance.

    >>> draws = [[0, 0, 1, 1, 1], [0, 0, 1, 1, 2], [0, 0, 1, 1, 1]]
    >>> medvedovic(draws).tolist(), medvedovic(draws, n_clusters=3).tolist()
    ([1, 1, 0, 0, 0], [0, 0, 1, 1, 2])
    """
    similarity = as_similarity(draws, memory_limit)
    if n_clusters is None:
        height = HEIGHT if height is None else as_height(height, "height")
        return by_size(link(similarity, "complete").cut_at(height))
    if height is not None:
        raise ValueError("Give `n_clusters` or `height`, not both: either one settles the cut.")
    if (n_clusters := whole_number(n_clusters, "n_clusters", 1)) > similarity.n_items:
        raise ValueError(
            f"`n_clusters` must be at most the {similarity.n_items:,} items, got {n_clusters:,}."
        )
    return by_size(link(similarity, "average").cut(n_clusters))
