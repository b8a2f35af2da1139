"""Which column of a table of labels names or counts its rows."""

from fnmatch import fnmatchcase

import numpy as np

from jaxclust._io import headings
from jaxclust._io.codes import WORD
from jaxclust._io.margins import are_distinct, counts_up, heads_draws, names_rows
from jaxclust._io.sheet import Reading, Sheet, two_ways
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputWarning, Option


def with_row_names(sheet: Sheet, reading: Reading) -> Sheet:
    """`sheet` without the column, if there is one, that names or counts its rows."""
    if sheet.rows or sheet.codes is None or sheet.oriented or sheet.values.shape[1] < 2:
        return sheet
    key = headings.key_column(sheet.columns) if reading.row_names is None else None
    if key and are_distinct(sheet.written(key)):
        return sheet.keyed_by(key)
    first = [*map(sheet.codes.value, sheet.values[:, 0].tolist())]
    rows = [[*map(sheet.codes.value, row)] for row in sheet.values[:20, :2000].tolist()]
    if names_rows(sheet.columns, first, rows, reading):
        return sheet.keyed_by(0)
    whole = sheet.values[:, 0].min() >= 0
    if reading.row_names is False or not (whole and _numbers_rows(sheet, reading)):
        return sheet
    return sheet.keyed_by(0)


def with_item_names(sheet: Sheet, reading: Reading) -> Sheet:
    """As `with_row_names`, but names come before the row numbers that R and pandas add."""
    sheet = with_row_names(sheet, reading)
    is_counted = sheet.rows and not sheet.corner and headings.is_count(sheet.rows)
    if not is_counted or (column := spare_names(sheet, reading)) is None:
        return sheet
    title, others = sheet.title(column), sheet.columns or []
    of_items = reading.items_in_rows or headings.names_runs(others)
    if not (headings.ITEM.fullmatch(title) or (column == 0 and (of_items or title == "index"))):
        return sheet
    reading.notes.append(f"column {title} names the rows")
    return sheet.keyed_by(column)


def spare_names(sheet: Sheet, reading: Reading) -> int | None:
    """A column of distinct words that could name the rows, and that no option speaks of."""
    m, n = sheet.values.shape
    if reading.row_names is not None or sheet.oriented or not (sheet.codes and n > 1 < m):
        return None
    spoken = [*reading.exclude, *reading.columns, reading.variable or "\n"]
    found = []
    for column in np.flatnonzero(2 * sheet.tally()[WORD] > m)[:20].tolist():
        names = sheet.title(column), sheet.number(column)
        is_free = not any(fnmatchcase(name, option) for name in names for option in spoken)
        if is_free and are_distinct(["", *sheet.written(column)]):
            found.append(column)
    headed = [column for column in found if headings.IDENTIFIER.fullmatch(sheet.title(column))]
    return next(iter(headed + found * (m > 5)), None)


def _numbers_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether a first column of whole numbers counts or names the rows, and is no data."""
    first, others, heading = sheet.values[:, 0].astype(int), sheet.values[:, 1:], sheet.title(0)
    distinct = len(np.unique(first)) == len(first)
    headed = headings.IDENTIFIER.fullmatch(heading) or heading.lower() in ("sample", "index")
    is_run = reading.items_in_rows and headings.names_draws([heading])
    if reading.variable == "*" or is_run or headings.names_labels([heading]):
        return False
    beside_words = others.max() < 0 and sheet.tally()[WORD, 1:].all()
    may_name = distinct and len(first) > 1 and not headings.is_clustering(heading)
    if may_name and (headed or beside_words):
        return True
    names_items = reading.items_in_rows and heads_draws(first, others[:, :50].T)
    verdict = names_items or counts_up(first, others)
    if verdict is None and sheet.columns:
        return bool(headings.COUNTER.fullmatch(heading)) and max(map(len, sheet.columns)) > 1
    if verdict is False and len(first) > 5 and not sheet.columns and distinct:
        verdict = None if np.median(first) > others.max() else False  # shuffled row numbers
    if verdict is None and sheet.lines is not None:
        ways = {True: "row numbers", False: "labels"}
        raise two_ways(f"the first column ({some(first)})", "row_names", ways)
    return bool(verdict)


def warn_of_series_heading(sheet: Sheet, labels: np.ndarray) -> None:
    """What only a whole column of `labels` shows: a first 0 that never recurs may head it."""
    is_bare = sheet.lines is not None and not sheet.columns
    if is_bare and len(labels) > 9 and 0 == labels[0] < labels[1:].min():
        warn(
            InputWarning(
                "header",
                f"The only label 0 is on {sheet.where(0)}. If it is the heading that pandas gives "
                "a Series, pass ",
                Option("header", True),
                ".",
                place=sheet.place(0),
            )
        )
