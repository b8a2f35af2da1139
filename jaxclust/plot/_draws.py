"""Figures of the draws as wholes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._checks import one_of
from jaxclust._losses import Loss
from jaxclust._uncertainty.subject import Subject, distances
from jaxclust._uncertainty.summary import n_clusters_posterior
from jaxclust._uncertainty.table import Table
from jaxclust._uncertainty.traces import TRACES, distance_for, traces_of
from jaxclust.plot import _style


def n_clusters(labels: Any, draws: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior of the number of clusters, with a line at that of the clustering.

    >>> n_clusters([0, 0, 1], [[0, 0, 1], [0, 1, 2]]).get_xlabel()
    'Number of clusters'
    """
    subject = Subject.of(labels, draws)
    return draw_n_clusters(_style.axes(ax), subject)


def draw_n_clusters(ax: Axes, subject: Subject) -> Axes:
    table, k = n_clusters_posterior(subject.draws), subject.n_clusters
    low, high = min(k, table.n_clusters[0]), max(k, table.n_clusters[-1])
    half = 0.4 if high - low <= 60 else max(0.5, (high - low) / 600)
    x = (table.n_clusters[:, None] + half * np.array([-1, -1, 1, 1])).ravel()
    heights = (table.probability[:, None] * [0, 1, 1, 0]).ravel()
    ax.fill(x, heights, color=_style.COLOURS[0], linewidth=0, label="Draws")
    ax.axvline(k, color=_style.COLOURS[5], linestyle="--", label=f"Estimate: {k:,}")
    margin = max(0.9, (high - low) / 25)
    ax.set(xlim=(low - margin, high + margin), ylim=(0, 1.05 * heights.max()))
    share = "Share of the runs" if subject.draws.independent else "Posterior probability"
    ax.set(xlabel="Number of clusters", ylabel=share)
    _style.whole_ticks(ax.xaxis)
    _legend_above(ax, 2)
    return ax


def traces(
    labels: Any,
    draws: Any,
    loss: str | Loss | None = None,
    *,
    of: str = "distance",
    ax: Axes | None = None,
) -> Axes:
    """A line for each chain: the "distance" of its draws to the clustering, or their "n_clusters".

    `loss` is the distance, as for `compare_chains`.

    >>> ax = traces([0, 0, 1], [[0, 0, 1], [0, 1, 2]], of="n_clusters")
    >>> ax.lines[0].get_ydata().tolist()
    [2, 3]
    """
    of, chosen = one_of(of, "of", TRACES), distance_for(labels, loss)
    subject = Subject.of(labels, draws)
    table = traces_of(subject, distances(subject.labels[None], subject.draws, chosen, None)[0])
    return draw_traces(_style.axes(ax, (6.4, 3.2)), table, of, chosen.name)


def draw_traces(ax: Axes, table: Table, of: str, loss: str) -> Axes:
    chains = np.unique(table.chain).tolist()
    for place, chain in enumerate(chains):
        own = table[table.chain == chain]
        ax.plot(
            own.draw,
            own[of],
            "-" if len(own) > 1 else "o",
            color=_style.COLOURS[place % len(_style.COLOURS)],
            linewidth=0.8,
            alpha=0.8 if len(chains) > 1 else 1,
            label=f"Chain {chain}",
        )
    distance = f"Distance to estimate ({'1 - ARI' if loss == 'pear' else _style.text(loss)})"
    ax.set(xlabel="Draw", ylabel=distance if of == "distance" else "Number of clusters")
    ax.margins(x=0.01)
    _style.whole_ticks(ax.xaxis)
    if of == "n_clusters":
        _style.whole_ticks(ax.yaxis)
    if 1 < len(chains) <= len(_style.COLOURS):
        _legend_above(ax, 4)
    return ax


def _legend_above(ax: Axes, columns: int) -> None:
    legend = ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.8,
        labelspacing=0.1,
    )
    for line in legend.get_lines():
        line.set_linewidth(2)
