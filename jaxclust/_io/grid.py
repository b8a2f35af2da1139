"""The lines of a text file as rows: its delimiter, its width, and which lines are comments."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from jaxclust._io import headings, margins
from jaxclust._io import lines as text_lines
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Cell, Dialect, find_decimal, find_delimiter, is_numeric
from jaxclust._io.lines import EMPTY, GAP, Line, Lines
from jaxclust._io.readers.expression import recognise
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place

GLANCE_ROWS, GLANCE_COLUMNS = 60, 2000
"""Enough of a table to tell its layout by."""
_LINE_BYTES = 30
"""What each character of a line takes once it is split."""
PROSE = re.compile(r"\s*(#|%|//)([\s#%!]|$)|\s*(```|\"?sep=)")
_REMARK = re.compile(r"([\d\s.,;eE+-]++)((?<= )#(?!N/A)|(?<=\t)# ).*")
"""A row of numbers, and a comment after it."""


class TextRow(NamedTuple):
    """A line, with its first `cells`. It has `size`, or `extent` without the last empty ones."""

    line: Line
    size: int
    extent: int
    cells: list[str]

    @property
    def wordy(self) -> bool:
        """Whether it has words, as a title has and a row of labels cut short has not."""
        return not all(map(is_numeric, self.cells))


class TextGrid:
    """What the first lines of a text file show of its shape. A list has a known `length`.

    Attributes:
        first_rows: Those that were looked at, with any title and header.
        size, width: The cells of a row, with and without the empty ones at its end.
        numeric: The columns of numbers.
        ours: Whether it starts as the files of labels that we write do.
        comments: The lines skipped as comments so far.
    """

    def __init__(self, source: Source, reading: Reading, length: int) -> None:
        self._lines, self.reading = Lines(source, reading), reading
        self.length = length
        self.comments, self._empty = list[Line](), set[int]()
        lines, self.format = recognise(iter(self._lines), reading)
        start = _head(lines)
        if not (texts := [line.text for line in _surest(start)]):
            self._check_whole(0)
            raise InputError("empty", "holds only comments and empty rows.")
        source.reserve(_LINE_BYTES * max(len(line.text) for line in start), "its longest line")
        mark = reading.delimiter or (self.format and self.format.delimiter)
        self.dialect = Dialect(mark := mark or find_delimiter(texts, reading, is_list=length > 0))
        self.ours = texts[0].startswith(("item,cluster", "item\tcluster"))
        indent = min(len(text) - len(text.lstrip(mark)) for text in texts)
        records = self._records(chain(start, lines), indent * (mark != SPACES and len(texts) > 2))
        head = list(records) if length else _head(records)
        surest = self._find_size(head)
        rows = [self._row(line) for line in head if self._is_row(line)] or surest
        self._rest, self._head_end = records, head[-1].number
        decimal = reading.decimal or find_decimal(row.cells for row in rows[1:GLANCE_ROWS] or rows)
        self.dialect = Dialect(mark, decimal)
        self.first_rows = rows

    def split(self, text: str) -> list[str]:
        return self.dialect.split([text])[0]

    def _row(self, line: Line) -> TextRow:
        cells = self.split(line.text)
        extent = next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)
        return TextRow(line, len(cells), extent, cells[:GLANCE_COLUMNS])

    def values(self, rows: list[TextRow]) -> list[list[Cell]]:
        return [[*map(self.dialect.cell, row.cells[: self.width])] for row in rows[:21]]

    def _records(self, lines: Iterator[Line], indent: int) -> Iterator[Line]:
        """The filled `lines`, joined where a quote spans them, without `indent` empty columns."""
        for line in lines:
            if line.mark and len(self._empty) + len(self.comments) >= (
                most := text_lines.MAX_BLANK
            ):
                raise InputError("limit", f"has over {most:,} empty or comment lines. Remove them.")
            if line.mark == EMPTY:
                self._empty.add(line.number)
                continue
            if '"' in (text := line.text) and text.count('"') % 2:
                is_comment = line.mark and " " in text.partition('"')[0]
                line = line if is_comment else self._continued(line, lines)
            elif "#" in text and not self.ours and (row := _REMARK.fullmatch(text)):
                line.text = row[1].rstrip() or text
            if indent and not line.text[:indent].strip(self.dialect.delimiter):
                line.text = line.text[indent:]
            elif indent and not line.mark:
                raise InputError(
                    "indent",
                    f"line {line.number} starts in a column that is empty above it. Give every "
                    "row the same columns, under a header.",
                    place=Place(line=line.number),
                )
            yield line

    def _continued(self, line: Line, more: Iterator[Line]) -> Line:
        taken = list[Line]()

        def texts() -> Iterator[str]:
            for part in chain([line], islice(more, 100)):
                taken.append(part)
                yield part.text + part.end
            if len(taken) > 1:  # or else it is the last line, cut short
                raise InputError(
                    "quotes",
                    f"line {line.number} opens a quote that is not closed. Close it.",
                    place=Place(line=line.number),
                )

        next(self.dialect.records(texts()))
        text = "".join(part.text + part.end for part in taken[:-1]) + taken[-1].text
        return Line(line.number, text, taken[-1].end, line.mark)

    def _find_size(self, head: list[Line]) -> list[TextRow]:
        """Set the width and the columns of numbers by the surest rows, and return those."""
        rows = [*map(self._row, _surest(head)[:GLANCE_ROWS])]
        top = len(rows) // 3  # where words may be a title or a header, and only break a tie
        data = [row for i, row in enumerate(rows) if i >= top or not row.wordy]
        data = [row for row in data if row.size > 1 or not row.wordy or len(rows) < 4] or data
        votes, everywhere = (Counter(row.size for row in part) for part in (data, rows))
        first = None if data[0].wordy else data[0].size
        self.size = max(votes, key=lambda n: (votes[n], everywhere[n], n == first, n))
        data = [row for row in data if row.size == self.size]
        self.width = max(1, *(row.extent for row in data))
        kinds = [[None if is_numeric(cell) else cell for cell in row.cells] for row in data[-9:]]
        self.numeric = margins.numeric_columns(kinds, min(self.width, GLANCE_COLUMNS))
        keyed = any(headings.IDENTIFIER.fullmatch(row.cells[0]) for row in rows)
        self._unnamed = 0 in self.numeric and not (keyed or self.reading.row_names)
        self._span = range(rows[0].line.number, rows[-1].line.number)
        # Width cannot tell a comment from a lone word. But labels recur, and a list has a length.
        marked = [line.text for line in head if line.mark and not PROSE.match(line.text)]
        plain = sum(not line.mark for line in head) - any(
            map(headings.OF_NAMES.fullmatch, rows[0].cells)
        )
        self._marks_are_words = (
            plain < self.length if self.length else len(set(marked)) < len(marked)
        )
        return rows

    def _is_row(self, line: Line) -> bool:
        """A line that starts like a comment is a row if it is as wide as one, and is no prose."""
        if not line.mark or (line.mark == GAP and self.width == 1):
            return True
        row, prose = self._row(line), bool(PROSE.match(line.text))
        terse = not re.search("[ =:]", line.text)
        if row.size != self.size and row.extent != self.width:
            fits = False
        elif self.width == 1:
            wanted = self._marks_are_words or (line.number in self._span and not self.length)
            fits = terse and not prose and not self.numeric and wanted
        elif row.extent < 2:  # a name with no values, or a comment that a spreadsheet padded
            fits = terse and not prose and not self._unnamed and line.number > self._span.start
        elif prose and (self.dialect.delimiter == SPACES or ", " in line.text):
            fits = False
        else:
            fits = terse or all(is_numeric(row.cells[c]) for c in self.numeric if c)
        if fits and self._unnamed and is_numeric(self.names(line)[0] or "-"):
            fits = False
            warn(
                InputWarning(
                    "commented_row",
                    f"Line {line.number} was left out, as a row of numbers that is commented out. "
                    f"If {row.cells[0]!r} is its name, pass ",
                    Option("row_names", True),
                    ".",
                    place=Place(line=line.number),
                )
            )
        self.comments += [line] * (not fits)
        return fits

    def names(self, line: Line) -> list[str]:
        """The cells of a header, without a comment's mark unless that starts other names too."""
        names, mark = self.split(line.text), line.mark
        is_name = not PROSE.match(line.text) and any(name.startswith(mark) for name in names[1:])
        if mark and mark[0] != '"' and not is_name:
            names = self.split(line.text.lstrip().removeprefix(mark).lstrip(" "))
        return [*map(unprotect, names)]

    def is_set_off(self, above: TextRow, below: TextRow) -> bool:
        """Whether an empty line parts two rows, in a file that is not double-spaced."""
        spaced = {below.line.number + 1, above.line.number - 1} & self._empty
        return below.line.number - 1 in self._empty and (len(self._empty) < 3 or not spaced)

    def note_each(self, kind: str, rows: list[TextRow]) -> None:
        texts = (row.line.text.strip(self.dialect.delimiter)[:50] for row in rows)
        self.reading.notes.extend(f"skipped the {kind} {text!r}" for text in texts)

    def _check_whole(self, n_rows: int) -> None:
        if self._lines.cut and not (self.reading.skip_incomplete and n_rows):
            raise InputError(
                "cut_short",
                "the compressed data stop short, as when a sampler is killed while writing. Pass ",
                Option("skip_incomplete", True),
                " to read the whole lines before that.",
            )
        self.reading.notes.extend(["the compressed data stop short"] * self._lines.cut)


def _head(lines: Iterator[Line]) -> list[Line]:
    """Enough of the first `lines` to tell the layout by."""
    head, plain, others, size = [], 0, 0, 0
    for line in islice(lines, text_lines.MAX_BLANK + GLANCE_ROWS):
        head.append(line)
        if line.mark != EMPTY and not PROSE.match(line.text):
            plain, others, size = plain + (not line.mark), others + 1, size + len(line.text)
        if plain >= GLANCE_ROWS or (size > 2**21 and others >= 8):
            break
    return head


def _surest(lines: list[Line]) -> list[Line]:
    """The lines that do not start like comments, or else those that are no prose."""
    others = (line for line in lines if line.mark != EMPTY and not PROSE.match(line.text))
    return [line for line in lines if not line.mark] or list(others)[:GLANCE_ROWS]
