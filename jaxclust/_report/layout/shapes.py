"""The outlines of bar charts."""

import numpy as np

from jaxclust._report.layout.order import MOST_CLUSTERS, ranking
from jaxclust._uncertainty.items.summary import n_clusters_posterior
from jaxclust._uncertainty.subject import Subject


def item_columns(subject: Subject, sure: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each cluster, largest first, a full column and one of its items' falling `sure`."""
    order, rank = ranking(subject.sizes)
    sizes = subject.sizes[order[:MOST_CLUSTERS]]
    k, falling = len(sizes), sure[np.lexsort((-sure, rank[subject.labels]))]
    width, frames, shapes = 0.86 if k <= 60 else 1.0, [], []
    for place, values in enumerate(np.split(falling, np.cumsum(sizes))[:k]):
        steps = min(len(values), 2000 // k)
        heights = values[np.linspace(0, len(values) - 1, steps).round().astype(int)]
        edges = place + width * np.linspace(-0.5, 0.5, steps + 1)
        frames.append(np.column_stack([edges[[0, 0, -1, -1]], [0, 1, 1, 0]]))
        shapes.append(np.column_stack([edges.repeat(2), np.r_[0, heights.repeat(2), 0]]))
    return frames, shapes


def count_bars(subject: Subject) -> tuple[np.ndarray, tuple[float, float]]:
    """One outline of the bars of the number of clusters, and a range that holds the estimate's."""
    table, k = n_clusters_posterior(subject.draws), subject.n_clusters
    low, high = min(k, table.n_clusters[0]), max(k, table.n_clusters[-1])
    half = 0.4 if high - low <= 60 else max(0.5, (high - low) / 600)
    x = (table.n_clusters[:, None] + half * np.array([-1, -1, 1, 1])).ravel()
    heights = (table.probability[:, None] * [0, 1, 1, 0]).ravel()
    margin = max(0.9, (high - low) / 25)
    return np.column_stack([x, heights]), (low - margin, high + margin)


def spaced(places: np.ndarray, gap: float) -> list[int]:
    """The first of the rising `places`, and each that is at least `gap` past the last one taken."""
    chosen = [0]
    while (at := int(np.searchsorted(places, places[chosen[-1]] + gap))) < len(places):
        chosen.append(at)
    return chosen
