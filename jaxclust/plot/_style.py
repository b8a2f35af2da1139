"""The colours, axes and cluster ticks that the figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from jaxclust._report.layout.order import MOST_CLUSTERS
from jaxclust._report.layout.shapes import spaced
from jaxclust._uncertainty.table import cell_text

MARKERS = "os^DvPX*"


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"`ax` must be one matplotlib Axes, got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)  # scanpy's settings would draw one over an image
    return ax


def text(name: Any) -> str:
    """A name as matplotlib prints it literally, cut to fit beside an axis."""
    shown = f"{name:g}" if isinstance(name, float) else cell_text(name)
    return (shown if len(shown) <= 14 else shown[:13] + "…").replace("$", r"\$")


def name_ticks(axis: Axis, places: np.ndarray, names: np.ndarray, length: float) -> None:
    """Tick as many of the rising `places` as have room for their names, on an axis of `length`."""
    across, figure = axis.axis_name == "x", axis.axes.figure  # type: ignore[attr-defined]
    points = axis.axes.bbox.size[0 if across else 1] * 72 / figure.dpi
    letters = max(len(text(name)) for name in names[:MOST_CLUSTERS].tolist())
    slanted = across and letters > 5 and (7 * letters + 8) * len(names) > points
    gap = (8 * letters + 4 if across and not slanted else 14) / points * length
    chosen = spaced(places, gap)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(
        places[chosen], [*map(text, names[chosen].tolist())], **(slant if slanted else {})
    )


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def cluster_label(k: int) -> str:
    """For an axis with a place for each of at most `MOST_CLUSTERS` of k clusters."""
    if k <= MOST_CLUSTERS:
        return "Cluster, largest first"
    return f"The {MOST_CLUSTERS} largest of {k:,} clusters"


def colour_bar(ax: Axes, image: Any, label: str) -> None:
    """A bar that keeps to the height of `ax`, and takes none of its pixels."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    bar.ax.grid(False)
    bar.outline.set_visible(False)


def cluster_legend(ax: Axes, lines: list[Any], names: list[str], scale: float = 1.5) -> None:
    """A legend to the right, where it hides nothing."""
    ax.legend(
        lines,
        names,
        title="Cluster",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        markerscale=scale,
        handlelength=1.2,
        handletextpad=0.4,
        borderaxespad=0.1,
    )
