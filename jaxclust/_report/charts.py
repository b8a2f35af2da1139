"""The report's figures of how sure the clustering is."""

import numpy as np

from jaxclust._report import svg
from jaxclust._report.findings import Findings
from jaxclust._report.layout.colours import COLOURS, GREY, OKABE_ITO, SIMILARITY, colour, ramp
from jaxclust._report.layout.order import MOST_CLUSTERS, binned, ranking
from jaxclust._report.layout.shapes import count_bars, item_columns, share_name, spaced
from jaxclust._report.markup import figure, swatch

_BOX = (52, 22, svg.WIDTH - 62, 170)
_HEIGHT = 250
_SHADES = 33

_STEPS = 2400
"""The most steps of all the lines of a trace. A longer one shows each stretch's two extremes."""


def similarity(found: Findings, order: np.ndarray) -> str:
    subject, n = found.subject, len(found.subject.labels)
    sizes, names = subject.sizes[order], subject.cluster_names[order][:MOST_CLUSTERS].tolist()
    marks = [svg.label(name, 8) for name in names]
    left, side = max(max(map(svg.width_of, marks)) + 14, 52), 340
    axes = svg.ChartBox((left, 4, side, side), (0, n), (n, 0))
    means = binned(subject, order, found.summary.items.support, side)
    parts = [svg.image((means * (_SHADES - 1)).round(), ramp(SIMILARITY, _SHADES), axes.box)]
    ends, ranks = np.cumsum(sizes), ranking(subject.sizes)[1][order]
    for rank, size, end in zip(ranks[:MOST_CLUSTERS], sizes, ends, strict=False):
        (x, y), length = axes.at([end - size] * 2), side * size / n
        if rank < len(COLOURS):
            parts += [
                svg.element("rect", x=left - 7, y=y, width=5, height=length, fill=colour(rank)),
                svg.element(
                    "rect", x=x, y=y, width=length, height=length, fill="none", stroke=GREY
                ),
            ]
    middles = (ends - sizes / 2)[:MOST_CLUSTERS]
    named = np.flatnonzero(~np.isin(order[:MOST_CLUSTERS], found.summary.border))
    for k in named[spaced(middles[named], svg.LINE * n / side)]:
        parts.append(svg.text(left - 10, axes.at([0, middles[k]])[1], marks[k], "end"))
    what = f"Share of the {found.noun}s that put two items together"
    parts += [
        svg.element("rect", x=left, y=4, width=side, height=side, fill="none", stroke=GREY),
        svg.colour_bar(left + side / 2, side + 20, SIMILARITY, ("0", "1"), what),
    ]
    how = "in the order of their tree" if len(order) <= MOST_CLUSTERS else "largest first"
    return figure(
        "Similarity",
        f"Each row and column is an item, with the clusters {how}. Dark squares are firm "
        "clusters. Colour outside them shows which trade items.",
        svg.drawing("Similarity", side + 46, *parts),
    )


def support(found: Findings) -> str:
    subject = found.subject
    frames, shapes = item_columns(subject, found.summary.items.support)
    k, order = len(shapes), ranking(subject.sizes)[0]
    axes = svg.ChartBox((*_BOX[:3], 310), (-0.6, k - 0.4), (0, 1))
    parts = [axes.y_axis("Support of each item")]
    for rank, (frame, shape) in enumerate(zip(frames, shapes, strict=True)):
        parts += [svg.path(axes.at(frame), fill="#eee")] * (k <= 60)
        parts += [svg.path(axes.at(shape), fill=colour(rank))]
    title = "Cluster, largest first" if k == len(order) else f"The {k} largest clusters"
    parts.append(axes.x_axis(title, np.arange(k), subject.cluster_names[order[:k]].tolist()))
    return figure(
        "Support by cluster",
        "Each column holds one cluster's items, surest first. A full column has no doubt.",
        svg.drawing("Support by cluster", 410, *parts),
    )


def n_clusters(found: Findings) -> str:
    k = found.subject.n_clusters - len(found.summary.border)
    bars, limits = count_bars(found.subject.draws, k)
    axes = svg.ChartBox(_BOX, limits, (0, min(1.05 * bars[:, 1].max(), 1)))
    line = axes.at([[k, 0], [k, axes.y[1]]])
    parts = [
        axes.y_axis(share_name(found.subject.draws)),
        svg.path(axes.at(bars), fill=OKABE_ITO[0]),
        svg.path(line, stroke=OKABE_ITO[5], stroke_width=2, stroke_dasharray="5 3"),
        svg.text(svg.WIDTH - 10, 10, f"Dashed: this clustering, {k:,}", "end"),
        axes.x_axis("Number of clusters"),
    ]
    return figure(
        "Number of clusters",
        f"The clustering need not match the {found.noun}s: small clusters come and go in them.",
        svg.drawing("Number of clusters", _HEIGHT - 20, *parts),
    )


def traces(found: Findings) -> list[str]:
    """A Markov chain's two traces. Independent runs have no order, and so no trace."""
    if found.subject.draws.independent:
        return []
    loss = "1 - ARI" if found.ball.loss == "pear" else found.ball.loss
    return [
        figure(
            "Trace of the distance",
            "Chains that have settled look like level noise, and overlap.",
            _trace(found, "distance", f"Distance ({loss})"),
        ),
        figure(
            "Trace of the number of clusters",
            "A slope at the start is burn-in.",
            _trace(found, "n_clusters", "Number of clusters"),
        ),
    ]


def _trace(found: Findings, of: str, title: str) -> str:
    table, chains = found.traces, np.unique(found.traces.chain).tolist()
    low, high = table[of].min(), table[of].max()
    margin = max((high - low) / 20, 0.5 if of == "n_clusters" else 1e-3)
    axes = svg.ChartBox(_BOX, (0, max(table.draw.max(), 1)), (low - margin, high + margin))
    parts, most = [axes.y_axis(title, of == "n_clusters")], max(_STEPS // len(chains) // 2, 4)
    for place, chain in enumerate(chains[:_STEPS]):
        values = table[of][table.chain == chain]
        x = np.arange(0, len(values), -(-len(values) // most))
        if len(x) < len(values):
            ends = np.minimum.reduceat(values, x), np.maximum.reduceat(values, x)
            x, values = x.repeat(2), np.column_stack(ends).ravel()
        style = {"stroke": OKABE_ITO[place % len(OKABE_ITO)], "class_": "trace"}
        width = 0.8 if len(x) > 1 else 5
        parts.append(svg.path(axes.at(np.column_stack([x, values])), stroke_width=width, **style))
    drawn = svg.drawing(title, _HEIGHT - 20, *parts, axes.x_axis("Draw"))
    if not 1 < len(chains) <= len(OKABE_ITO):
        return drawn
    keys = (f"<span>{swatch(OKABE_ITO[k])}Chain {chain}</span>" for k, chain in enumerate(chains))
    return f'{drawn}<p class="key">{" ".join(keys)}</p>'
