"""Whether a table's first row is its header, and its first column its names, by their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxclust._io import headings
from jaxclust._io.sheet import Reading, floats, two_ways
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputWarning, Option, Place

Values = Sequence[Any]
"""Whole numbers as int, other numbers as float, words as str, and gaps as None."""


def _words(cells: Values) -> int:
    return sum(isinstance(cell, str) for cell in cells)


def are_distinct(cells: Values) -> bool:
    return len(set(cells)) == len(cells)


def _recur(cells: Values, below: Sequence[Values]) -> bool:
    return any(not set(cells).isdisjoint(row) for row in below)


def _are_numbered(cells: Values, others: Sequence[Values]) -> bool:
    """Whether `cells` are like g1, g2, ..., and are no labels that recur among the `others`."""
    found = headings.families([*map(str, cells)]) if _words(cells) == len(cells) else []
    whole = any(family.complete and len(family.columns) == len(cells) for family in found)
    return whole and not _recur(cells, others)


def numeric_columns(below: Sequence[Values], width: int) -> list[int]:
    """The columns in which the rows `below` mostly have no words."""
    columns = ([row[c] for row in below[:10] if c < len(row)] for c in range(width))
    return [c for c, cells in enumerate(columns) if 2 * _words(cells) < len(cells)]


def words_above_numbers(top: Values, below: Sequence[Values]) -> list[int]:
    return [column for column in numeric_columns(below, len(top)) if isinstance(top[column], str)]


def are_headings(top: Values, below: Sequence[Values]) -> bool:
    """Whether `top` holds only usual headings, such as item and cluster, which are no labels."""
    cells = [cell for cell in top if cell not in ("", None)]
    known = (isinstance(cell, str) and headings.USUAL.fullmatch(cell) for cell in cells)
    return bool(cells) and all(known) and are_distinct(cells) and not _recur(cells, below)


def is_header(
    top: Values,
    body: Sequence[Values],
    reading: Reading,
    line: int,
    shown: str,
    quoted: bool,
    cornered: bool,
) -> bool:
    """Whether `top`, which is on `line` and can be `shown`, heads the rows `body`.

    It may be the only row that is `quoted`, or be `cornered`: empty above what could be row names.
    """
    where, place = f"line {line} ({shown})", Place(line=line)
    filled = [cell for cell in top if cell is not None]
    if words := len(words_above_numbers(top, body)):
        names = are_distinct(filled) and not any(isinstance(cell, float) for cell in filled)
        return names or 2 * words > len(filled) - (not reading.measured)
    if are_headings(top, body) or (len(top) > 1 and headings.IDENTIFIER.fullmatch(str(top[0]))):
        return True
    leads, known = [row[0] for row in body], Reading(row_names=reading.row_names or None)
    if len(top) > 1 and _are_numbered([top[0], *leads], [row[1:] for row in (top, *body)]):
        return False
    named = len(top) > 1 and names_rows(None, leads, body, known)
    if reading.measured and len(top) > 1 and top[0] is None and None not in leads:
        # An empty corner, above names that may repeat.
        are_ids = float not in map(type, leads) and 2 * len(set(leads)) > len(leads)
        named |= _words(leads) == len(leads) or "1" in reading.exclude
        cornered |= named or are_ids
    columns = range(named or cornered, len(top))
    if numeric := [c for c in numeric_columns(body, len(top)) if c in columns]:
        # The numbers decide, unless a column of remarks does.
        remarks = [top[c] for c in columns if c not in numeric and isinstance(top[c], str)]
        if _recur(remarks, body):
            return False
        numbers = [top[c] for c in numeric]
        if remarks and reading.measured and (_rises(numbers) or float not in map(type, numbers)):
            return True
    judged = numeric or columns
    first, *rest = ([row[c] for c in judged] for row in (top, *body) if len(row) >= len(top))
    if not first or all(row == first for row in rest):
        return False
    distinct = are_distinct(first) and None not in first
    ordered = not reading.measured or _words(first) or _rises(leads) or _rises(first)
    if distinct and (quoted or (cornered and (named or (len(body) > 2 and ordered)))):
        return True
    if not numeric:
        verdict = _are_names_of_words(first, rest)
    elif reading.measured:
        verdict = _are_times(floats(first), np.array([*map(floats, rest)]), where, place)
    else:
        verdict = distinct and _are_names_of_numbers(first, rest, bool(reading.items_in_rows))
        if verdict and _recur(first, rest):
            warn(
                InputWarning(
                    "header",
                    f"The numbers on {where} were read as a header. If they are a draw with every "
                    "item in a cluster of its own, pass ",
                    Option("header", False),
                    ".",
                    place=place,
                )
            )
    if verdict is None:
        rows = "data" if reading.measured else "labels"
        raise two_ways(where, "header", {True: "a header", False: rows}, place)
    return verdict


def _rises(cells: Values | np.ndarray) -> bool:
    return bool((np.diff(floats(list(cells))) > 0).all())


def _are_names_of_words(first: Values, rest: Sequence[Values]) -> bool | None:
    """For a row above labels that are words."""
    if not _recur(first, rest):
        if len(first) == 1 and first != [0]:  # which is how pandas heads a Series
            return are_headings(first, rest) or None
        return are_distinct(first) or 3 * len(set(first)) > 2 * len(first) > 12
    few = 2 * max(len(set(row)) for row in rest) <= len(first) or len(first) > 5
    return None if few and are_distinct(first) else False


def _are_names_of_numbers(first: Values, rest: Sequence[Values], turned: bool) -> bool | None:
    """For distinct numbers above rows of labels."""
    labels = [c for c in range(len(first)) if all(isinstance(r[c], int | None) for r in rest)]
    if len(first) == 1 or not labels:  # pandas heads a Series with 0, but so may labels start
        return False
    table = np.array([[row[c] or 0 for c in labels] for row in (first, *rest)], float)
    if 2 * (table[0] % 1 > 0).sum() > len(labels):
        return True
    if len(table) > 2 and counts_up(table[:, 0], table[1:, 1:]):
        table = table[:, 1:]
    return (not turned or _rises(table[0])) and heads_draws(table[0], table[1:])


def heads_draws(first: np.ndarray, rest: np.ndarray) -> bool | None:
    """Whether the numbers `first` name the items of the draws `rest`, or are one more draw.

    None if there is no telling: a chain may start with every item in a cluster of its own.
    """
    if len(first) < 2 or not len(rest) or len(np.unique(first)) < len(first):
        return False
    if 2 * max(len(np.unique(draw)) for draw in rest[:50]) <= len(first) >= 6:
        return True
    return _rises(first) and (bool(first[0] > rest.max() + 1 and len(rest) > 2) or None)


def _are_times(top: np.ndarray, below: np.ndarray, where: str, place: Place) -> bool | None:
    """Whether numbers above measurements are times, doses or the like. Warns where they may be."""
    if not np.isfinite(top).all() or (len(top) > 1 and not np.ptp(top)):
        return False
    below[np.isinf(below)] = np.nan
    steps, whole, cells = np.diff(top), (top % 1 == 0).all(), below[~np.isnan(below)]
    rising, fractions = (steps > 0).all(), (cells % 1 > 0).sum() > 0.8 * below.size
    even = len(top) > 2 and np.allclose(steps, steps[0])
    counts = even and headings.is_count(top)
    years = whole and (abs(top - 2000) < 100).all()
    years &= 2 * (abs(cells - 2000) < 100).sum() < len(cells)  # unless the values are like that
    if whole and rising and ((years and even) or (fractions and (counts or len(top) > 3))):
        return True
    # Times run one way, or repeat as a series does. They start at 0 or are years, are evenly
    # spaced, are rounded unlike measurements, and lie outside their range.
    again = np.flatnonzero(steps < 0)
    repeats = len(again) and again[0] > 1 and (top[again + 1] == top[0]).all()
    ordered = repeats or (steps >= 0).all() or (steps <= 0).all()
    low, high = np.fmin.reduce(below), np.fmax.reduce(below)
    outside = len(below) > 2 and ((top < 2 * low - high) | (top > 2 * high - low)).mean() >= 0.5
    scale = next((s for s in (1, 2, 4, 10, 100) if np.allclose(top * s, (top * s).round(), 0)), 0)
    rounder = np.isclose(cells * scale, (cells * scale).round(), 0).sum() < 0.4 * len(cells)
    rounder |= not whole and (cells % 1 == 0).all()
    alone = rising and len(top) > 4 and (np.diff(below) >= 0).all(axis=1).mean() < 0.2
    signs = sum(map(bool, [top[0] == 0 or years, even, rounder, outside, alone]))
    header = bool(rising and len(top) > 1 and outside and signs > 2)
    if not header and whole and rising and (counts or len(top) > 6):
        return None
    unlike = whole and fractions and len(top) > 1 and (ordered or len(set(top)) == len(top))
    if unlike or (ordered and signs > 1):
        warn(
            InputWarning(
                "header",
                f"The numbers on {where} look like times or headings, and were read as "
                f"{'the header' if header else 'an item'}. If they head the columns, pass ",
                Option("header", True),
                "; if not, ",
                Option("header", False),
                ".",
                place=place,
            )
        )
    return header


def names_rows(
    header: Values | None, first: Values, rows: Sequence[Values], reading: Reading
) -> bool:
    """Whether the `first` column is names, by its heading, or by its words and some `rows`."""
    if reading.row_names is not None:
        return reading.row_names
    if header and header[0] in ("", "item", "Unnamed: 0") and any(header[1:]):
        return True
    words, distinct = _words(first), len(set(first))
    if header and headings.KEY.fullmatch(header[0]) and words:
        return True
    if 2 * words <= len(first) or (distinct < len(first) and headings.key_column(header)):
        return False
    if reading.items_in_rows and 2 * distinct <= len(first):
        return False  # a few categories
    others = [row[1:] for row in rows]
    beside_numbers = words == len(first) and not any(_words(row[:1]) for row in others)
    if beside_numbers or not any(map(_words, others)):
        return True
    apart = not _recur(first, others) if distinct > 2 else _are_numbered(first, others)
    return distinct == len(first) and (len(first) > 5 or apart)


def counts_up(numbers: np.ndarray, others: np.ndarray) -> bool | None:
    """Whether a column counts the rows, beside the labels `others`. None if there is no telling.

    A counter may start again, for another chain.
    """
    rising = numbers[1:] > numbers[:-1]
    restarts = ~rising & (numbers[1:] == numbers[0])
    if len(numbers) < 2 or not others.size or not (rising | restarts).all():
        return False
    head = others[:8]
    if (head[1:] > head[:-1]).all(axis=0).mean() > 0.5 and len(head) > 2:
        return False  # the sampler never uses a label twice
    if restarts.any():
        runs = np.split(numbers, np.flatnonzero(restarts) + 1)
        alike = all((run[: len(runs[0])] == runs[0][: len(run)]).all() for run in runs[:64])
        return alike and min(map(len, runs[:-1])) >= 5 and numbers.max() > others.max()
    if len(numbers) >= 6 or numbers[-1] > others.max() + (1 if len(numbers) > 2 else 8):
        return True
    even = len(numbers) > 2 and numbers[0] in (0, 1) and np.ptp(np.diff(numbers)) == 0
    return None if even else False
