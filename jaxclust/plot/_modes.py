"""Figures of several answers, and of cores of every size."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._report.layout.colours import OKABE_ITO, colour
from jaxclust._report.layout.modes import PALETTE, strips
from jaxclust._runtime.checks import one_of
from jaxclust._uncertainty.modes.modes import Modes
from jaxclust._uncertainty.regions.chips import Chips
from jaxclust.plot import _style

_STEPS = 2000
"""The most points of a curve over the items."""


def _check(found: Any, kind: type, source: str) -> None:
    if not isinstance(found, kind):
        raise TypeError(f"`found` must be what jaxclust.{source} gave, got {type(found).__name__}.")


def _spaced(n: int) -> np.ndarray:
    return np.linspace(0, n - 1, min(n, _STEPS)).round().astype(int)


def _draw_labels(ax: Axes, found: Modes) -> None:
    n = found.labels.shape[1]
    for mode, row in enumerate(strips(found.labels[0], found.labels[1:])):
        extent = 0, n, mode + 0.42, mode - 0.42
        ax.imshow(PALETTE[row][None], aspect="auto", interpolation="nearest", extent=extent)
    ax.set(xlabel="Items, in the groups of the meet, coloured by cluster")
    _name_modes(ax, found)


def _name_modes(ax: Axes, found: Modes) -> None:
    names = [f"Mode {row.mode}: {row.weight:.0%}" for row in found.modes]
    ax.set_yticks(range(found.n_modes), names)
    ax.set_ylim(found.n_modes - 0.5, -0.5)
    _style.whole_ticks(ax.xaxis)


def _draw_distance(ax: Axes, found: Modes) -> None:
    ax.plot(found.curve.n_modes, found.curve.distance, "o-", color=OKABE_ITO[0])
    ax.plot(found.n_modes, found.distance, "o", color=OKABE_ITO[5], markersize=12, fillstyle="none")
    loss = "1 - ARI" if found.loss == "pear" else _style.text(found.loss)
    ax.set(xlabel="Number of modes", ylabel=f"Mean distance ({loss})")
    ax.set_ylim(0, 1.1 * found.curve.distance[0] or 1)
    _style.whole_ticks(ax.xaxis)


def _draw_draws(ax: Axes, found: Modes) -> None:
    ax.plot(found.assignment, "|", color=OKABE_ITO[0], markersize=14, alpha=0.5)
    ax.set(xlabel="Draw")
    _name_modes(ax, found)


def _draw_items(ax: Axes, found: Modes) -> None:
    order = np.lexsort((-found.items.vi, found.meet))
    places = _spaced(len(order))
    edges, shown = np.append(places, len(order)), order[places]
    for group in np.unique(found.meet[shown]).tolist():
        (own,) = np.nonzero(found.meet[shown] == group)
        heights = found.items.vi[shown[own]]
        ax.stairs(heights, edges[own[0] : own[-1] + 2], fill=True, color=colour(group))
    ax.set(xlabel="Items, coloured by their group in the meet", ylabel="Share of the VI (bits)")
    ax.set(xlim=(0, len(order)), ylim=(0, None))
    _style.whole_ticks(ax.xaxis)


_VIEWS = {
    "labels": _draw_labels,
    "distance": _draw_distance,
    "draws": _draw_draws,
    "items": _draw_items,
}


def modes(found: Modes, *, of: str = "labels", ax: Axes | None = None) -> Axes:
    """One view of what `jaxclust.modes` found.

    Args:
        found: The modes.
        of: "labels", a strip for each mode; "distance", against the number of modes; "draws", each
            draw's mode; or "items", each item's share of the VI, in the groups of the meet.
        ax: Where to draw; by default a new figure.

    >>> import jaxclust as jc
    >>> found = jc.modes([[0, 0, 1], [0, 1, 1]], 2)
    >>> modes(found, of="distance").lines[0].get_ydata().round(2).tolist()
    [0.67, 0.0]
    """
    _check(found, Modes, "modes")
    draw, ax = _VIEWS[one_of(of, "of", _VIEWS)], _style.axes(ax, (6.4, 3.2))
    draw(ax, found)
    return ax


def chips(found: Chips, *, ax: Axes | None = None) -> Axes:
    """How often the best core of each size holds, in the draws that chose it and in others.

    >>> import jaxclust as jc
    >>> chips(jc.chips([[0, 0, 1], [0, 1, 1]])).lines[0].get_ydata().tolist()
    [1.0, 1.0, 0.5]
    """
    _check(found, Chips, "chips")
    ax, curve = _style.axes(ax), found.curve[_spaced(len(found.curve))]
    ax.plot(curve.size, curve.share, color=OKABE_ITO[0], label=f"All draws: area {found.area:.3f}")
    held_out = f"Draws held out: area {found.held_out_area:.3f}"
    ax.plot(curve.size, curve.held_out_share, "--", color=OKABE_ITO[5], label=held_out)
    ax.set(xlabel="Items in the core", ylabel="Share of the draws in which it holds")
    ax.set_ylim(0, 1.02)
    _style.whole_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax
