"""What the clusters look like in the data."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._draws import as_stack
from jaxclust._uncertainty.measurements import Measurements
from jaxclust._uncertainty.subject import Subject
from jaxclust.plot import _style


def profiles(labels: Any, data: Any, *, ax: Axes | None = None) -> Axes:
    """Each cluster's mean in each column of the data.

    Up to eight clusters are lines, each in a band that holds the middle half of its items. More
    are the rows of an image.

    Args:
        labels: (n,) labels or an `Estimate`.
        data: (n, d) numbers, with NaN for a gap. A data frame's rows are matched by name if the
            labels name their items too.
        ax: Where to draw; by default a new figure.

    >>> ax = profiles([0, 0, 1], [[1, 2], [3, 6], [0, 0]])
    >>> ax.lines[0].get_ydata().tolist()
    [2.0, 4.0]
    """
    subject = Subject.of(labels, as_stack(labels, "labels")[0])
    measured = Measurements.of(data, subject)
    return draw_profiles(_style.axes(ax), subject, measured)


def draw_profiles(ax: Axes, subject: Subject, measured: Measurements) -> Axes:
    order = _style.ranking(subject.sizes)[0][: _style.MOST_CLUSTERS]
    means, names = measured.means(subject.labels)[order], subject.cluster_names[order]
    x = np.arange(len(measured.columns))
    if len(order) > len(_style.COLOURS):
        known = means[~np.isnan(means)]
        low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
        signed = low < 0 < high
        low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
        image = ax.imshow(
            means, "RdBu_r" if signed else "cividis", vmin=low, vmax=high, aspect="auto"
        )
        image.set_interpolation("nearest" if len(x) <= ax.bbox.width else "antialiased")
        _style.name_ticks(ax.yaxis, np.arange(len(order)), names, len(order))
        _style.colour_bar(ax, image, "Mean")
        ax.set_ylabel(_style.cluster_label(subject.n_clusters))
    else:
        lines = []
        for rank, cluster in enumerate(order):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all gaps
                band = np.nanquantile(measured.values[subject.labels == cluster], [0.25, 0.75], 0)
            ax.fill_between(x, *band, color=_style.colour(rank), alpha=0.15, linewidth=0)
            marker = _style.MARKERS[rank] if len(x) <= 40 else None
            lines += ax.plot(x, means[rank], marker=marker, markersize=4, color=_style.colour(rank))
        _style.cluster_legend(ax, lines, [*map(_style.text, names.tolist())])
        ax.set_ylabel("Mean, and middle half")
    _style.name_ticks(ax.xaxis, x, measured.columns, len(x))
    return ax
