"""Set a table's row names apart, and turn it so that each row is a draw."""

import re
from dataclasses import replace

import numpy as np

from jaxclust._checks import some
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.codes import GAP, WHOLE, WORD
from jaxclust._draws.finding.doubts import warn_of_strangers
from jaxclust._draws.finding.sheet import Reading, Sheet, two_ways

_NAME = re.compile(r"^[^\W\d_]|[A-Za-z]_|_[A-Za-z]|[A-Za-z]{3}")
"""Found in the name of an item, such as HO or 1007_s_at, but in no count or time."""


def with_row_names(sheet: Sheet, reading: Reading) -> Sheet:
    """A coded `sheet` without the column, if there is one, that names or counts its rows."""
    if (
        sheet.rows
        or sheet.key is not None
        or not sheet.codes
        or sheet.oriented
        or sheet.values.shape[1] < 2
    ):
        return sheet
    if reading.row_names is not None:
        return sheet.keyed_by(0) if reading.row_names else sheet
    if (key := headings.key_column(sheet.columns)) and _distinct(sheet, key):
        return sheet.keyed_by(key)
    words = sheet.tally([0, 1])[WORD]
    if reading.measured:
        first = sheet.values[:, 0]
        counts = len(first) > 5 and first[0] in (0, 1) and (np.diff(first) == 1).all()
        headed = headings.KEY.fullmatch(sheet.title(0)) or re.fullmatch(
            r".*[_. ](id|name)|sample|index", sheet.title(0), re.I
        )
        named = _distinct(sheet, 0) and (
            words[0] == len(first) or (first.min() >= 0 and (counts or headed))
        )
        reading.notes.extend(["the first column names the rows"] * bool(named))
    elif words[0] == len(sheet.values):
        named = not words[1] or (_distinct(sheet, 0) and (key == 0 or len(sheet.values) > 5))
    else:
        named = _numbers_rows(sheet, reading)
    return sheet.keyed_by(0) if named else sheet


def _distinct(sheet: Sheet, column: int) -> bool:
    return len(np.unique(sheet.values[:, column])) == len(sheet.values)


def _numbers_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether a first column of numbers counts or names the rows, rather than holds labels."""
    first, others = sheet.values[:, 0].astype(np.int64), sheet.values[:, 1:]
    heading, is_file = sheet.title(0), sheet.lines is not None
    if first.min() < 0 or reading.variable == "*" or headings.names_labels([heading]):
        return False
    if reading.items_in_rows and headings.names_draws([heading]):
        return False
    verdict = headings.counts_up(first, others)
    if reading.items_in_rows or headings.KEY.fullmatch(heading):
        verdict = headings.are_names(first, others[:, :50].T) or verdict
    if verdict is None and sheet.columns:
        letters = all(len(name) == 1 for name in sheet.columns)
        return bool(headings.COUNTER.fullmatch(heading)) and not letters
    if verdict is False and len(first) > 5 and not sheet.columns and _distinct(sheet, 0):
        verdict = None if np.median(first) > others.max() else False  # shuffled row numbers
    if verdict is None and is_file:
        raise two_ways(
            f"the first column ({some(first)})",
            "as row numbers, with `row_names=True` (--row-names)",
            "as labels, with `row_names=False` (--no-row-names)",
        )
    return bool(verdict)


def items_are_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether each row is an item: as the user says, or else as the names show."""
    if sheet.oriented:
        return False
    if reading.items_in_rows is not None:
        return reading.items_in_rows
    headed_as_items = bool(headings.ITEM.fullmatch(sheet.corner))
    if reading.variable not in (None, "*"):
        across, down = (headings.stems(names) for names in (sheet.columns, sheet.rows))
        return headed_as_items or reading.variable in down - across
    if headings.names_draws(sheet.rows) or headings.BOOKKEEPING.fullmatch(sheet.corner):
        return False
    named_rows = any(map(_NAME.search, (sheet.rows or [])[:5]))
    if headings.names_labels(sheet.columns) and not headed_as_items:
        # z[1] is an item, but cluster_1 beside the names of genes may as well be a draw.
        indexed = headings.mostly(sheet.columns, lambda family: family.style == "bracket")
        if indexed or not named_rows or headings.mostly(sheet.rows, lambda f: len(f.columns) > 2):
            return False
    rows_are_items = headed_as_items or headings.names_labels(sheet.rows)
    columns_are_draws = headings.names_draws(sheet.columns)
    is_estimate = "cluster" in (sheet.columns or ())
    if (rows_are_items and not is_estimate) or (named_rows and columns_are_draws):
        return True
    m, n = sheet.values.shape
    if named_rows or rows_are_items or columns_are_draws or n == 1 < m:
        raise two_ways(
            "the table" + (f", whose rows are named {some(sheet.rows, 2)}," if sheet.rows else ""),
            f"as {n:,} draw(s) of {m:,} items with `items_in_rows=True` (--items-in-rows)",
            f"as {m:,} draws of {n:,} item(s) with `items_in_rows=False` (--no-items-in-rows)",
        )
    return False


def turned(sheet: Sheet, reading: Reading) -> tuple[Sheet, Reading]:
    """The transpose, without the columns that describe the items; and the options left to apply."""
    own = {*map(sheet.title, range(sheet.values.shape[1]))} if reading.exclude else set()
    own -= set(sheet.rows or ())
    drop = sheet.excluded([name for name in reading.exclude if name in own])
    tally = sheet.tally()
    foreign = (tally[WHOLE] == 0) & (tally[GAP] < len(sheet.values))
    if 2 * foreign.sum() <= len(foreign):
        drop |= foreign
    if runs := [family for family in sheet.families() if family.stem == reading.variable]:
        drop |= ~np.isin(np.arange(len(drop)), runs[0].columns)
        reading = replace(reading, variable=None)
    elif sheet.columns:
        warn_of_strangers(sheet, np.flatnonzero(~drop), "a draw", by_size=reading.missing is None)
    reading.notes.append("items are in rows")
    if drop.any():
        reading.notes.append(f"left out {sheet.listed(np.flatnonzero(drop))}")
        kept = np.flatnonzero(~drop).tolist()
        sheet = replace(sheet, values=sheet.values[:, kept], columns=[*map(sheet.title, kept)])
    rest = [name for name in reading.exclude if name not in own]
    return sheet.transposed(), replace(reading, exclude=rest)
