"""The report's figures, as PNG images. Margins are fixed: fitting them would draw each twice."""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jaxclust._draws import Draws
from jaxclust._report.findings import Findings
from jaxclust._report.page import Picture
from jaxclust._similarity import psm
from jaxclust._uncertainty.measurements import Measurements
from jaxclust._uncertainty.scaling import classical_scaling
from jaxclust._uncertainty.subject import Subject
from jaxclust.plot._draws import draw_n_clusters, draw_traces
from jaxclust.plot._heatmap import binned, draw_heatmap
from jaxclust.plot._items import draw_confidence, draw_map
from jaxclust.plot._profiles import draw_profiles
from jaxclust.plot._style import MOST_CLUSTERS, text

_DPI = 128

_MAPPED = 4000
"""The most items on the map. More would only cover each other."""


class _Frame(NamedTuple):
    """In inches."""

    size: tuple[float, float]
    axes: tuple[float, float, float, float]  # left, bottom, width and height


_SQUARE = _Frame((5.625, 4.5), (0.75, 0.625, 3.75, 3.75))
_WIDE = _Frame((5.625, 3.25), (0.75, 0.55, 4.65, 2.35))
_FULL = _Frame((11.25, 4.0), (0.9, 0.9, 9.0, 3.45))


def _png(frame: _Frame, draw: Callable[[Axes], object], fit: bool = False) -> bytes:
    """`fit` makes room for long names."""
    with style.context("default"):
        figure = Figure(frame.size, _DPI, layout="constrained" if fit else None)
        canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
        if not fit:
            ax.set_position(np.divide(frame.axes, frame.size * 2).tolist())
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
        canvas.draw()
    image, file = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
    image.save(file, "png", compress_level=1)
    return file.getvalue()


def _map(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the points of all items, or of a sample."""
    draws, n = subject.draws, len(subject.labels)
    items = np.sort(np.random.default_rng(0).choice(n, min(n, _MAPPED), replace=False))
    if draws.has_missing:  # each product would make the entries again
        similarity: Any = psm(draws).block(items, items)
    else:
        similarity = psm(
            Draws(draws.block(items=items), weights=draws.weights) if n > _MAPPED else draws
        )
    return subject.labels[items], classical_scaling(similarity, subject.labels[items], 0.01)


def pictures(found: Findings, measured: Measurements | None) -> list[Picture]:
    """Every figure, in the page's order. Another thread does the sums of those that need any."""
    subject, sure, loss = found.subject, found.summary.items.confidence, found.ball.loss
    long = any(len(text(name)) > 4 for name in subject.cluster_names[:MOST_CLUSTERS].tolist())
    sample = f" It shows {_MAPPED:,} items taken at random." * (len(sure) > _MAPPED)
    with ThreadPoolExecutor(1) as pool:
        means = pool.submit(binned, subject, sure, int(_SQUARE.axes[2] * _DPI))
        points = pool.submit(_map, subject)
        plain = [
            Picture(
                "Confidence by cluster",
                "Each column holds one cluster's items, surest first. A full column has no doubt.",
                _png(_WIDE, lambda ax: draw_confidence(ax, subject, sure), long),
            ),
            Picture(
                "Number of clusters",
                "The estimate need not match the draws: small clusters come and go in them.",
                _png(_WIDE, lambda ax: draw_n_clusters(ax, subject)),
            ),
        ]
        plain += (
            []
            if subject.draws.independent
            else [
                Picture(
                    "Trace of the distance",
                    "Chains that have settled look like level noise, and overlap.",
                    _png(_WIDE, lambda ax: draw_traces(ax, found.traces, "distance", loss)),
                ),
                Picture(
                    "Trace of the number of clusters",
                    "A slope at the start is burn-in.",
                    _png(_WIDE, lambda ax: draw_traces(ax, found.traces, "n_clusters", loss)),
                ),
            ]
        )
        if measured is not None:
            image = _png(_FULL, lambda ax: draw_profiles(ax, subject, measured), True)
            plain.append(Picture("Profiles", "The clusters in the data.", image, wide=True))
        return [
            Picture(
                "Similarity",
                "Dark squares are firm clusters. Colour outside them shows which trade items.",
                _png(_SQUARE, lambda ax: draw_heatmap(ax, subject, means.result()), long),
            ),
            Picture(
                "Map of the items",
                "Items that are often together lie close, and unsure ones between clusters. A "
                f"plane can part only a few clusters.{sample}",
                _png(_SQUARE, lambda ax: draw_map(ax, subject, *points.result()), long),
            ),
            *plain,
        ]
