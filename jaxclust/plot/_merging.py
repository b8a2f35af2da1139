"""The criteria of merged components, over the grid of epsilon."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._report.layout.colours import GREY, colour
from jaxclust._uncertainty.table import Table
from jaxclust.plot import _style

if TYPE_CHECKING:
    from jaxclust.models import Merged


def epsilon_scores(
    merged: "Merged", scores: Table | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each criterion against epsilon, with the chosen one marked, and the number of clusters.

    Args:
        merged: What `ComponentTree.merge` gave.
        scores: A table from `ComponentTree.scores`. By default, the one that chose epsilon; or the
            stability, if epsilon was given.
        ax: Where to draw; by default a new figure.

    >>> from jaxclust.models import ComponentTree
    >>> tree = ComponentTree([[0, 1, 2]], means=[[0, 1, 9]], covariances=[[1, 1, 1]])
    >>> ax = epsilon_scores(tree.merge("adjusted_rand", grid=[0, 1, 50], reference=[0, 0, 1]))
    >>> ax.lines[0].get_ydata().tolist()
    [0.0, 1.0, 0.0]
    """
    if not hasattr(merged, "tree"):
        raise TypeError(f"`merged` must come from ComponentTree.merge, got {merged!r:.80}.")
    if scores is None:
        scores = merged.tree.scores("stability") if merged.scores is None else merged.scores
    ax, scores, is_kl = _style.axes(ax), scores.sort("epsilon"), merged.tree.distance == "kl"
    scale: Any = np.log1p if is_kl else np.asarray
    x, names = (
        scale(scores.epsilon),
        [c for c in scores.columns if c not in ("epsilon", "n_clusters")],
    )
    for rank, name in enumerate(names):
        style: Any = {"color": colour(rank), "marker": _style.MARKERS[rank], "markersize": 3}
        ax.plot(x, scores[name], label=name.replace("_", " "), **style)
    ax.axvline(scale(merged.epsilon), color="black", linewidth=1, label=f"ε = {merged.epsilon:.3g}")
    ax.set_xlabel(f"{'log(1 + ε)' if is_kl else 'ε'}, {merged.tree.distance} distance")
    ax.set_ylabel("Criterion")
    counts = ax.twinx()
    lines = counts.plot(x, scores.n_clusters, ":", color=GREY, label="clusters")
    counts.set(ylabel="Expected number of clusters", ylim=(0, None))
    counts.spines["top"].set_visible(False)
    handles = [*ax.lines, *lines]
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
