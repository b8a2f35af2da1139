"""A small part of the draws, enough to describe a clustering without another pass over them."""

from typing import NamedTuple

import numpy as np

from jaxclust._core.thinning import spread_draws
from jaxclust._draws import Draws


class Glance(NamedTuple):
    """Some items of each cluster, in some of the draws."""

    block: np.ndarray  # (draws, items) labels from 1, with 0 for an absent item
    weights: np.ndarray  # of those draws; they sum to 1
    clusters: np.ndarray  # the cluster of each item
    stands_for: np.ndarray  # the items of its cluster that each one represents


def glance(
    labels: np.ndarray, draws: Draws, *, n_draws: int, n_items: int, n_clusters: int | None = None
) -> Glance:
    """Up to `n_items` of each of the first `n_clusters`, in up to `n_draws` draws."""
    sizes = np.bincount(labels)
    order = np.argsort(labels.astype(np.min_scalar_type(len(sizes))), kind="stable")
    taken = np.minimum(sizes[:n_clusters], n_items)
    clusters = np.repeat(np.arange(len(taken)), taken)
    stands_for = sizes[clusters] / taken[clusters]
    turn = np.arange(len(clusters)) - (taken.cumsum() - taken)[clusters]
    items = order[(sizes.cumsum() - sizes)[clusters] + (turn * stands_for).astype(int)]
    rows, weights = spread_draws(draws.weights, n_draws)
    return Glance(np.add(draws.block(rows, items), 1, dtype=np.intp), weights, clusters, stands_for)
