"""What is often mistaken for draws, or for one of their items."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxclust._io import headings
from jaxclust._io.sheet import Sheet
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputWarning, Option

_GLANCE = 64
"""The rows, and the columns of a square, that are enough to judge by."""
_SETTING = re.compile(
    r"alpha|conc(entration)?|count|elapsed|res(olution)?|seconds|seed|time(stamp)?|weights?"
)
_COUNT = re.compile(
    r"(n|num|total)_?(counts?|genes?|features?|reads?|umis?)([_. ].*)?|depth|lib(rary)?[_. ]?size"
    r"|eff(ective)?[_. ]?length",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"chr(om(osome)?)?|(chrom|tx|gene)?[_. ]?(start|end|stop)|pos(ition)?|bp|lat(itude)?"
    r"|lon(g|gitude)?|(array|image)_?(row|col)|pxl_.*|[xyz][_. ]?(coord|centroid|pos)\w*"
    r"|(zip|post)[_. ]?(code)?",
    re.IGNORECASE,
)
TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|median|std?\.? ?dev):?", re.IGNORECASE)


def is_similarity(sheet: Sheet) -> bool:
    """Whether `sheet` is symmetric, with the greatest of its whole numbers all down the diagonal.

    Shares of the draws, counts of them, and one clustering's matrix of 0 and 1 are all like that.
    """
    m, n = sheet.values.shape
    if not m == n > 2:
        return False
    corner = replace(sheet, values=sheet.values[:_GLANCE, :_GLANCE]).coded()
    cells = np.maximum(corner.values, -1)  # fractions are not kept, so all count as one
    top = cells.max()
    return bool(
        cells.min() < top > 0 and (cells == cells.T).all() and (cells.diagonal() == top).all()
    )


def is_one_hot(array: np.ndarray) -> bool:
    """Whether a 3-D array is (M, n, K) indicators, rather than (chains, M, n) labels."""
    ends = array[:: max(1, len(array) - 1), :_GLANCE]
    if array.dtype.kind not in "biuf" or array.shape[1] < 6 or not 1 < array.shape[2] < len(array):
        return False
    return bool(((ends == 0) | (ends == 1)).all() and (ends.sum(axis=2) == 1).all())


def warn_of_totals(sheet: Sheet) -> None:
    """Name the rows at either end of a table that look like sums of the others."""
    rows = sheet.rows or []
    ends = sorted({*range(len(rows))[:4], *range(len(rows))[-5:]})
    if found := [row for row in ends if TOTAL.fullmatch(rows[row])]:
        names = some([rows[row] for row in found])
        warn(
            InputWarning(
                "total",
                f"{sheet.where(found[0]).capitalize()} is named {names}. "
                "If it is no item, delete it.",
                place=sheet.place(found[0]),
            )
        )


def _outsized(cells: np.ndarray, factor: int, slack: int = 0) -> np.ndarray:
    """The columns whose usual size is far above the greatest of all but a few columns."""
    tops = np.sort(cells.max(axis=0))
    ceiling = tops[max((len(tops) - 1) // 2, len(tops) - 7)]
    return (np.median(cells, axis=0) > factor * float(ceiling) + slack) & (ceiling > 0)


def n_distinct(cells: np.ndarray) -> np.ndarray:
    return 1 + (np.diff(np.sort(cells, axis=0), axis=0) > 0).sum(axis=0)


def _headed(titles: Sequence[str], *patterns: re.Pattern[str]) -> np.ndarray:
    return np.array([any(pattern.fullmatch(title) for pattern in patterns) for title in titles])


def warn_of_columns(titles: Sequence[str], odd: np.ndarray, role: str, kind: str) -> None:
    """Name the `odd` columns. They may be what their `role` says after all, so they stay."""
    if found := [titles[column] for column in np.flatnonzero(odd).tolist()]:
        warn(
            InputWarning(
                "odd_column",
                f"Read as {role}, but more like {kind}: {some(found, 8)}. To leave "
                f"{'them' if found[1:] else 'it'} out, pass ",
                Option("exclude", found),
                ".",
            )
        )


def warn_of_non_clusterings(sheet: Sheet, columns: np.ndarray) -> None:
    """Name those of a coded sheet's `columns` that look like no clustering of its rows."""
    titles, cells = (
        sheet.titles(columns),
        sheet.values[:: max(1, len(sheet.values) // 1000), columns],
    )
    runs = np.array([*map(headings.is_clustering, titles)])
    odd = _headed(titles, _COUNT, _PLACE, _SETTING, headings.IDENTIFIER) | _outsized(cells, 20, 99)
    odd |= runs.sum() > 1 and not headings.names_draws(titles)  # beside columns named as runs
    distinct = n_distinct(cells)
    usual = np.sort(distinct)[len(distinct) // 3]
    varied = (distinct > 10 * usual + 20) | (distinct > max(len(cells) / 2, 2 * usual, 5))
    odd |= varied & (bool(sheet.columns) or 4 * varied.sum() <= len(titles))
    odd &= ~runs & [not headings.names_draws([title]) for title in titles]
    warn_of_columns(titles, odd, "a draw", "a count, a name or a place")


def warn_of_non_items(sheet: Sheet, columns: np.ndarray, by_size: bool) -> None:
    """Name those that look like a seed, a count or a setting. `by_size` doubts large numbers."""
    cells = sheet.values[:: max(1, len(sheet.values) // _GLANCE), columns]
    if len(cells) > 2 and len(columns) > 2:
        named = _headed(titles := sheet.titles(columns), _SETTING)
        odd = named & (2 * named.sum() < len(columns)) | _outsized(cells, 4, 8) & by_size
        warn_of_columns(titles, odd, "an item", "a seed, a count or a setting")
