"""The outlines of bar charts."""

import numpy as np

from jaxclust._draws import Draws
from jaxclust._report.layout.order import MOST_CLUSTERS, ranking
from jaxclust._uncertainty.chains.stuck import stuck_apart
from jaxclust._uncertainty.items.cluster_counts import count_shares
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


def count_bars(draws: Draws, k: int) -> tuple[np.ndarray, tuple[float, float]]:
    """One outline of the bars of the number of clusters, and a range that holds `k` too."""
    counts, shares = count_shares(draws)
    low, high = min(k, counts[0]), max(k, counts[-1])
    half = 0.4 if high - low <= 60 else max(0.5, (high - low) / 600)
    x = (counts[:, None] + half * np.array([-1, -1, 1, 1])).ravel()
    heights = (shares[:, None] * [0, 1, 1, 0]).ravel()
    margin = max(0.9, (high - low) / 25)
    return np.column_stack([x, heights]), (low - margin, high + margin)


def share_name(draws: Draws) -> str:
    """What a share of these draws may be called."""
    if draws.independent:
        return "Share of the runs"
    return "Share of the draws" if stuck_apart(draws) else "Posterior probability"


def spaced(places: np.ndarray, gap: float) -> list[int]:
    """The first of the rising `places`, and each that is at least `gap` past the last one taken."""
    chosen = [0]
    while (at := int(np.searchsorted(places, places[chosen[-1]] + gap))) < len(places):
        chosen.append(at)
    return chosen
