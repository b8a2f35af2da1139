"""Figures with a mark for each item."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from jaxclust._similarity import psm
from jaxclust._uncertainty.scaling import classical_scaling
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.summary import summary_of
from jaxclust.plot import _style


def item_map(labels: Any, draws: Any, *, ax: Axes | None = None) -> Axes:
    """A map on which items lie close if the draws often put them together.

    It is the classical scaling of 1 - PSM, taken as squared distances, and comes from a few
    products with the PSM: O(M n) each, or O(M n^2) with absent items. A plane shows three clusters
    well; with more, some lie on top of each other.

    >>> ax = item_map([0, 0, 1], [[0, 0, 1]])
    >>> [line.get_xdata().round(2).tolist() for line in ax.lines]
    [[-0.33], [0.67]]
    """
    subject = Subject.of(labels, draws)
    points = classical_scaling(psm(subject.draws), subject.labels)
    return draw_map(_style.axes(ax, (6.0, 4.6)), subject, subject.labels, points)


def draw_map(ax: Axes, subject: Subject, labels: np.ndarray, points: np.ndarray) -> Axes:
    """Draw the items, perhaps only some of `subject`'s, that have these `labels` and `points`."""
    order, rank = _style.ranking(subject.sizes)
    named = min(len(order), len(_style.COLOURS))
    group = np.minimum(rank[labels], named)
    # Of the marks that would fall on one spot, one is enough.
    spots = ((points - points.min(axis=0)) / (np.ptp(points) or 1) * 1000).round() @ [1, 1024]
    shown = np.unique(spots + 2.0**21 * group, return_index=True)[1]
    size = float(np.clip(90 / np.sqrt(len(shown)), 2, 6))
    lines, names = [], []
    for g in np.unique(group).tolist():
        names.append(_style.text(subject.cluster_names[order[g]]) if g < named else "others")
        lines += ax.plot(
            *points[shown[group[shown] == g]].T,
            _style.MARKERS[g] if g < named else ".",
            color=_style.colour(g),
            markersize=size,
            markeredgewidth=0,
            alpha=0.8,
            zorder=2 + (g < named),
        )
    _style.cluster_legend(ax, lines, names, 7 / size)
    ax.set_aspect("equal", "datalim")
    ax.locator_params(nbins=5)
    ax.set(xlabel="First coordinate", ylabel="Second coordinate")
    return ax


def confidence(labels: Any, draws: Any, *, ax: Axes | None = None) -> Axes:
    """Each cluster's items, from the surest to the least sure, in a column of its own.

    Columns are equally wide, so the share of one that is filled is its items' mean confidence.

    >>> confidence([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 0, 1]]).get_ylabel()
    'Confidence of each item'
    """
    subject = Subject.of(labels, draws)
    sure = summary_of(subject, None).items.confidence
    return draw_confidence(_style.axes(ax), subject, sure)


def draw_confidence(ax: Axes, subject: Subject, sure: np.ndarray) -> Axes:
    order, rank = _style.ranking(subject.sizes)
    order = order[: _style.MOST_CLUSTERS]
    k, sizes = len(order), subject.sizes[order]
    falling = sure[np.lexsort((-sure, rank[subject.labels]))]
    width, shapes = 0.86 if k <= 60 else 1.0, []
    for place, values in enumerate(np.split(falling, np.cumsum(sizes))[:k]):
        steps = min(len(values), 2000 // k)
        heights = values[np.linspace(0, len(values) - 1, steps).round().astype(int)]
        edges = place + width * np.linspace(-0.5, 0.5, steps + 1)
        shapes.append(np.column_stack([edges.repeat(2), np.r_[0, heights.repeat(2), 0]]))
    colours = [*map(_style.colour, range(k))] if k <= 60 else _style.COLOURS[0]
    frame = np.array([[-1, 0], [-1, 1], [1, 1], [1, 0]]) * [width / 2, 1]
    frames = [frame + np.array([place, 0]) for place in range(k)]
    ax.add_collection(PolyCollection(frames, facecolors="#eeeeee", linewidths=0, antialiased=False))
    ax.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0, antialiased=k <= 60))
    ax.set(xlim=(-0.6, k - 0.4), ylim=(0, 1.02), ylabel="Confidence of each item")
    ax.set_xlabel(_style.cluster_label(subject.n_clusters))
    _style.name_ticks(ax.xaxis, np.arange(k), subject.cluster_names[order], k)
    return ax
