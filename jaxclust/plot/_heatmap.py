"""The PSM as an image."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from jaxclust._report.layout.colours import GREY, SIMILARITY
from jaxclust._report.layout.order import binned, by_tree
from jaxclust._runtime.checks import whole_number
from jaxclust._uncertainty.items.summary import summary_of
from jaxclust._uncertainty.subject import Subject
from jaxclust.plot import _style


def heatmap(labels: Any, draws: Any, *, pixels: int | None = None, ax: Axes | None = None) -> Axes:
    """The PSM, with clusters in the order of their tree, and their items by falling support.

    Where there are more items than pixels, each pixel is the exact mean of its block of the matrix.
    The time is O(M n), and the matrix is never built.

    Args:
        labels: (n,) labels or an `Estimate`.
        draws: (M, n) labels or a `Draws`.
        pixels: The side of the image; by default that of the axes, at the figure's dpi.
        ax: Where to draw; by default a new figure.

    >>> ax = heatmap([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 0, 1]], pixels=2)
    >>> ax.images[0].get_array().tolist()
    [[1.0, 0.25], [0.25, 0.75]]
    """
    subject = Subject.of(labels, draws)
    pixels = None if pixels is None else whole_number(pixels, "pixels", 1)
    sure = summary_of(subject, None).items.support
    ax = _style.axes(ax, (6.0, 5.0))
    n, order = len(subject.labels), by_tree(subject)
    means = binned(subject, order, sure, pixels or int(min(ax.bbox.size)))
    shades = LinearSegmentedColormap.from_list("similarity", SIMILARITY)
    image = ax.imshow(means, shades, vmin=0, vmax=1, extent=(0, n, n, 0))
    ax.apply_aspect()
    sizes = subject.sizes[order]
    ends = np.cumsum(sizes)
    lines = ends[:-1][sizes[:-1] >= n / 40]
    for draw in (ax.hlines, ax.vlines):
        draw(lines, 0, n, color=GREY, linewidth=0.4)
    for axis in (ax.xaxis, ax.yaxis):
        _style.name_ticks(axis, ends - sizes / 2, subject.cluster_names[order], n)
    ax.spines[:].set(visible=True, color=GREY, linewidth=0.6)
    ax.set_xlabel(f"{n:,} item{'s' * (n > 1)}, by cluster")
    together = (
        "Share of runs together" if subject.draws.independent else "Probability of being together"
    )
    _style.colour_bar(ax, image, together)
    return ax
