"""The figures of the report on gene modules. Samples always stand in the table's own order."""

from html import escape
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._genes.p_values import SIGNIFICANT
from jaxclust._genes.result import GeneModules
from jaxclust._report import markup, svg
from jaxclust._report.layout.colours import COLOURS, GREY, SIGNED, SIMILARITY, colour, ramp, rgb
from jaxclust._report.layout.shapes import spaced
from jaxclust._uncertainty.table import Table

_WIDE, _LEFT = 1040, 170
"""The width of a figure across the page, and of the names at its left."""

_REACH = 2.5
"""The standard deviations at which colours and axes end."""

_STRIP = 12

MOST_LINKED = 30
"""The modules in the grid of traits, so that each can be named."""

_MOST_PIXELS, MOST_POINTS = 2000, 500
"""Beyond so many samples, neighbours are averaged in a heatmap, and in a line."""


def overview(result: GeneModules, traits: DataTable | None, shown: list[str]) -> str:
    """A heatmap of each module's median gene, under a strip for each of the `shown` traits."""
    order, m = result.tree.order, result.eigengenes.shape[1]
    width, top = _WIDE - _LEFT - 10, (_STRIP + 3) * len(shown) + 6
    row = min(max(900 / len(order), 6), 24)
    parts = []
    for place, name in enumerate(shown):
        y = place * (_STRIP + 3) + 1
        parts += [svg.text(_LEFT - 6, y + _STRIP / 2, svg.fitted(name, _LEFT - 8), "end")]
        parts += [_strip(traits, name, (_LEFT, y, width, _STRIP))]
    box = (_LEFT, top, width, row * len(order))
    parts.append(_signed(_averaged(result.bands[order, 1], _MOST_PIXELS) / _REACH, box))
    parts += _module_names(order, _LEFT - 6, top, row)
    middles = _LEFT + (np.arange(m) + 0.5) * width / m
    names = {
        j: svg.label(result.sample_names[j] if result.sample_names else j + 1, 28)
        for j in spaced(middles, svg.LINE)
    }
    below = top + box[3] + 4
    parts += [svg.text(middles[j], below, name, "end", 90) for j, name in names.items()]
    below += max(map(svg.width_of, names.values())) + 14
    ends = f"-{_REACH:g}", f"+{_REACH:g}"
    parts += [svg.colour_bar(_LEFT + width / 2, below, SIGNED, ends, "standard deviations")]
    return _across("Modules by samples", below + 26, parts) + "".join(
        _key(traits, name) for name in shown
    )


def profile(result: GeneModules, module: int, traits: DataTable | None, trait: str | None) -> str:
    """One module's median gene within a band of most of its genes, above a trait's strip."""
    low, middle, high = bands = _averaged(result.bands[module], MOST_POINTS)
    box, x = (28, 6, svg.WIDTH - 34, 96), np.arange(len(middle))
    ends = min(-_REACH, float(bands.min())), max(_REACH, float(bands.max()))
    chart = svg.ChartBox(box, (-0.5, len(x) - 0.5), ends)
    outline = np.column_stack([[*x, *x[::-1]], [*low, *high[::-1]]])
    parts = [
        chart.y_axis(""),
        svg.path(chart.at(outline), fill="#bcd9ec"),
        svg.path(chart.at(np.column_stack([x, middle])), stroke="#0b4f82", class_="mean"),
    ]
    if trait is not None:
        parts.append(_strip(traits, trait, (box[0], 106, box[2], _STRIP - 3)))
    drawn = svg.drawing(f"The profile of module {module}", 117 if trait else 108, *parts)
    return drawn + (_key(traits, trait, 6) if trait else "")


def trait_grid(
    result: GeneModules, traits: DataTable | None, tests: Table, shown: list[str]
) -> str:
    """The effect of each of the `shown` traits on each module. A dot marks significance."""
    order, left = result.tree.order, _LEFT
    best = [*dict.fromkeys(tests.module.tolist())][:MOST_LINKED]
    order, tests = order[np.isin(order, best)], tests[np.isin(tests.module, best)]
    step, row = min((_WIDE - left - 10) / len(order), 60), 22
    place = np.zeros(result.n_modules, int)
    place[order] = np.arange(len(order))
    dot: dict[str, Any] = {"r": 3, "fill": "#fff", "stroke": "#000"}
    effects, parts = np.zeros((len(shown), len(order))), []
    for i, name in enumerate(shown):
        own = tests[tests.trait == name]
        effects[i, place[own.module]] = own.effect
        titles = _trait(traits, name)[1] or []
        title = f"{name}: {titles[1]}" if len(titles) == 2 else name
        parts.append(svg.text(left - 6, (i + 0.5) * row, svg.fitted(title, left - 8), "end"))
        for x in left + (place[own.module[own.adjusted_p < SIGNIFICANT]] + 0.5) * step:
            parts.append(svg.element("circle", cx=x, cy=(i + 0.5) * row, **dot))
    box = (left, 0, step * len(order), row * len(shown))
    axis = svg.ChartBox(box, (-0.5, len(order) - 0.5), (0, 1))
    parts += [axis.x_axis("Module", np.arange(len(order)), order.tolist())]
    parts += [svg.colour_bar(left + box[2] / 2, box[3] + 52, SIGNED, ("-1", "+1"), "effect")]
    return _across("Modules by traits", box[3] + 80, [_signed(effects, box), *parts])


def _across(title: str, height: float, parts: list[str]) -> str:
    """A drawing as wide as the page. On a phone it scrolls, and stays large enough to read."""
    drawn = svg.drawing(title, height, *parts, width=_WIDE, style="min-width:44rem")
    return f'<div class="scroll">{drawn}</div>'


def _key(traits: DataTable | None, name: str, most: int = 12) -> str:
    """What the colours of a trait's strip mean."""
    values, titles = _trait(traits, name)
    if titles is None:
        ends = (SIMILARITY[1], np.nanmin(values)), (SIMILARITY[-1], np.nanmax(values))
        entries = [f"{markup.swatch(ends[0][0])}{ends[0][1]:.4g} to"]
        entries += [f"{markup.swatch(ends[1][0])}{ends[1][1]:.4g}"]
    else:
        entries = [
            markup.swatch(colour(i)) + markup.name(t, 30) for i, t in enumerate(titles[:most])
        ]
        entries += [escape(f"and {len(titles) - most:,} more")] * (len(titles) > most)
    spans = "".join(f"<span>{entry}</span>" for entry in [f"<b>{markup.name(name)}</b>", *entries])
    return f'<p class="key">{spans}</p>'


def _trait(traits: DataTable | None, name: str) -> tuple[np.ndarray, list[str] | None]:
    """A trait's numbers, or its codes from 0 and what they stand for."""
    assert traits is not None
    values = traits.values[:, j := traits.column_names.index(name)]
    if traits.kinds[j] != "category":
        return values, None
    codes, words = np.unique(values[~np.isnan(values)]), traits.levels.get(name)
    titles = [words[int(code)] if words else f"{code:g}" for code in codes]
    return np.where(np.isnan(values), np.nan, np.searchsorted(codes, values)), titles


def _strip(traits: DataTable | None, name: str, box: Any) -> str:
    """A trait as a row of colours. A sample that lacks it is white."""
    values, titles = _trait(traits, name)
    values = values[:: -(-len(values) // _MOST_PIXELS)]
    if titles is None:
        low, high, palette = np.nanmin(values), np.nanmax(values), ramp(SIMILARITY[1:], 64)
        values = (values - low) / (high - low or 1) * 63
    else:
        palette = rgb([*COLOURS, GREY])
    codes = np.where(np.isnan(values), len(palette), values.clip(max=len(palette) - 1))
    return svg.image(codes[None], np.vstack([palette, rgb(["#ffffff"])]), box)


def _signed(values: np.ndarray, box: Any) -> str:
    """A heatmap of values from -1 to 1."""
    return svg.image(((values.clip(-1, 1) + 1) * 32).round(), ramp(SIGNED, 65), box)


def _module_names(order: np.ndarray, x: float, top: float, row: float) -> list[str]:
    middles = top + (np.arange(len(order)) + 0.5) * row
    return [
        svg.element("a", svg.text(x, middles[i], f"Module {order[i]}", "end"), href=f"#m{order[i]}")
        for i in spaced(middles, svg.FONT)
    ]


def _averaged(rows: np.ndarray, most: int) -> np.ndarray:
    """(k, m) `rows`, with neighbouring columns averaged if there are more than `most`."""
    if (m := rows.shape[1]) <= most:
        return rows
    starts = np.arange(most) * m // most
    return np.add.reduceat(rows, starts, axis=1) / np.diff(starts, append=m)
