"""What is often mistaken for draws, for one of their items, or for a measurement."""

import re
from collections.abc import Sequence
from dataclasses import replace
from string import digits

import numpy as np

from jaxclust._io import headings
from jaxclust._io.sheet import Sheet
from jaxclust._io.wording import advice, is_offered
from jaxclust._runtime.checks import some, warn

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
_HEADING = re.compile(
    r"(time(s|[_. ]?points?)?|hours?|minutes|days?|dose|gene([_. ]?(id|name))?)( ?[(\[].*)?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|median|std?\.? ?dev):?"
    r"|__\w+|N_(unmapped|multimapping|noFeature|ambiguous)",  # as HTSeq and STAR add to counts
    re.IGNORECASE,
)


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
    if found := [row for row in ends if _TOTAL.fullmatch(rows[row])]:
        names = some([rows[row] for row in found])
        warn(f"{sheet.where(found[0]).capitalize()} is named {names}. If it is no item, delete it.")


def warn_of_second_header(sheet: Sheet, values: np.ndarray) -> None:
    """Name a first row that may be more of the header: by its name, or as the only whole one."""
    if not sheet.columns or len(values) < 6 or len(set(values[0])) < 2:
        return
    cells = values[:_GLANCE]
    whole = ~(cells % 1 > 0).any(axis=1)
    alone = whole[0] and not whole[1:].any() and 10 * (cells[1:] % 1 > 0).sum() > 9 * cells[1:].size
    alone &= np.isfinite(cells[0]).all() and cells.shape[1] > 2
    if alone or (sheet.rows and _HEADING.fullmatch(sheet.rows[0])):
        warn(
            f"{sheet.where(0).capitalize()} looks like times or a second header, but was read as "
            "measurements. If it is no data, delete it."
        )


def warn_of_footer(sheet: Sheet, values: np.ndarray) -> None:
    """Name the first of the last rows, if they alone have no `values`, unless named as the rest."""
    empty = np.isnan(values).all(axis=1)
    if (row := int(empty.argmax())) and sheet.rows and empty[row:].all():
        where, name = sheet.where(row).capitalize(), sheet.rows[row]
        if name.rstrip(digits) not in {above.rstrip(digits) for above in sheet.rows[:row]}:
            warn(f"{where}, {name!r:.50}, has no values. If it is a footer, delete it.")


def _outsized(cells: np.ndarray, factor: int, slack: int = 0) -> np.ndarray:
    """The columns whose usual size is far above the greatest of all but a few columns."""
    tops = np.sort(cells.max(axis=0))
    ceiling = tops[max((len(tops) - 1) // 2, len(tops) - 7)]
    return (np.median(cells, axis=0) > factor * float(ceiling) + slack) & (ceiling > 0)


def _n_distinct(cells: np.ndarray) -> np.ndarray:
    return 1 + (np.diff(np.sort(cells, axis=0), axis=0) > 0).sum(axis=0)


def _headed(titles: Sequence[str], *patterns: re.Pattern[str]) -> np.ndarray:
    return np.array([any(pattern.fullmatch(title) for pattern in patterns) for title in titles])


def _warn_of(titles: Sequence[str], odd: np.ndarray, role: str, kind: str, more: str = "") -> None:
    """Name the `odd` columns. They may be what their `role` says after all, so they stay."""
    if found := [titles[column] for column in np.flatnonzero(odd).tolist()]:
        warn(
            f"Read as {role}, but more like {kind}: {some(found, 8)}. To leave "
            f"{'them' if found[1:] else 'it'} out, pass {advice('exclude', found)}.{more}"
        )


def warn_of_non_measurements(values: np.ndarray, titles: Sequence[str]) -> None:
    """Name the columns that look like identifiers, counts or coordinates."""
    if len(titles) < 2:
        return
    cells = values[:: max(1, len(values) // 1000)]
    cells = np.nan_to_num(cells[~np.isnan(cells).all(axis=1)], posinf=0, neginf=0)
    whole, odd = (cells % 1 == 0).all(axis=0) & cells.any(axis=0), _headed(titles, _PLACE, _COUNT)
    odd = (odd | whole & _headed(titles, headings.IDENTIFIER)) & (not odd.all())
    if (m := len(cells)) > 1:
        share, size, few = _n_distinct(cells) / m, abs(cells), 2 * whole.sum() <= len(titles)
        rising = (np.diff(cells, axis=0) > 0).all(axis=0) & (m > 5)
        counts = rising | (share == 1) & (np.ptp(cells, axis=0) < len(values)) & (m > 9)  # shuffled
        counts[0] |= headings.is_count(cells[:, 0])
        odd |= whole & counts & (2 * counts.sum() <= len(titles))
        odd |= whole & (share > 0.5) & _outsized(size, 10) & (m > 5)
        # Names are mostly in the first column, so there less is enough.
        large = np.median(size[:, 0]) > (2 if m > 5 else 10) * size[:, 1:].max()
        odd[0] |= whole[0] and ((few and m > 5 and share[0] > 0.9) or (large and share[0] == 1))
    more = " Or choose the measurements with `columns`." * is_offered("columns")
    _warn_of(titles, odd, "a measurement", "identifiers, counts or coordinates", more)


def warn_of_non_clusterings(sheet: Sheet, columns: np.ndarray) -> None:
    """Name those of a coded sheet's `columns` that look like no clustering of its rows."""
    titles, cells = (
        sheet.titles(columns),
        sheet.values[:: max(1, len(sheet.values) // 1000), columns],
    )
    runs = np.array([*map(headings.is_clustering, titles)])
    odd = _headed(titles, _COUNT, _PLACE, _SETTING, headings.IDENTIFIER) | _outsized(cells, 20, 99)
    odd |= runs.sum() > 1 and not headings.names_draws(titles)  # beside columns named as runs
    distinct = _n_distinct(cells)
    usual = np.sort(distinct)[len(distinct) // 3]
    varied = (distinct > 10 * usual + 20) | (distinct > max(len(cells) / 2, 2 * usual, 5))
    odd |= varied & (bool(sheet.columns) or 4 * varied.sum() <= len(titles))
    odd &= ~runs & [not headings.names_draws([title]) for title in titles]
    _warn_of(titles, odd, "a draw", "a count, a name or a place")


def warn_of_non_items(sheet: Sheet, columns: np.ndarray, by_size: bool) -> None:
    """Name those that look like a seed, a count or a setting. `by_size` doubts large numbers."""
    cells = sheet.values[:: max(1, len(sheet.values) // _GLANCE), columns]
    if len(cells) > 2 and len(columns) > 2:
        named = _headed(titles := sheet.titles(columns), _SETTING)
        odd = named & (2 * named.sum() < len(columns)) | _outsized(cells, 4, 8) & by_size
        _warn_of(titles, odd, "an item", "a seed, a count or a setting")
