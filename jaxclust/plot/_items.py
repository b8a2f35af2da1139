"""Figures with a mark for each item."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from jaxclust._report.layout.colours import COLOURS, GREY, SUPPORT, colour
from jaxclust._report.layout.maps import anchors, islands, own_map, spread_names
from jaxclust._report.layout.order import MOST_CLUSTERS, ranking
from jaxclust._report.layout.shapes import item_columns
from jaxclust._runtime.checks import one_of
from jaxclust._similarity import psm
from jaxclust._uncertainty.items.scaling import classical_scaling
from jaxclust._uncertainty.items.summary import summary_of
from jaxclust._uncertainty.subject import Subject
from jaxclust.plot import _style


def item_map(
    labels: Any,
    draws: Any,
    *,
    coordinates: Any = "scaling",
    color: str = "cluster",
    ax: Axes | None = None,
) -> Axes:
    """A map of the items. The 40 largest clusters have their own colours, and their names on it.

    Args:
        labels: (n,) labels or an `Estimate`.
        draws: (M, n) labels or a `Draws`.
        coordinates: Where the items go. (n, 2) numbers are your own map, such as a UMAP.
            "islands" gives each cluster a disc, beside those with which it trades items, and moves
            an unsure item towards its runner-up. "scaling" is the classical scaling of 1 - PSM,
            taken as squared distances: it shows three clusters well, but more can fall on one
            point. It takes a few products with the PSM: O(M n) each, or O(M n^2) with absent items.
        color: "cluster", or each item's "support".
        ax: Where to draw; by default a new figure.

    >>> ax = item_map([0, 0, 1], [[0, 0, 1]])
    >>> [line.get_xdata().round(2).tolist() for line in ax.lines]
    [[-0.33], [0.67]]
    """
    color = one_of(color, "color", ("cluster", "support"))
    subject, layout = Subject.of(labels, draws), None
    if isinstance(coordinates, str):
        layout = one_of(coordinates, "coordinates", ("scaling", "islands"))
    if layout == "islands" or color == "support":
        items = summary_of(subject, None).items
    discs = np.zeros((0, 3))
    if layout == "scaling":
        points = classical_scaling(psm(subject.draws), subject.labels)
    elif layout == "islands":
        points, discs = islands(subject, items)
    else:
        points = own_map(coordinates, subject)

    ax, ranks = _style.axes(ax, (6.0, 4.6)), ranking(subject.sizes)[1][subject.labels]
    if color == "cluster":
        _dots_by_cluster(ax, subject, points, np.minimum(ranks, len(COLOURS)))
    else:
        _dots_by_support(ax, points, items.support)
    ax.set_aspect("equal", "datalim")
    ax.locator_params(nbins=5)
    ax.set(xlabel="First coordinate", ylabel="Second coordinate")
    if layout == "islands":
        ax.set_axis_off()  # its coordinates mean nothing
        for x, y, radius in discs:
            ax.add_patch(Circle((x, y), radius, fill=False, color=GREY, linewidth=0.5))
    _name_clusters(ax, subject, *anchors(points, subject, discs))
    return ax


def _visible(points: np.ndarray, groups: np.ndarray | int) -> tuple[np.ndarray, float]:
    """One item for each spot of each group, in a random order, and the size of their dots."""
    items = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(points).any(axis=1)))
    moved = points - points[items].min(axis=0)
    spots = (moved / (moved[items].max() or 1) * 1000).round() @ [1, 1024] + 2.0**21 * groups
    shown = items[np.sort(np.unique(spots[items], return_index=True)[1])]
    return shown, float(np.clip(90 / np.sqrt(len(shown)), 2, 6))


def _dots_by_cluster(ax: Axes, subject: Subject, points: np.ndarray, ranks: np.ndarray) -> None:
    (shown, size), order = _visible(points, ranks), ranking(subject.sizes)[0]
    lines, names = [], []
    for rank in np.unique(ranks).tolist():
        is_named = rank < len(COLOURS)
        names.append(_style.text(subject.cluster_names[order[rank]]) if is_named else "others")
        lines += ax.plot(
            *points[np.sort(shown[ranks[shown] == rank])].T,
            _style.MARKERS[rank % len(_style.MARKERS)] if is_named else ".",
            color=colour(rank),
            markersize=size,
            markeredgewidth=0,
            alpha=0.8,
            zorder=2 + is_named,
        )
    if len(lines) <= 12:  # more are found by their names on the map
        _style.cluster_legend(ax, lines, names, 7 / size)


def _dots_by_support(ax: Axes, points: np.ndarray, support: np.ndarray) -> None:
    shown, size = _visible(points, 0)
    shades = LinearSegmentedColormap.from_list("support", SUPPORT)
    x, y = points[shown].T
    dots = ax.scatter(x, y, size**2, support[shown], cmap=shades, vmin=0, vmax=1, linewidths=0)
    _style.colour_bar(ax, dots, "Support")


def _name_clusters(ax: Axes, subject: Subject, clusters: np.ndarray, places: np.ndarray) -> None:
    names = [*map(_style.text, subject.cluster_names[clusters].tolist())]
    ax.autoscale_view()
    ax.apply_aspect()
    scale = 72 / ax.figure.dpi  # from pixels to points
    wanted = (ax.transData.transform(places) - ax.bbox.p0) * scale
    sizes = np.array([[6.5 * len(name) + 3, 11] for name in names]).reshape(-1, 2)
    shifts = (
        spread_names(wanted, sizes, np.multiply(ax.bbox.size, scale), subject.sizes[clusters])
        - wanted
    )
    line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
    for name, place, shift in zip(names, places, shifts, strict=True):
        ax.annotate(
            name,
            place,
            shift,
            textcoords="offset points",
            arrowprops=line if np.hypot(*shift) > 9 else None,
            ha="center",
            va="center",
            size=9,
            weight="bold",
            zorder=5,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )


def confidence(labels: Any, draws: Any, *, ax: Axes | None = None) -> Axes:
    """Each cluster's items, from the surest to the least sure, in a column of its own.

    Columns are equally wide, so the share of one that is filled is its items' mean support.

    >>> confidence([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 0, 1]]).get_ylabel()
    'Support of each item'
    """
    subject = Subject.of(labels, draws)
    sure = summary_of(subject, None).items.support
    ax, order = _style.axes(ax), ranking(subject.sizes)[0][:MOST_CLUSTERS]
    k, (frames, shapes) = len(order), item_columns(subject, sure)
    colours = [*map(colour, range(k))] if k <= 60 else COLOURS[0]
    ax.add_collection(PolyCollection(frames, facecolors="#eeeeee", linewidths=0, antialiased=False))
    ax.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0, antialiased=k <= 60))
    ax.set(xlim=(-0.6, k - 0.4), ylim=(0, 1.02), ylabel="Support of each item")
    ax.set_xlabel(_style.cluster_label(subject.n_clusters))
    _style.name_ticks(ax.xaxis, np.arange(k), subject.cluster_names[order], k)
    return ax
