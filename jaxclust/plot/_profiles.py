"""What the clusters look like in the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from jaxclust._draws import as_stack
from jaxclust._report.layout.colours import OKABE_ITO, SIGNED, colour
from jaxclust._report.layout.profiles import ShownProfiles
from jaxclust._uncertainty.meaning.rows import table_for, with_indicators
from jaxclust._uncertainty.subject import Subject
from jaxclust.plot import _style


def profiles(labels: Any, data: Any, *, tree: Any = None, ax: Axes | None = None) -> Axes:
    """Each cluster's mean in each column of the data, or of a wide table in those that mark them.

    Up to eight clusters are lines, each in a band that holds the middle half of its items. More
    are the rows of an image, in the order of their tree, as with a table of over 60 columns.
    Unless the columns are few and share a scale, the image is in their standard deviations.

    Args:
        labels: (n,) labels or an `Estimate`.
        data: (n, d) numbers, dense or sparse, with NaN for a gap. A data frame's rows are matched
            by name if the labels name their items too.
        tree: The clusters' `ClusterTree`. By default they are joined by their means.
        ax: Where to draw; by default a new figure.

    >>> ax = profiles([0, 0, 1], [[1, 2], [3, 6], [0, 0]])
    >>> ax.lines[0].get_ydata().tolist()
    [2.0, 4.0]
    """
    subject = Subject.of(labels, as_stack(labels, "labels")[0])
    if tree is not None and not np.array_equal(getattr(tree, "clusters", 0), subject.cluster_names):
        raise ValueError("`tree` must be what cluster_tree gave for these labels.")
    table = with_indicators(table_for(data, subject))
    shown = ShownProfiles.of(subject, table, tree and tree.linkage)
    ax = _style.axes(ax)
    (_image if shown.is_wide or subject.n_clusters > len(OKABE_ITO) else _lines)(ax, shown)
    x = np.arange(len(shown.columns))
    if shown.is_wide:  # each marker needs its name
        size = min(8, 0.9 * ax.bbox.width * 72 / ax.figure.dpi / len(x))
        ax.set_xticks(x, [*map(_style.text, shown.names.tolist())], rotation=90, size=size)
    else:
        _style.name_ticks(ax.xaxis, x, shown.names, len(x))
    return ax


def _image(ax: Axes, shown: ShownProfiles) -> None:
    as_given = shown.share_a_scale and not shown.is_wide
    means, k = shown.means if as_given else shown.standardised, len(shown.clusters)
    known = means[~np.isnan(means)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    signed = low < 0 < high
    low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
    shades = LinearSegmentedColormap.from_list("signed", SIGNED) if signed else "cividis"
    image = ax.imshow(means, shades, vmin=low, vmax=high, aspect="auto", interpolation="nearest")
    _style.name_ticks(ax.yaxis, np.arange(k), shown.subject.cluster_names[shown.clusters], k)
    _style.colour_bar(ax, image, "Mean" if as_given else "Mean, in standard deviations")
    n_clusters = shown.subject.n_clusters
    ax.set_ylabel("Cluster, by its tree" if k == n_clusters else _style.cluster_label(n_clusters))


def _lines(ax: Axes, shown: ShownProfiles) -> None:
    x, lines, bands = np.arange(len(shown.columns)), {}, shown.middle_halves()
    for rank, place in enumerate(np.argsort(shown.ranks)):
        ax.fill_between(x, *bands[place], color=colour(rank), alpha=0.15, linewidth=0)
        style: Any = {"marker": _style.MARKERS[rank] if len(x) <= 40 else None, "markersize": 4}
        (lines[place],) = ax.plot(x, shown.means[place], color=colour(rank), **style)
    names = shown.subject.cluster_names[shown.clusters].tolist()
    _style.cluster_legend(ax, [lines[place] for place in sorted(lines)], [*map(_style.text, names)])
    ax.set_ylabel("Mean, and middle half")
