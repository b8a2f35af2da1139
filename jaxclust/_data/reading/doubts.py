"""Rows and columns that were read as measurements, but may be none. They stay, with a warning."""

import re
from collections.abc import Sequence
from string import digits

import numpy as np

from jaxclust._data.reading.names import is_identifier
from jaxclust._io import headings
from jaxclust._io.doubts import n_distinct, warn_of_columns
from jaxclust._io.sheet import Sheet
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputWarning, Option, Place

_HEADING = re.compile(
    r"(time(s|[_. ]?points?)?|hours?|minutes|days?|dose|gene([_. ]?(id|name))?)( ?[(\[].*)?",
    re.IGNORECASE,
)
_SPOT = re.compile(
    r"(array|image)_?(row|col)|pxl_.*|[xyz][_. ]?(coord|centroid)\w*|eff(ective)?[_. ]?length",
    re.IGNORECASE,
)
_WHOLE = re.compile(
    r"(n|num|total)_?(counts?|genes?|features?|reads?|umis?)([_. ].*)?|lib(rary)?[_. ]?size"
    r"|chr(om(osome)?)?|(chrom|tx|gene)?[_. ]?(start|end|stop)|pos|zip|(zip|post)[_. ]?code",
    re.IGNORECASE,
)
"""Headings of what a pipeline adds beside measurements: of any numbers, and of whole ones."""
_CLASS = re.compile(rf"{headings.CLUSTERING.pattern}|target|batch", re.IGNORECASE)
_QUANTITY = re.compile(
    r"income|salary|wage|price|cost|revenue|sales|spend|amount|balance|value|profit|budget|gdp|pop"
    r"|area|volume|mass|weight|height|length|width|depth|size|distance|mile|duration|time|year"
    r"|earning|\brent\b|elevation|altitude|temp|pressure|speed|dose|calorie|energy|freq|\brate\b"
    r"|\bage\b|count|total|score|intensity|\(.+\)|\[.+\]",
    re.IGNORECASE,
)
"""Found in the heading of a real measurement, whose values may be as distinct as identifiers."""
_MOST_CLASSES = 30


def warn_of_second_header(sheet: Sheet) -> None:
    """Name a first row that may be more of the header: by its name, or as the only whole one."""
    cells = sheet.values[:64]
    if len(cells) < 6 or len(set(cells[0])) < 2:
        return
    with np.errstate(invalid="ignore"):
        fractions = cells % 1 > 0
    whole = ~fractions.any(axis=1)
    alone = whole[0] and not whole[1:].any() and fractions[1:].mean() > 0.9
    alone &= np.isfinite(cells[0]).all() and cells.shape[1] > 2
    if alone or (sheet.rows and _HEADING.fullmatch(sheet.rows[0])):
        warn(
            InputWarning(
                "second_header",
                f"{sheet.where(0).capitalize()} looks like times or a second header, but was read "
                "as measurements. If it is no data, delete it.",
                place=sheet.place(0),
            )
        )


def warn_of_footer(sheet: Sheet) -> None:
    """Name the first of the last rows, if they alone have no values, unless named as the rest."""
    empty = np.isnan(sheet.values).all(axis=1)
    if (row := int(empty.argmax())) and sheet.rows and empty[row:].all():
        name = sheet.rows[row]
        if name.rstrip(digits) not in {above.rstrip(digits) for above in sheet.rows[:row]}:
            warn(
                InputWarning(
                    "footer",
                    f"{sheet.where(row).capitalize()}, {name!r:.50}, has no values. If it is a "
                    "footer, delete it.",
                    place=sheet.place(row),
                )
            )


def warn_of_two_marks(sheet: Sheet) -> None:
    """In a table that also has decimal commas, name a column whose points may mark thousands."""
    for column, cells in enumerate(sheet.values.T):
        pointed = abs(cells[cells > np.floor(cells)])
        has_two, has_three = (np.allclose(pointed, pointed.round(n), 0, 1e-9) for n in (2, 3))
        if has_three and not has_two and ((pointed >= 1) & (pointed < 1000)).all():
            doubt = f"The points in column {sheet.title(column)!r} may mark thousands. If so, pass "
            place = Place(column=sheet.title(column))
            return warn(InputWarning("thousands", doubt, Option("decimal", ","), ".", place=place))


def warn_of_non_measurements(values: np.ndarray, titles: Sequence[str]) -> None:
    """Name the columns that look like identifiers, a pipeline's bookkeeping or known classes."""
    cells = values[:: max(1, len(values) // 1000)]
    cells = np.nan_to_num(cells[~np.isnan(cells).all(axis=1)], posinf=0, neginf=0)
    if len(titles) < 2 or (m := len(cells)) < 2:
        return
    whole, distinct = (cells % 1 == 0).all(axis=0) & cells.any(axis=0), n_distinct(cells)
    headed = np.array([bool(_WHOLE.fullmatch(t)) or is_identifier(t) for t in titles])
    odd = whole & headed | [bool(_SPOT.fullmatch(title)) for title in titles]
    odd &= not odd.all()

    steps = np.diff(cells, axis=0)
    counts = (steps == steps[0]).all(axis=0) & (steps[0] > 0) & (m > 5)
    counts |= (distinct == m) & (np.ptp(cells, axis=0) < len(values)) & (m > 9)  # shuffled
    counts[0] |= headings.is_count(cells[:, 0])
    counts &= 2 * (counts & whole).sum() <= len(titles)
    counts[0] |= _may_name(cells, distinct[0], few_whole=2 * whole.sum() <= len(titles))
    odd |= whole & counts & [not _QUANTITY.search(title) for title in titles]
    warn_of_columns(titles, odd, "a measurement", "identifiers, counts or coordinates")

    classes = np.array([bool(_CLASS.fullmatch(title)) for title in titles])
    classes[-1] |= titles[-1].isdigit() and whole.sum() == 1  # with no header
    classes &= whole & ~odd & (distinct > 1) & (distinct <= min(_MOST_CLASSES, m / 3))
    warn_of_columns(titles, classes, "a measurement", "known classes")


def _may_name(cells: np.ndarray, distinct: int, few_whole: bool) -> bool:
    """Whether a first column of whole numbers is distinct and unlike the rest, as names are."""
    first, m = cells[:, 0], len(cells)
    if distinct < m - 1 - m // 100 or (first % 10 == 0).mean() > 0.5:  # people round measurements
        return False
    if m >= 30 and not (np.diff(first) >= 0).all():  # a measurement goes with the others
        with np.errstate(invalid="ignore", divide="ignore"):
            correlations = np.corrcoef(cells[:, :20].T)[0, 1:]
        if (abs(correlations) > 4 / m**0.5).any():
            return False
        low, lower, upper, high = np.quantile(first, [0, 0.25, 0.75, 1])
        if high < 100 * low and upper - lower < (0.5 - m**-0.5) * (high - low):
            return False  # and it heaps up, where identifiers are spread evenly or very widely
    large = np.median(abs(first)) > (2 if m > 5 else 10) * abs(cells[:, 1:]).max()
    return bool(large or (few_whole and m > 5))
