"""Clustered time courses: each cluster's curve, and the path of the search."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from jaxclust._draws import as_stack
from jaxclust._report.layout.colours import COLOURS, GREY
from jaxclust._report.layout.order import ranking
from jaxclust._runtime.checks import whole_number
from jaxclust.plot import _style

if TYPE_CHECKING:
    from jaxclust.models import Agglomeration

_MOST_LINES = 100
"""Of a cluster's own profiles, behind its curve."""


def time_courses(
    labels: Any,
    data: Any,
    family: Any,
    *,
    times: Any = None,
    max_panels: int = 24,
    figure: FigureBase | None = None,
) -> list[Axes]:
    """A panel for each cluster: its posterior curve and 95% band, over some of its profiles.

    Args:
        labels: (n,) labels or an `Estimate`.
        data: (n, r) profiles.
        family: A `ProportionalRegression` or a `Regression`.
        times: (r,) numbers. By default, 0 to r - 1.
        max_panels: Only so many of the largest clusters are shown.
        figure: Where to draw; by default a new figure.

    >>> from jaxclust.models import Regression
    >>> panels = time_courses([0, 1, 1], [[2, 4], [3, 3], [1, 3]], Regression([[1], [1]]))
    >>> [ax.get_title() for ax in panels]
    ['Cluster 1 (2)', 'Cluster 0 (1)']
    """
    from jaxclust.models._time_courses.profiles import checked_clustering, profiles_of
    from jaxclust.priors._arrays import finite_array

    names = as_stack(labels, "labels")[0].original_labels(0).tolist()
    labels, data, family = checked_clustering(labels, data, family)
    times = np.arange(data.shape[1]) if times is None else finite_array(times, "times")
    if times.shape != data.shape[1:]:
        raise ValueError(f"`times` must have shape {data.shape[1:]}, got {times.shape}.")
    curves, order = profiles_of(labels, data, family), np.argsort(times, kind="stable")
    shown = ranking(curves.sizes)[0][: whole_number(max_panels, "max_panels", 1)]
    across = min(len(shown), math.ceil(math.sqrt(1.5 * len(shown))))
    down, x = -(-len(shown) // across), times[order]
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(1 + 2.2 * across, 1 + 1.8 * down), layout="constrained")
    panels: list[Axes] = []
    for place, k in enumerate(shown):
        ax = _style.axes(
            figure.add_subplot(down, across, place + 1, sharey=next(iter(panels), None))
        )
        rows = data[labels == k][:: -(-curves.sizes[k] // _MOST_LINES), order]
        lines = [np.column_stack([x, row]) for row in rows]
        ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.5))
        band, colour = (curves.lower[k, order], curves.upper[k, order]), COLOURS[0]
        ax.fill_between(x, *band, color=colour, alpha=0.3, linewidth=0, zorder=3)
        ax.plot(x, curves.means[k, order], color=colour, zorder=4)
        ax.set_title(f"Cluster {_style.text(names[k])} ({curves.sizes[k]:,})", fontsize="medium")
        panels.append(ax)
    figure.supxlabel("Time")
    if len(shown) < len(names):
        figure.suptitle(f"The {len(shown)} largest of {len(names):,} clusters")
    return panels


def agglomeration_path(agglomeration: "Agglomeration", *, ax: Axes | None = None) -> Axes:
    """The log posterior of each partition that `agglomerate` met, below that of the best.

    Args:
        agglomeration: What `agglomerate` gave.
        ax: Where to draw; by default a new figure.

    >>> from jaxclust.models import Regression, agglomerate
    >>> ax = agglomeration_path(agglomerate([[5, 5], [5, 6], [-4, -4]], Regression([[1], [1]])))
    >>> ax.lines[1].get_xdata()
    [2, 2]
    """
    if not hasattr(agglomeration, "merges"):
        raise TypeError(f"`agglomeration` must come from agglomerate, got {agglomeration!r:.80}.")
    ax, path, best = _style.axes(ax), agglomeration.path, agglomeration.n_clusters
    ax.plot(np.arange(1, len(path) + 1), path - path.max(), color=COLOURS[0])
    ax.axvline(best, color="black", linewidth=1, label=f"best: {best:,}")
    ax.set_yscale("symlog", linthresh=10)
    ax.set(xscale="log", xlabel="Clusters", ylabel="Log posterior, less the best", ylim=(None, 2))
    ax.legend(frameon=False)
    return ax
