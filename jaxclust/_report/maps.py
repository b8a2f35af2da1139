"""The report's maps. Dots are painted into an image, whose size does not grow with the items."""

from dataclasses import dataclass

import numpy as np

from jaxclust._report import svg
from jaxclust._report.layout.colours import COLOURS, GREY, SUPPORT, ramp, rgb
from jaxclust._report.layout.maps import anchors, spread_names
from jaxclust._uncertainty.subject import Subject

_PIXELS = 2
"""To a unit of the drawing, so that dots are sharp in print."""

_MARGIN, _LEVELS = 10, 21
_WHITE, _PALE = "#ffffff", "#dddddd"


@dataclass(frozen=True)
class Map:
    """The items' (n, 2) `points` in a drawing, and the `owners` of its pixels: an item, or -1."""

    points: np.ndarray
    owners: np.ndarray
    discs: np.ndarray  # the x, y and radius of each island, if the map has any

    @classmethod
    def of(cls, coordinates: np.ndarray, discs: np.ndarray | None = None) -> "Map":
        """Both axes get one scale. Where dots overlap, chance decides which is on top."""
        items = np.flatnonzero(~np.isnan(coordinates).any(axis=1))
        discs = np.zeros((0, 3)) if discs is None else discs
        middles, radii = discs[:, :2], discs[:, 2:]
        extent = np.r_[coordinates[items], middles - radii, middles + radii]
        low, high = extent.min(axis=0), extent.max(axis=0)
        scale = (svg.WIDTH - 2 * _MARGIN) / (max((high - low) * [1, 1.1]) or 1)
        room = np.array([svg.WIDTH, max(int((high - low)[1] * scale) + 2 * _MARGIN, 160)])
        points, middles = (
            (places - (low + high) / 2) * [scale, -scale] + room / 2
            for places in (coordinates, middles)
        )
        discs = np.c_[middles, scale * radii]

        items = np.random.default_rng(0).permutation(items)
        width, height = room * _PIXELS
        top = np.full(height * width, -1)
        x, y = (points[items] * _PIXELS).astype(int).T
        np.maximum.at(top, y * width + x, np.arange(len(items)))
        centres = np.flatnonzero(top >= 0)
        turns, radius = top[centres], np.clip(190 / np.sqrt(len(items)), 1.5, 8)
        for down, across in np.argwhere(np.hypot(*np.ogrid[-8:9, -8:9]) <= radius) - 8:
            near = centres + down * width + across
            top[near] = np.maximum(top[near], turns)
        return cls(points, np.append(items, -1)[top].reshape(height, width), discs)

    @property
    def height(self) -> int:
        return len(self.owners) // _PIXELS

    def _painted(self, codes: np.ndarray, palette: np.ndarray) -> str:
        pixels = np.append(codes, len(palette)).astype(np.uint8)[self.owners]
        box = 0, 0, svg.WIDTH, self.height
        outlines = "".join(
            svg.element("circle", cx=x, cy=y, r=radius, fill="none", stroke=GREY, stroke_width=0.6)
            for x, y, radius in self.discs
        )
        return svg.image(pixels, np.r_[palette, rgb([_WHITE])], box, blocky=False) + outlines

    def by_group(self, title: str, ranks: np.ndarray, names: str = "") -> str:
        """Each item in the colour of its group's rank by size. A rank of -1 is no group."""
        codes = np.where(ranks < 0, len(COLOURS) + 1, np.minimum(ranks, len(COLOURS)))
        image = self._painted(codes, rgb([*COLOURS, GREY, _PALE]))
        return svg.drawing(title, self.height, image, names)

    def by_support(self, support: np.ndarray, names: str) -> str:
        image = self._painted((support * (_LEVELS - 1)).round(), ramp(SUPPORT, _LEVELS))
        bar = svg.colour_bar(svg.WIDTH / 2, self.height + 8, SUPPORT, ("0", "1"), "Support")
        return svg.drawing("Map by support", self.height + 34, image, names, bar)

    def names(self, subject: Subject) -> str:
        """Each coloured cluster's name, on it or at the end of a line from it, if there is room."""
        clusters, wanted = anchors(self.points, subject, self.discs)
        names = [svg.label(name) for name in subject.cluster_names[clusters].tolist()]
        sizes = np.array([[1.1 * svg.width_of(name) + 4, svg.FONT + 2] for name in names])
        sizes, room = sizes.reshape(-1, 2), (svg.WIDTH, self.height)
        centres = spread_names(wanted, sizes, room, subject.sizes[clusters])
        clashes = (abs(centres[:, None] - centres) < (sizes[:, None] + sizes) / 2 - 1).all(axis=2)
        shown = np.flatnonzero(~np.tril(clashes, -1).any(axis=1))  # the largest come first
        wanted, centres, names = wanted[shown], centres[shown], [names[k] for k in shown]
        lines = [
            svg.path([start, end], stroke="#222", stroke_width=0.6)
            for start, end in zip(wanted, centres, strict=True)
            if np.hypot(*(end - start)) > 0.9 * svg.FONT
        ]
        words = [svg.text(x, y, name) for (x, y), name in zip(centres, names, strict=True)]
        return "".join(lines) + svg.element("g", "".join(words), class_="names")
