"""Draw in SVG. The browser sets the text, so any script shows, and can be searched and copied.

matplotlib would take longer to load than the whole report takes to write.
"""

import io
import math
import unicodedata
from base64 import b64encode
from dataclasses import dataclass
from html import escape, unescape
from typing import Any

import numpy as np
from PIL import Image

from jaxclust._report.layout.colours import ramp
from jaxclust._report.layout.shapes import spaced
from jaxclust._report.markup import shown

WIDTH = 440
"""Of a figure that takes half of a laptop's page, or all of a phone's."""

FONT, LINE = 12, 14
"""The size of text, and the room that a line of it needs."""

_SLANT = 50
"""Degrees, of names that are too wide to stand side by side."""


def element(tag: str, inner: str = "", **attributes: Any) -> str:
    """`inner` is markup. An attribute `a_b_` is written a-b."""
    written = "".join(
        f' {key.strip("_").replace("_", "-")}="{_number(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{written}>{inner}</{tag}>" if inner else f"<{tag}{written}/>"


def _number(value: Any) -> str:
    return escape(value) if isinstance(value, str) else f"{round(float(value), 1):g}"


def drawing(title: str, height: float, *parts: str, width: float = WIDTH, **more: Any) -> str:
    box = f"0 0 {width:.0f} {height:.0f}"
    return element("svg", "".join(parts), viewBox=box, role="img", aria_label=title, **more)


def label(value: Any, letters: int = 18) -> str:
    """A name, as markup that fits beside an axis."""
    return shown(f"{value:g}" if isinstance(value, float) else value, letters)


def fitted(value: Any, width: float) -> str:
    """As much of a name as fits in `width`."""
    cuts = (label(value, letters) for letters in range(24, 1, -1))
    return next((cut for cut in cuts if width_of(cut) <= width), "…")


def short(value: float) -> str:
    """A tick's number, in few letters.

    >>> [short(value) for value in (0.25, -400, 20000, 1.5e6)]
    ['0.25', '-400', '20k', '1.5M']
    """
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size and len(f"{value / size:g}") < len(f"{value:.0f}") - 1:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def width_of(markup: str) -> float:
    """About how wide a text is, in any common sans-serif font."""
    letters = (c for c in unescape(markup) if not unicodedata.combining(c))
    wide = {"W": 1.0, "F": 1.0}
    return FONT * sum(
        wide.get(
            unicodedata.east_asian_width(c), 1.0 if c in "MWmw" else 0.72 if c.isupper() else 0.62
        )
        for c in letters
    )


def text(
    x: float, y: float, markup: str, anchor: str = "middle", turn: int = 0, **more: Any
) -> str:
    """Text whose line is centred on y, turned anticlockwise by `turn` degrees."""
    turned = f"rotate({-turn} {x:.1f} {y:.1f})" if turn else None
    return element(
        "text", markup or " ", x=x, y=y + 0.35 * FONT, text_anchor=anchor, transform=turned, **more
    )


def path(points: Any, **attributes: Any) -> str:
    """A line through (n, 2) points, broken at each NaN."""
    steps, command = [], "M"
    for x, y in np.asarray(points, float).round(1).tolist():
        if math.isnan(x + y):
            command = "M"
        else:
            steps.append(f"{command}{x:g} {y:g}" + "h0" * (command == "M"))  # a lone dot shows
            command = "L"
    return element("path", d="".join(steps), **{"fill": "none", **attributes})


def image(codes: np.ndarray, palette: np.ndarray, box: Any, blocky: bool = True) -> str:
    """(rows, columns) places in a palette of at most 256 colours, to fill (x, y, width, height)."""
    picture, file = Image.fromarray(np.ascontiguousarray(codes, np.uint8)), io.BytesIO()
    picture.putpalette(palette.tobytes())
    picture.save(file, "png")
    return element(
        "image",
        href=f"data:image/png;base64,{b64encode(file.getvalue()).decode()}",
        preserveAspectRatio="none",
        class_="blocky" if blocky else None,
        **dict(zip(("x", "y", "width", "height"), box, strict=True)),
    )


def colour_bar(x: float, y: float, stops: tuple[str, ...], ends: tuple[str, str], what: str) -> str:
    """A level bar centred on (x, y), with its `ends` named beside it and `what` it shows below."""
    bar = image(np.arange(64)[None], ramp(stops, 64), (x - 70, y - 5, 140, 10))
    sides = text(x - 76, y, ends[0], "end") + text(x + 76, y, ends[1], "start")
    return bar + sides + text(x, y + 16, escape(what))


def round_numbers(low: float, high: float, whole: bool = False) -> list[float]:
    """Three to six ticks between `low` and `high`.

    >>> round_numbers(0, 0.93), round_numbers(2.1, 4.9, whole=True)
    ([0.0, 0.2, 0.4, 0.6, 0.8], [3, 4])
    """
    power = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= 5.5)
    step = max(int(step), 1) if whole else step
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [count * step if whole else float(f"{count * step:.12g}") for count in counts]


@dataclass(frozen=True)
class ChartBox:
    """A box of (left, top, width, height) that shows the ranges `x` and `y`, low end first."""

    box: tuple[float, float, float, float]
    x: tuple[float, float]
    y: tuple[float, float]

    def at(self, points: Any) -> np.ndarray:
        """Where (..., 2) values are drawn."""
        left, top, width, height = self.box
        low, high = np.transpose([self.x, self.y])
        return (np.asarray(points) - low) / (high - low) * [width, -height] + [left, top + height]

    def y_axis(self, title: str, whole: bool = False) -> str:
        """Ticks, each with a faint line across the box."""
        left, top, width, _ = self.box
        parts = [text(left, top - LINE + 2, escape(title), "start")]
        for value in round_numbers(*self.y, whole):
            y = self.at([0, value])[1]
            parts += [path([[left, y], [left + width, y]], stroke="#e6e6e6")]
            parts += [text(left - 5, y, f"{value:,}" if whole else f"{value:g}", "end")]
        return "".join(parts)

    def x_axis(self, title: str, places: Any = None, names: Any = None) -> str:
        """Whole numbers, or as many of the `names` at the rising `places` as have room."""
        left, top, width, height = self.box
        if places is None:
            places = round_numbers(*self.x, whole=True)
            names = [f"{place:,}" for place in places]
        x, y = self.at(np.column_stack([places, places]))[:, 0], top + height
        marks = [fitted(name, 62) for name in names[:500]]
        widest = max(map(width_of, marks)) + 4
        turned = widest > 24 and len(spaced(x[:500], widest)) < min(len(marks), 12)
        parts = [path([[left, y], [left + width, y]], stroke="#888")]
        for k in spaced(x[:500], LINE / math.sin(math.radians(_SLANT)) if turned else widest):
            parts.append(
                text(x[k], y + 8, marks[k], "end", _SLANT)
                if turned
                else text(x[k], y + 10, marks[k])
            )
        return "".join(parts) + text(left + width / 2, y + (68 if turned else 28), escape(title))
