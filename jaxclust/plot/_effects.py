"""Random effects: the groups in order, and the distribution that they come from."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._report.layout.colours import COLOURS, GREY, colour
from jaxclust.plot import _style

if TYPE_CHECKING:
    from jaxclust.models import RandomEffects


def _check(fit: Any, name: str) -> None:
    if not hasattr(fit, "odds_ratios"):
        raise TypeError(f"`{name}` must come from random_effects, got {fit!r:.80}.")


def group_effects(fit: "RandomEffects", *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each group's chance of a success, with its credible interval, in the order of mean rank.

    Args:
        fit: What `random_effects` gave.
        level: The probability in each interval.
        ax: Where to draw; by default a new figure.

    >>> from jaxclust.models import random_effects
    >>> cured, dose = [5, 15, 40, 60, 85, 95], [0, 1] * 3
    >>> fit = random_effects(cured, list("aabbcc"), dose, trials=[100] * 6)
    >>> [tick.get_text() for tick in group_effects(fit).get_xticklabels()]
    ['c', 'b', 'a']
    """
    _check(fit, "fit")
    table, ax = fit.groups(level=level).sort("mean_rank"), _style.axes(ax)
    x, width = np.arange(len(table)), min(2, 200 / len(table))
    ax.vlines(x, table.lower, table.upper, color=GREY, linewidth=width)
    ax.plot(x, table.probability, "o", color=COLOURS[0], markersize=1 + 2 * width)
    _style.name_ticks(ax.xaxis, x, table.group, len(x))
    ax.set(xlabel="Group, by mean rank", ylabel=f"Probability, and {100 * level:g}% interval")
    return ax


def effects_density(*fits: "RandomEffects", ax: Axes | None = None) -> Axes:
    """The posterior mean density of the effects, for normal and mixture models side by side.

    Args:
        fits: One or more results of `random_effects`.
        ax: Where to draw; by default a new figure.

    >>> from jaxclust.models import random_effects
    >>> cured, dose = [5, 15, 40, 60, 85, 95], [0, 1] * 3
    >>> fit = random_effects(cured, list("aabbcc"), dose, trials=[100] * 6)
    >>> effects_density(fit).lines[0].get_label()
    'mixture'
    """
    for fit in fits or [None]:
        _check(fit, "fits")
    ends = np.array([np.quantile(fit.effects, [0.001, 0.999]) for fit in fits])
    x = np.linspace(ends.min() - np.ptp(ends) / 4, ends.max() + np.ptp(ends) / 4, 200)
    heights, ax = [fit.density(x) for fit in fits], _style.axes(ax)
    for rank, (fit, height) in enumerate(zip(fits, heights, strict=True)):
        ax.plot(x, height, color=colour(rank), label=fit.model)
    ax.set(xlabel="Effect, in log odds", ylabel="Density", ylim=(0, None))
    ax.legend(frameon=False)
    return ax
