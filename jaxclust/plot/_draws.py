"""Figures of the draws as wholes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxclust._losses import Loss
from jaxclust._report.layout.colours import OKABE_ITO
from jaxclust._report.layout.shapes import count_bars, share_name
from jaxclust._runtime.checks import one_of
from jaxclust._search.border import border_groups
from jaxclust._uncertainty.chains.traces import TRACES, distance_for, traces_of
from jaxclust._uncertainty.subject import Subject, distances
from jaxclust.plot import _style


def n_clusters(labels: Any, draws: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior of the number of clusters, with a line at that of the clustering.

    Tiny groups of border items do not count as its clusters.

    >>> n_clusters([0, 0, 1], [[0, 0, 1], [0, 1, 2]]).get_xlabel()
    'Number of clusters'
    """
    subject = Subject.of(labels, draws)
    k = subject.n_clusters - len(border_groups(subject.labels, subject.draws))
    ax, (bars, limits) = _style.axes(ax), count_bars(subject.draws, k)
    ax.fill(*bars.T, color=OKABE_ITO[0], linewidth=0, label="Draws")
    ax.axvline(k, color=OKABE_ITO[5], linestyle="--", label=f"Estimate: {k:,}")
    ax.set(xlim=limits, ylim=(0, 1.05 * bars[:, 1].max()))
    ax.set(xlabel="Number of clusters", ylabel=share_name(subject.draws))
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
    ax, name = _style.axes(ax, (6.4, 3.2)), chosen.name
    chains = np.unique(table.chain).tolist()
    for place, chain in enumerate(chains):
        own = table[table.chain == chain]
        ax.plot(
            own.draw,
            own[of],
            "-" if len(own) > 1 else "o",
            color=OKABE_ITO[place % len(OKABE_ITO)],
            linewidth=0.8,
            alpha=0.8 if len(chains) > 1 else 1,
            label=f"Chain {chain}",
        )
    distance = f"Distance to estimate ({'1 - ARI' if name == 'pear' else _style.text(name)})"
    ax.set(xlabel="Draw", ylabel=distance if of == "distance" else "Number of clusters")
    ax.margins(x=0.01)
    _style.whole_ticks(ax.xaxis)
    if of == "n_clusters":
        _style.whole_ticks(ax.yaxis)
    if 1 < len(chains) <= len(OKABE_ITO):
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
