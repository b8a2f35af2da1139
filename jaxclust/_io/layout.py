"""From the first records of a text file: its title, header, width and row names."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxclust._checks import some, warn
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.sheet import Reading, two_ways
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Cell, Dialect
from jaxclust._io.lines import Line

_LOOKED_AT = 2000
"""Columns enough to tell a header by."""


@dataclass(frozen=True)
class Layout:
    """The first `n_above` records are no data; the rest have `margin` empty cells, then `width`.

    `header` has `width` names. `row_names` is None where only the whole first column can tell.
    """

    n_above: int
    margin: int
    width: int
    header: list[str] | None
    header_text: str | None
    row_names: bool | None


class _Row:
    """A record, summed up, since a wide one is dear to keep in pieces."""

    def __init__(self, line: Line, dialect: Dialect, margin: int) -> None:
        self.line, self.dialect, self._margin = line, dialect, margin
        cells = self.cells()
        self.count = self.extent = len(cells)
        while self.extent and not cells[self.extent - 1]:
            self.extent -= 1
        self.first = cells[:_LOOKED_AT]

    def cells(self) -> list[str]:
        return self.dialect.split(self.line.text[self._margin :])

    @cached_property
    def values(self) -> list[Cell]:
        return [*map(self.dialect.cell, self.first)]

    @property
    def wordy(self) -> bool:
        """Whether it has words, as a title has and a row of labels cut short has not."""
        return any(isinstance(value, str) for value in self.values)


def find_layout(
    head: list[Line], comment: Line | None, dialect: Dialect, reading: Reading, measured: bool
) -> Layout:
    """The layout of a file of labels, or of measurements if `measured`."""
    margin = _margin(head, dialect.delimiter)
    rows = [_Row(line, dialect, margin) for line in head]
    count, width = _usual_size(rows)
    above = 0
    while above < len(rows) - 1 and _is_title(rows[above], rows[above + 1 :], width):
        above += 1
    if above:
        reading.notes.append(f"skipped the title {head[0].text.strip(dialect.delimiter)!r:.50}")
    top, body = rows[above], rows[above + 1 :]
    width = max(width, min(top.extent, count), *(r.extent for r in body if r.count == count))
    short = top.count < count and top.extent == width - 1 and _distinct(body)  # R's write.table
    has_header, names = reading.header, None
    if has_header is None:
        has_header = _is_header(top, body, short, reading, measured)
    if has_header:
        names = _names(top, width, short)
    elif comment and not above and reading.header is None:
        names = _commented_header(comment, dialect, width)
    named = reading.row_names
    if named is None:
        named = width > 1 and (_has_row_names(names, rows[above + has_header :]) or None)
        if (
            reading.categories
            and not _distinct(body)
            and not (names and headings.KEY.fullmatch(names[0]))
        ):
            named = None
    text = top.line.text if has_header else None
    return Layout(above + has_header, margin, width, names, text, named)


def _margin(head: list[Line], mark: str) -> int:
    """How many empty columns stand before the table."""
    if mark == SPACES or len(head) < 3:
        return 0
    return min(len(line.text) - len(line.text.lstrip(mark)) for line in head)


def _usual_size(rows: list[_Row]) -> tuple[int, int]:
    """The cells in a row of data, with and without the empty ones at its end."""
    top = len(rows) // 3  # where words may be a title or a header, and only break a tie
    data = [row for i, row in enumerate(rows) if i >= top or not row.wordy]
    votes, everywhere = (Counter(row.count for row in part) for part in (data, rows))
    first = None if data[0].wordy else data[0].count
    count = max(votes, key=lambda c: (votes[c], everywhere[c], c == first, c))
    return count, max(row.extent for row in data if row.count == count)


def _names(header: _Row, width: int, short: bool) -> list[str]:
    names = [""] * short + [*map(unprotect, header.cells()[: max(width - short, header.extent)])]
    if len(names) != width:
        raise ValueError(
            f"the header on line {header.line.number} has {len(names):,} names, but the rows "
            f"below it have {width:,} cells. Give each column one name."
        )
    return names


def _distinct(rows: list[_Row]) -> bool:
    return len({row.first[0] for row in rows}) == len(rows)


def _words_above_numbers(top: _Row, body: list[_Row]) -> list[int]:
    below = [row.values for row in body[:10]]
    return [
        column
        for column, value in enumerate(top.values)
        if isinstance(value, str)
        and (cells := [row[column] for row in below if column < len(row)])
        and 2 * sum(isinstance(cell, str) for cell in cells) < len(cells)
    ]


def _is_title(row: _Row, below: list[_Row], width: int) -> bool:
    if not row.wordy:
        return False
    if row.extent > width and row.count == below[-1].count:
        return False  # a header, over columns that are empty so far
    headed = _words_above_numbers(below[0], below[1:])
    if row.extent == width == 1:
        return _heads_a_column(below[0].first[0]) and not _heads_a_column(row.first[0])
    if row.extent == width:
        return row.dialect.delimiter == SPACES and len(headed) > width / 2
    if headed or (row.extent == 1 and row.count > 1):
        return True
    if row.extent == width - 1 and _distinct(below):
        return False  # R's write.table gives the row names no heading
    return row.extent == 1 or not _like_names(row, width)


def _like_names(row: _Row, width: int) -> bool:
    """Whether a row of the wrong length was still meant as the header."""
    cells = row.first[: row.extent]
    terse = row.dialect.delimiter != SPACES and not any(" " in c or "=" in c for c in cells)
    return (
        len(cells) > 12
        or headings.mostly(cells, lambda family: len(family.columns) > 1)
        or (terse and len(cells) > max(2, width // 2))
    )


def _is_header(top: _Row, body: list[_Row], short: bool, reading: Reading, measured: bool) -> bool:
    if not body:
        return (
            top.wordy
            and len(set(top.first)) == len(top.first)
            and (top.count > 1 or _heads_a_column(top.first[0]))
        )
    if short and (top.wordy or (len(set(top.first)) == len(top.first) and len(body) > 2)):
        return True
    filled = [value for value in top.values if value is not None]
    words = _words_above_numbers(top, body)
    names = len(set(filled)) == len(filled) and not any(isinstance(v, float) for v in filled)
    if words and (names or 2 * len(words) > len(filled) - (not measured)):
        return True
    if words or (top.extent > max(row.extent for row in body) and top.count != body[0].count):
        return False  # a draw with a slip in it, which is named later
    return _heads_its_own_kind(top, body, reading, measured)


def _heads_its_own_kind(top: _Row, body: list[_Row], reading: Reading, measured: bool) -> bool:
    """Whether words above words, or numbers above numbers, are a header."""
    if len(top.first) > 1 and top.first[0] and headings.KEY.fullmatch(top.first[0]):
        return True
    lead = _has_row_names(None, body)
    corner = top.values[0] is None and _distinct(body) and len(top.values) > 1
    first = top.values[lead or corner : top.extent]
    rest = [row.values[lead or corner : top.extent] for row in body[:20]]
    rest = [row for row in rest if len(row) == len(first)]
    if not first or all(row == first for row in rest):
        return False
    distinct = len(set(first)) == len(first) and None not in first
    if distinct and corner and (lead or len(body) > 2):
        return True
    if distinct and top.line.text.endswith('"') and not body[0].line.text.endswith('"'):
        return True
    if any(isinstance(value, str) for value in first):
        verdict = _words_are_names(first, rest)
    elif measured:
        verdict = _numbers_head_measurements(first, rest)
    else:
        verdict = distinct and _numbers_are_names(first, rest, bool(reading.items_in_rows))
        if verdict and set(first) & {value for row in rest for value in row}:
            warn(
                f"Line {top.line.number} ({some(first, 3)}) was read as a header of numbers. If "
                "it is a draw with every item in a cluster of its own, pass `header=False` "
                "(--no-header)."
            )
    if verdict is None:
        raise two_ways(
            f"line {top.line.number} ({some(top.first, 4)})",
            "as a header, with `header=True` (--header)",
            f"as {'data' if measured else 'labels'}, with `header=False` (--no-header)",
        )
    return verdict


def _heads_a_column(cell: str) -> bool:
    return bool(headings.CLUSTERING.fullmatch(cell)) or cell in ("x", "V1")


def _words_are_names(first: list[Cell], rest: list[list[Cell]]) -> bool | None:
    recurs = bool(set(first) & {value for row in rest for value in row})
    if len(first) == 1:
        return False if recurs else _heads_a_column(str(first[0])) or None
    if len(set(first)) < len(first):
        return not recurs and 3 * len(set(first)) > 2 * len(first) > 12
    if not recurs:
        return True
    return None if 2 * max(len(set(row)) for row in rest) <= len(first) or len(first) > 5 else False


def _numbers_are_names(first: list[Cell], rest: list[list[Cell]], turned: bool) -> bool | None:
    """For distinct numbers above rows of labels."""
    if len(first) == 1:  # pandas heads a Series with 0, but so may a clustering start
        return False
    labels = [c for c in range(len(first)) if all(isinstance(r[c], int | None) for r in rest)]
    if not labels:
        return False
    top = np.array([first[c] for c in labels], float)
    if (top != np.floor(top)).sum() * 2 > len(top):
        return True
    below = np.array([[row[c] or 0 for c in labels] for row in rest], float)
    counter = np.r_[top[0], below[:, 0]]
    if len(top) > 2 and len(below) > 1 and headings.counts_up(counter, below[:, 1:]):
        top, below = top[1:], below[:, 1:]
    if turned and not (np.diff(top) > 0).all():
        return False
    return headings.are_names(top, below)


def _numbers_head_measurements(first: list[Cell], rest: list[list[Cell]]) -> bool | None:
    """Whole numbers that rise, such as times, may head a table."""
    if len(first) < 3 or not all(isinstance(value, int) for value in first):
        return False
    steps = np.diff(np.array(first, float))
    if not (steps > 0).all():
        return False
    fractions = np.mean([isinstance(value, float) for row in rest for value in row])
    counts = first[0] in (0, 1) and (steps == 1).all()
    if fractions > 0.8 and (counts or len(first) > 3):
        return True
    return None if counts or len(first) > 6 else False


def _commented_header(comment: Line, dialect: Dialect, width: int) -> list[str] | None:
    """The names in a comment just above the data, as numpy.savetxt writes them."""
    names = dialect.split(comment.text)
    if len(set(names)) != len(names) or len(names) != width or width < 2:
        return None
    if any(not name or " " in name or "=" in name or ":" in name for name in names):
        return None
    prose = dialect.delimiter == SPACES and sum(map(str.isalpha, names)) * 2 > width
    return None if prose or not all(isinstance(dialect.cell(n), str) for n in names) else names


def _has_row_names(names: list[str] | None, body: list[_Row]) -> bool:
    """Whether the first column is surely names: it has no heading, or it alone holds words."""
    if names and (names[0] in ("", "item", "Unnamed: 0") and any(names[1:])):
        return True
    rows = [row for row in body[:20] if len(row.values) > 1]
    if not rows:
        return False
    leads = [row.values[0] for row in rows]
    if 2 * sum(isinstance(lead, str) for lead in leads) <= len(rows):
        quoted = [row.line.text[0] == '"' and row.line.text.count('"') == 2 for row in rows]
        return all(quoted) and _distinct(rows) and all(isinstance(v, int) for v in leads)
    if names and headings.KEY.fullmatch(names[0]):
        return True
    others = {value for row in rows for value in row.values[1:]}
    if not any(isinstance(value, str) for value in others):
        return True
    return len(rows) > 2 and _distinct(rows) and not others & set(leads)
