"""Whether a table's first row is its header, and which column names its rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxclust._checks import some, warn
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.codes import WORD
from jaxclust._draws.finding.sheet import Reading, Sheet, two_ways

Cells = Sequence[Any]
"""Whole numbers as int, other numbers as float, words as str, and gaps as None."""


def _words(cells: Cells) -> int:
    return sum(isinstance(cell, str) for cell in cells)


def _distinct(cells: Cells) -> bool:
    return len(set(cells)) == len(cells)


def heads_a_column(cell: str) -> bool:
    return bool(headings.CLUSTERING.fullmatch(cell)) or cell in ("x", "V1")


def words_above_numbers(top: Cells, below: Sequence[Cells]) -> list[int]:
    """The columns in which `top` has a word, and the rows `below` mostly have none."""
    columns = ((c, [row[c] for row in below if c < len(row)]) for c in range(len(top)))
    return [c for c, cells in columns if isinstance(top[c], str) and 2 * _words(cells) < len(cells)]


def is_header(
    top: Cells, body: Sequence[Cells], quoted: bool, where: str, reading: Reading
) -> bool:
    """Whether `top`, which is `where`, heads the rows `body`. It may be the only one `quoted`."""
    filled = [cell for cell in top if cell is not None]
    if words := len(words_above_numbers(top, body[:10])):
        names = _distinct(filled) and not any(isinstance(cell, float) for cell in filled)
        return names or 2 * words > len(filled) - (not reading.measured)
    if len(top) > 1 and headings.IDENTIFIER.fullmatch(str(top[0])):
        return True
    leads, known = [row[0] for row in body], Reading(row_names=reading.row_names or None)
    lead = len(top) > 1 and names_rows(None, leads, [row[1:] for row in body], known)
    corner = len(top) > 1 and top[0] is None and _distinct(leads)
    first = top[lead or corner :]
    rest = [row[lead or corner : len(top)] for row in body if len(row) >= len(top)]
    if not first or all(row == first for row in rest):
        return False
    distinct = _distinct(first) and None not in first
    if distinct and (quoted or (corner and (lead or len(body) > 2))):
        return True
    recurs = bool(set(first) & {cell for row in rest for cell in row})
    if _words(first):
        verdict = _words_are_names(first, rest, recurs)
    elif reading.measured:
        verdict = None not in first and _are_times(first, rest, where)
    else:
        verdict = distinct and _numbers_are_names(first, rest, bool(reading.items_in_rows))
        if verdict and recurs:
            warn(
                f"The numbers on {where} were read as a header. If they are a draw with every item "
                "in a cluster of its own, pass `header=False` (--no-header)."
            )
    if verdict is None:
        raise two_ways(
            where,
            "as a header, with `header=True` (--header)",
            f"as {'data' if reading.measured else 'labels'}, with `header=False` (--no-header)",
        )
    return verdict


def _words_are_names(first: Cells, rest: list[Cells], recurs: bool) -> bool | None:
    if len(first) == 1:
        return False if recurs else heads_a_column(first[0]) or None
    if not _distinct(first):
        return not recurs and 3 * len(set(first)) > 2 * len(first) > 12
    if not recurs:
        return True
    return None if 2 * max(len(set(row)) for row in rest) <= len(first) or len(first) > 5 else False


def _numbers_are_names(first: Cells, rest: list[Cells], turned: bool) -> bool | None:
    """For distinct numbers above rows of labels."""
    labels = [c for c in range(len(first)) if all(isinstance(r[c], int | None) for r in rest)]
    if len(first) == 1 or not labels:  # pandas heads a Series with 0, but so may labels start
        return False
    top = np.array([first[c] for c in labels], float)
    if (top != np.floor(top)).sum() * 2 > len(top):
        return True
    below = np.array([[row[c] or 0 for c in labels] for row in rest], float)
    counter = np.r_[top[0], below[:, 0]]
    if len(top) > 2 and len(below) > 1 and headings.counts_up(counter, below[:, 1:]):
        top, below = top[1:], below[:, 1:]
    return False if turned and not (np.diff(top) > 0).all() else headings.are_names(top, below)


def _are_times(first: Cells, rest: list[Cells], where: str) -> bool | None:
    """Whether numbers above measurements are times, doses or the like. Warns where they may be."""
    top = np.array(first, float)
    below = np.array(
        [[c if isinstance(c, int | float) else np.nan for c in r] for r in rest], float
    )
    if (len(top) < 2 and top[0] != 0) or not np.isfinite(top).all():  # pandas heads a Series 0
        return False
    steps, whole = np.diff(top), (top % 1 == 0).all()
    rising, counts = (steps > 0).all(), top[0] in (0, 1) and (steps == 1).all()
    fractions = np.mean([isinstance(cell, float) for row in rest for cell in row]) > 0.8
    if whole and rising and len(top) > 2 and (counts or len(top) > (3 if fractions else 6)):
        return True if fractions else None
    # Times run one way, or repeat as a series does; and they are rounder than measurements.
    ordered = np.ptp(top) > 0 and ((steps >= 0).all() or (steps <= 0).all())
    again = np.flatnonzero(steps < 0)
    ordered |= len(again) > 0 and again[0] > 1 and (top[again + 1] == top[0]).all()
    low, high = np.fmin.reduce(below), np.fmax.reduce(below)
    outside = 2 * ((top < 2 * low - high) | (top > 2 * high - low)).sum() >= len(top)
    with np.errstate(invalid="ignore"):
        scale = next(
            (s for s in (1, 2, 4, 10, 100) if np.allclose(top * s, (top * s).round(), 0)), 0
        )
        rounder = scale and np.isclose(below * scale, (below * scale).round(), 0).mean() < 0.4
    alone = (np.diff(below) >= 0).all(axis=1).mean() < 0.2
    even = len(top) > 2 and np.allclose(steps, steps[0])
    signs = [
        rounder,
        outside and len(below) > 4,
        even,
        top[0] == 0,
        alone and rising and len(top) > 4,
    ]
    unlike = whole and fractions and (ordered or (len(top) != 2 and _distinct(first)))
    if unlike or (ordered and sum(map(bool, signs)) > 1):
        warn(
            f"The numbers on {where} look like times or headings, but were read as an item. If "
            "they head the columns, pass `header=True` (--header); if not, `header=False` "
            "(--no-header)."
        )
    return False


def names_rows(
    header: Cells | None, first: Cells, others: Sequence[Cells], reading: Reading
) -> bool:
    """Whether the `first` column is names, going by its heading, or by its words.

    `others` are the remaining cells of some rows.
    """
    if reading.row_names is not None:
        return reading.row_names
    if header and header[0] in ("", "item", "Unnamed: 0") and any(header[1:]):
        return True
    if header and headings.KEY.fullmatch(header[0]) and any(isinstance(c, str) for c in first):
        return not reading.measured or _distinct(first) or 2 * _words(first) > len(first)
    if 2 * _words(first) <= len(first):
        return False
    if (reading.measured or reading.items_in_rows) and 2 * len(set(first)) <= len(first):
        return False  # a few categories
    cells = {cell for row in others for cell in row}
    if not any(isinstance(cell, str) for cell in cells):
        return True
    if _words(first) == len(first) and not _words([row[0] for row in others if row]):
        return True
    long = len(first) > 5 or reading.measured
    return _distinct(first) and (long or (len(first) > 2 and not cells & set(first)))


def with_row_names(sheet: Sheet, reading: Reading) -> Sheet:
    """`sheet` without the column, if there is one, that names or counts its rows."""
    if sheet.rows or sheet.codes is None or sheet.oriented or sheet.values.shape[1] < 2:
        return sheet
    if reading.categories and not reading.row_names and sheet.title(0) in reading.columns:
        return sheet  # a few rows may each have a category of their own
    key = headings.key_column(sheet.columns) if reading.row_names is None else None
    if key and _distinct(sheet.words(key)) and (sheet.tally([key])[WORD] or not reading.measured):
        return sheet.keyed_by(key)
    first = [*map(sheet.codes.value, sheet.values[:, 0].tolist())]
    others = [[*map(sheet.codes.value, row)] for row in sheet.values[:20, 1:2000].tolist()]
    if names_rows(sheet.columns, first, others, reading):
        return sheet.keyed_by(0)
    if reading.row_names is False or sheet.values[:, 0].min() < 0:
        return sheet
    if not (_are_identifiers(sheet) if reading.measured else _numbers_rows(sheet, reading)):
        return sheet
    reading.notes.extend([f"column {sheet.title(0)} names the rows"] * reading.measured)
    return sheet.keyed_by(0)


def _are_identifiers(sheet: Sheet) -> bool:
    """Whether a first column of whole numbers, beside measurements, counts or names the rows."""
    first = sheet.values[:, 0].astype(np.int64)
    counts = len(first) > 5 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    headed = headings.IDENTIFIER.fullmatch(sheet.title(0)) or re.fullmatch(
        "sample|index", sheet.title(0), re.I
    )
    return bool(counts or (headed and _distinct(first.tolist())))


def _numbers_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether a first column of whole numbers counts or names the rows, or holds labels."""
    first, others, heading = (
        sheet.values[:, 0].astype(np.int64),
        sheet.values[:, 1:],
        sheet.title(0),
    )
    if reading.variable == "*" or headings.names_labels([heading]):
        return False
    if reading.items_in_rows and headings.names_draws([heading]):
        return False
    verdict = headings.counts_up(first, others)
    if reading.items_in_rows or headings.IDENTIFIER.fullmatch(heading):
        verdict = headings.are_names(first, others[:, :50].T) or verdict
    if verdict is None and sheet.columns:
        letters = all(len(name) == 1 for name in sheet.columns)
        return bool(headings.COUNTER.fullmatch(heading)) and not letters
    if verdict is False and len(first) > 5 and not sheet.columns and _distinct(first.tolist()):
        verdict = None if np.median(first) > others.max() else False  # shuffled row numbers
    if verdict is None and sheet.lines is not None:
        raise two_ways(
            f"the first column ({some(first)})",
            "as row numbers, with `row_names=True` (--row-names)",
            "as labels, with `row_names=False` (--no-row-names)",
        )
    return bool(verdict)
