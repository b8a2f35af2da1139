"""The consensus CDF and PAC of each number of clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._report.layout.colours import COLOURS, GREY
from jaxclust.plot import _style

if TYPE_CHECKING:
    from jaxclust._consensus.cdf import ConsensusCDF

_DASHES = ("-", "--", ":", "-.")


def consensus_cdf(result: "ConsensusCDF", *, ax: Axes | None = None) -> Axes:
    """A CDF for each setting, with its PAC. A curve that is flat across the shaded range is clear.

    Args:
        result: What `jaxclust.consensus_cdf` gave.
        ax: Where to draw; by default a new figure.

    >>> import jaxclust as jc
    >>> ax = consensus_cdf(jc.consensus_cdf({2: [[0, 0, 1], [0, 1, 1]]}))
    >>> ax.lines[0].get_ydata()[[0, 50]].round(2).tolist()
    [0.33, 1.0]
    """
    table, ax = _checked(result).table, _style.axes(ax)
    ax.axvspan(*result.ambiguous, color=GREY, alpha=0.12, linewidth=0)
    for rank, (row, curve) in enumerate(zip(table, result.cdf, strict=True)):
        lap, shade = divmod(rank, len(COLOURS))
        style: Any = {"color": COLOURS[shade], "linestyle": _DASHES[lap % len(_DASHES)]}
        label = f"{_style.text(row.setting)}: {row.pac:.3f}"
        ax.step(result.grid, curve, where="post", label=label, **style)
    error = f" (±{result.cdf_error:.2g})" if result.cdf_error else ""
    ax.set(xlabel="Consensus of a pair", ylabel=f"Share of pairs at or below{error}")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    title = "K: PAC" if _are_counts(result) else "PAC"
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(table) // 14)}
    ax.legend(title=title, frameon=False, **place)
    return ax


def pac(result: "ConsensusCDF", *, ax: Axes | None = None) -> Axes:
    """Each setting's PAC, with two standard errors of its pairs and draws on either side.

    Args:
        result: What `jaxclust.consensus_cdf` gave.
        ax: Where to draw; by default a new figure.

    >>> import jaxclust as jc
    >>> ax = pac(jc.consensus_cdf({2: [[0, 0, 1], [0, 1, 1]], 3: [[0, 1, 2]] * 2}))
    >>> ax.lines[0].get_ydata().astype(float).round(2).tolist()
    [0.67, 0.0]
    """
    table, ax = _checked(result).table, _style.axes(ax)
    places = np.arange(len(table))
    style: Any = {"fmt": "o-", "color": COLOURS[0], "capsize": 3}
    ax.errorbar(places, table.pac, 2 * result._pac_errors(), **style)[0].set_clip_on(False)
    _style.name_ticks(ax.xaxis, places, table.setting, len(table))
    ax.set_xlabel("Number of clusters, K" if _are_counts(result) else "Setting")
    ax.set(ylabel="Share of ambiguous pairs (PAC)", ylim=(0, None))
    return ax


def _checked(result: Any) -> "ConsensusCDF":
    if not hasattr(result, "cdf_error"):
        raise TypeError(f"`result` must come from jaxclust.consensus_cdf, got {result!r:.80}.")
    return result


def _are_counts(result: "ConsensusCDF") -> bool:
    """Whether the settings are the numbers of clusters, and not seeds or resolutions."""
    settings = result.table.setting
    return settings.dtype.kind == "i" and bool((abs(settings - result.table.n_clusters) < 1).all())
