"""What is often mistaken for draws, for one of their items, or for a measurement."""

import re
from collections.abc import Sequence
from dataclasses import replace
from string import digits

import numpy as np

from jaxclust._checks import some, warn
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.sheet import Sheet, advice

_GLANCE = 64
"""The rows, and the columns of a square, that are enough to judge by."""
_SETTING = re.compile(
    r"alpha|conc(entration)?|count|elapsed|res(olution)?|seconds|seed|time(stamp)?|weights?"
)
_COUNT = re.compile(
    r"(n|num|total)_?(counts?|genes?|features?|reads?|umis?)([_. ].*)?|depth|lib(rary)?[_. ]?size",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"chr(om(osome)?)?|(chrom|tx|gene)?[_. ]?(start|end|stop)|pos(ition)?|bp|lat(itude)?"
    r"|lon(g|gitude)?|(array|image)_?(row|col)|pxl_.*|[xyz][_. ]?(coord|centroid|pos)\w*"
    r"|(zip|post)[_. ]?(code)?",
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


def _warn_of(role: str, titles: list[str], kind: str, more: str = "") -> None:
    if titles:
        warn(
            f"Read as {role}, but more like {kind}: {some(titles, 8)}. To leave "
            f"{'them' if titles[1:] else 'it'} out, pass {advice('exclude', titles)}.{more}"
        )


def _n_distinct(cells: np.ndarray) -> np.ndarray:
    return 1 + (np.diff(np.sort(cells, axis=0), axis=0) > 0).sum(axis=0)


def warn_of_totals(sheet: Sheet) -> None:
    """Name the rows at either end of a table that look like sums of the others."""
    rows = sheet.rows or []
    ends = sorted({*range(len(rows))[:4], *range(len(rows))[-5:]})
    if found := [row for row in ends if _TOTAL.fullmatch(rows[row])]:
        names = some([rows[row] for row in found])
        warn(f"{sheet.where(found[0]).capitalize()} is named {names}. If it is no item, delete it.")


def warn_of_footer(sheet: Sheet, values: np.ndarray) -> None:
    """Name the first of the last rows, if they alone have no `values`, unless named as the rest."""
    empty = np.isnan(values).all(axis=1)
    if (row := int(empty.argmax())) and sheet.rows and empty[row:].all():
        where, name = sheet.where(row).capitalize(), sheet.rows[row]
        if name.rstrip(digits) not in {above.rstrip(digits) for above in sheet.rows[:row]}:
            warn(f"{where}, {name!r:.50}, has no values. If it is a footer, delete it.")


def warn_of_non_measurements(values: np.ndarray, names: Sequence[str], coded: np.ndarray) -> None:
    """Name the columns that look like identifiers, counts or coordinates, unless `coded`."""
    cells, d = values[:: max(1, len(values) // 1000)], len(names)
    if (filled := ~np.isnan(cells).all(axis=1)).any():
        cells = cells[filled]
    with np.errstate(invalid="ignore"):
        whole = ~(cells % 1 > 0).any(axis=0) & np.isfinite(cells).any(axis=0) & ~coded
    headed = np.array([bool(_PLACE.fullmatch(name) or _COUNT.fullmatch(name)) for name in names])
    odd = headed | whole & [bool(headings.IDENTIFIER.fullmatch(name)) for name in names]
    odd &= ~coded & (not headed.all())
    if len(cells) > 5 and (~coded).sum() > 1:
        share = _n_distinct(cells) / len(cells)
        rising = (np.diff(cells, axis=0) > 0).all(axis=0)
        span = np.fmax.reduce(cells) - np.fmin.reduce(cells)
        shuffled = (share == 1) & (span < len(values)) & (len(cells) > 9)  # row numbers
        odd |= whole & (rising | shuffled) & (2 * (rising | shuffled).sum() <= d)
        if 2 * whole.sum() <= (~coded).sum():  # beside fractions
            odd[0] |= whole[0] and share[0] > 0.9
        size, top = np.median(np.nan_to_num(abs(cells)), axis=0), np.fmax.reduce(abs(cells))
        tops = np.sort(np.nan_to_num(top[~coded]))
        ceiling = tops[max((len(tops) - 1) // 2, len(tops) - 7)]  # whatever 6 odd columns hold
        odd |= whole & (share > 0.5) & (size > 10 * ceiling)
        odd[0] |= whole[0] and share[0] == 1 and size[0] > 2 * np.fmax.reduce(top[1:])
    titles = [name for name, is_odd in zip(names, odd, strict=True) if is_odd]
    more = " Or choose the measurements with `columns`."
    _warn_of("a measurement", titles, "identifiers, counts or coordinates", more)


def warn_of_non_clusterings(sheet: Sheet, columns: np.ndarray) -> None:
    """Name those of a coded sheet's `columns` that look like no clustering of its rows."""
    m, titles = len(sheet.values), sheet.titles(columns)
    cells = sheet.values[:: max(1, m // 1000), columns]
    runs = np.array([*map(headings.is_clustering, titles)])
    patterns = (_COUNT, _PLACE, _SETTING, headings.IDENTIFIER)
    odd = np.array([any(pattern.fullmatch(title) for pattern in patterns) for title in titles])
    odd |= runs.sum() > 1 and not headings.names_draws(titles)  # beside columns named as runs
    if m > 5:
        distinct, size = _n_distinct(cells), np.median(cells, axis=0)
        usual = np.sort(distinct)[len(distinct) // 3]
        unlike = (2 * distinct > len(cells)) & ((distinct > 2 * usual) | (size > 4 * m))
        unlike |= (distinct > 10 * usual + 20) | (size > 20 * np.median(cells.max(axis=0)) + 99)
        odd |= unlike & (bool(sheet.columns) or 4 * unlike.sum() <= len(titles))
    odd &= ~runs & [not headings.names_draws([title]) for title in titles]
    _warn_of("a draw", sheet.titles(columns[odd]), "a count, a name or a place")


def warn_of_strangers(sheet: Sheet, columns: np.ndarray, by_size: bool) -> None:
    """Name those of a coded sheet's `columns` that look like a seed, a count or a setting.

    They may as well be items, so they stay. `by_size` also doubts large numbers.
    """
    cells = sheet.values[:: max(1, len(sheet.values) // _GLANCE), columns]
    if len(cells) < 6 or len(columns) < 3:
        return
    ceiling = np.sort(cells.max(axis=0))[-1 - min(4, (len(columns) - 1) // 2)]
    odd = (np.median(cells, axis=0) > 4 * int(ceiling) + 8) & (by_size and ceiling > 0)
    if sheet.columns:
        named = np.array([bool(_SETTING.fullmatch(sheet.columns[c])) for c in columns.tolist()])
        odd |= named & (2 * named.sum() < len(columns))
    _warn_of("an item", sheet.titles(columns[odd]), "a seed, a count or a setting")
