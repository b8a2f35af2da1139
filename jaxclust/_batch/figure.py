"""The figure of a batch's means: a panel for each measure, and a series for each setting."""

from itertools import cycle
from typing import Any

from jaxclust._batch.means import Cell, Means
from jaxclust._batch.settings import Setting
from jaxclust._report.layout.colours import OKABE_ITO

MOST_GROUPS, MOST_SETTINGS = 40, 32
"""What the axes and the legend have room for."""

_TITLES = {
    "ari": "ARI with the truth",
    "n_clusters": "Clusters",
    "seconds": "Seconds",
    "warm_seconds": "Seconds, less compiling",
}
_ACROSS = 3


def _groups(means: Means) -> list[tuple[str, ...]]:
    return list(dict.fromkeys(cell.group for cell in means.cells))


def _settings(means: Means) -> list[Setting]:
    return list(dict.fromkeys(cell.setting for cell in means.cells))


def has_room(means: Means) -> bool:
    return len(_groups(means)) <= MOST_GROUPS and len(_settings(means)) <= MOST_SETTINGS


def _panels(means: Means) -> list[tuple[str, str, list[Cell]]]:
    """Each one's title, measure and cells. Losses differ in scale, so each has its own."""
    losses = dict.fromkeys(setting.loss for setting in _settings(means))
    left_out = "seconds" if "warm_seconds" in means.measures else None
    shown = [name for name in means.measures if name in _TITLES and name != left_out]
    panels = [(_TITLES[name], name, means.cells) for name in shown]
    for loss in losses:
        cells = [cell for cell in means.cells if cell.setting.loss == loss]
        panels.append((f"Expected loss: {loss}", "expected_loss", cells))
    return panels


def _shape(means: Means) -> tuple[int, int]:
    count = len(_panels(means))
    across = 2 if count == 4 or len(_groups(means)) > 12 else _ACROSS
    return -(-count // across), across


def size(means: Means) -> tuple[float, float]:
    """In inches."""
    return 11, 3 * _shape(means)[0] + 0.25 * -(-len(_settings(means)) // _ACROSS) + 0.4


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def draw(means: Means, figure: Any) -> None:
    """Draw on an empty matplotlib `figure`."""
    from jaxclust.plot import _style

    groups, settings, panels = _groups(means), _settings(means), _panels(means)
    n_colours = len(OKABE_ITO)
    styles = {
        setting: {"color": colour, "marker": _style.MARKERS[(i + i // n_colours) % n_colours]}
        for i, (setting, colour) in enumerate(zip(settings, cycle(OKABE_ITO)))
    }
    names = [_literal(", ".join(group)[:30]) for group in groups]
    slanted = sum(len(name) + 2 for name in names) > 36
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    handles = {}
    for place, (title, measure, cells) in enumerate(panels, 1):
        ax: Any = _style.axes(figure.add_subplot(*_shape(means), place))
        known = [cell for cell in cells if cell.means[measure].value is not None]
        here = list(dict.fromkeys(cell.setting for cell in cells))
        for i, setting in enumerate(here):
            if points := [cell for cell in known if cell.setting == setting]:
                # side by side, so that no bar hides another
                shift = (i - (len(here) - 1) / 2) * min(0.04, 0.5 / len(here))
                handles[setting] = ax.errorbar(
                    [groups.index(cell.group) + shift for cell in points],
                    [cell.means[measure].value for cell in points],
                    [cell.means[measure].error or 0 for cell in points],
                    linestyle="-" if len(means.by) == 1 else "none",
                    linewidth=1,
                    markersize=4,
                    **styles[setting],
                )
        ax.set_xticks(range(len(groups)) if means.by else [], names if means.by else [], **slant)
        ax.set(title=_literal(title), xlabel=_literal(", ".join(means.by)))
        if measure.endswith("seconds") and handles:
            ax.set_yscale("log")
    labels = [_literal(means.label(setting)) for setting in handles]
    figure.legend(
        list(handles.values()),
        labels,
        loc="outside lower center",
        ncols=min(_ACROSS, max(1, 130 // max(map(len, labels)))),
        title="Means, with one standard error either side",
        frameon=False,
    )
