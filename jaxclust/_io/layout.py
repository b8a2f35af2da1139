"""Which lines of a text file are its title, header, rows, comments and footer.

Draws, labels, measurements, names and manifests are all read through `TextTable`. The rules that
go by values alone are in `margins`.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from jaxclust._io import headings, margins
from jaxclust._io import lines as text_lines
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import (
    SPACES,
    Cell,
    Dialect,
    amount,
    find_decimal,
    find_delimiter,
    is_numeric,
)
from jaxclust._io.lines import EMPTY, GAP, Line, Lines
from jaxclust._io.readers.expression import recognise
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source
from jaxclust._runtime.checks import counted, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place

_ROWS, _COLUMNS = 60, 2000
"""Enough of a table to tell its layout by."""
_LINE_BYTES = 30
"""What each character of a line takes once it is split."""
_PROSE = re.compile(r"\s*(#|%|//)([\s#%!]|$)|\s*(```|\"?sep=)")
_REMARK = re.compile(r"([\d\s.,;eE+-]++)((?<= )#(?!N/A)|(?<=\t)# ).*")
"""A row of numbers, and a comment after it."""


class _Row(NamedTuple):
    """A line, with its first `cells`. It has `size`, or `extent` without the last empty ones."""

    line: Line
    size: int
    extent: int
    cells: list[str]

    @property
    def wordy(self) -> bool:
        """Whether it has words, as a title has and a row of labels cut short has not."""
        return not all(map(is_numeric, self.cells))


class TextTable:
    """A text table. `batches` gives its rows, once, and notes what was left out.

    A caller may know more than the file shows: a `heading` that the header holds, or the `length`
    of a list.

    Attributes:
        header: `width` names, or None.
        sample: The values of the first rows.
        key: The column that names the rows, if the form of the file shows it.
        ours: Whether it starts as the files of labels that we write do.
        comments: The lines skipped as comments so far.
        starts: The rows above which the header is repeated.
    """

    def __init__(
        self, source: Source, reading: Reading, heading: str = "", length: int = 0
    ) -> None:
        self._lines, self._reading = Lines(source, reading), reading
        self._length, self._is_ragged = length, bool(heading or length)
        self.comments, self.starts, self._empty = list[Line](), list[int](), set[int]()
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
        decimal = reading.decimal or find_decimal(row.cells for row in rows[1:_ROWS] or rows)
        self.dialect = Dialect(mark, decimal)
        self._body = self._find_header(rows, heading)
        self.sample = [] if self._is_ragged else self._values(self._body)
        quoted = all(re.fullmatch(r'"\d+"[^"]+', row.line.text) for row in self._body)
        numbered = quoted and self.width > 1 and _are_keyed(self._body)  # as R writes them
        self.key = self.format.key if self.format else 0 if numbered else None

    def split(self, text: str) -> list[str]:
        return self.dialect.split([text])[0]

    def _row(self, line: Line) -> _Row:
        cells = self.split(line.text)
        extent = next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)
        return _Row(line, len(cells), extent, cells[:_COLUMNS])

    def _values(self, rows: list[_Row]) -> list[list[Cell]]:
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

    def _find_size(self, head: list[Line]) -> list[_Row]:
        """Set the width and the columns of numbers by the surest rows, and return those."""
        rows = [*map(self._row, _surest(head)[:_ROWS])]
        top = len(rows) // 3  # where words may be a title or a header, and only break a tie
        data = [row for i, row in enumerate(rows) if i >= top or not row.wordy]
        data = [row for row in data if row.size > 1 or not row.wordy or len(rows) < 4] or data
        votes, everywhere = (Counter(row.size for row in part) for part in (data, rows))
        first = None if data[0].wordy else data[0].size
        self._size = max(votes, key=lambda n: (votes[n], everywhere[n], n == first, n))
        data = [row for row in data if row.size == self._size]
        self.width = max(1, *(row.extent for row in data))
        kinds = [[None if is_numeric(cell) else cell for cell in row.cells] for row in data[-9:]]
        self._numeric = margins.numeric_columns(kinds, min(self.width, _COLUMNS))
        keyed = any(headings.IDENTIFIER.fullmatch(row.cells[0]) for row in rows)
        self._unnamed = 0 in self._numeric and not (keyed or self._reading.row_names)
        self._span = range(rows[0].line.number, rows[-1].line.number)
        # Width cannot tell a comment from a lone word. But labels recur, and a list has a length.
        marked = [line.text for line in head if line.mark and not _PROSE.match(line.text)]
        plain = sum(not line.mark for line in head) - any(
            map(headings.OF_NAMES.fullmatch, rows[0].cells)
        )
        self._marks_are_words = (
            plain < self._length if self._length else len(set(marked)) < len(marked)
        )
        return rows

    def _is_row(self, line: Line) -> bool:
        """A line that starts like a comment is a row if it is as wide as one, and is no prose."""
        if not line.mark or (line.mark == GAP and self.width == 1):
            return True
        row, prose = self._row(line), bool(_PROSE.match(line.text))
        terse = not re.search("[ =:]", line.text)
        if row.size != self._size and row.extent != self.width:
            fits = False
        elif self.width == 1:
            wanted = self._marks_are_words or (line.number in self._span and not self._length)
            fits = terse and not prose and not self._numeric and wanted
        elif row.extent < 2:  # a name with no values, or a comment that a spreadsheet padded
            fits = terse and not prose and not self._unnamed and line.number > self._span.start
        elif prose and (self.dialect.delimiter == SPACES or ", " in line.text):
            fits = False
        else:
            fits = terse or all(is_numeric(row.cells[c]) for c in self._numeric if c)
        if fits and self._unnamed and is_numeric(self._names(line)[0] or "-"):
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

    def _names(self, line: Line) -> list[str]:
        """The cells of a header, without a comment's mark unless that starts other names too."""
        names, mark = self.split(line.text), line.mark
        is_name = not _PROSE.match(line.text) and any(name.startswith(mark) for name in names[1:])
        if mark and mark[0] != '"' and not is_name:
            names = self.split(line.text.lstrip().removeprefix(mark).lstrip(" "))
        return [*map(unprotect, names)]

    def _find_header(self, rows: list[_Row], heading: str) -> list[_Row]:
        """Set `header`, and return the rows below it."""
        above, headed = 0, self._reading.header
        if self._length:
            above, headed = _above_list(rows := self._without_footer(rows), self._length)
        elif heading:
            found = (i for i, row in enumerate(rows[:10]) if heading in map(str.lower, row.cells))
            above, headed = next(found, 0), True
            self._size, self.width = rows[above].size, rows[above].extent
        elif self.format:
            headed = headed is not False
        else:
            while rows[above + 1 :] and self._is_title(*rows[above:]):
                above += 1
        self._note_each("title", rows[:above])
        top, body = rows[above], rows[above + 1 :]
        extents = [row.extent for row in body if row.size == self._size and not heading]
        self.width = width = max(self.width, min(top.extent, self._size), *extents)
        short = self._lacks_corner(top, body)
        headed = self._is_header(top, body, short) if headed is None else headed
        self._repeat = top.line.text if headed and any(map(str.isalpha, top.line.text)) else None
        if not headed:
            self.header = None if above or self._reading.header is False else self._commented(top)
            return rows[above:]
        self.header = [""] * short + self._names(top.line)[: max(width - short, top.extent)]
        if len(self.header) != width and not self._length:
            raise InputError(
                "header_width",
                f"the header on line {top.line.number} has {len(self.header):,} names, but the "
                f"rows below it have {width:,} cells. Give each column one name.",
                place=Place(line=top.line.number),
            )
        return body

    def _lacks_corner(self, top: _Row, body: list[_Row]) -> bool:
        """Whether `top` has no heading for the row names, as from R's write.table."""
        return top.size < self._size and top.extent == self.width - 1 and _are_keyed(body)

    def _is_set_off(self, above: _Row, below: _Row) -> bool:
        """Whether an empty line parts two rows, in a file that is not double-spaced."""
        spaced = {below.line.number + 1, above.line.number - 1} & self._empty
        return below.line.number - 1 in self._empty and (len(self._empty) < 3 or not spaced)

    def _is_title(self, row: _Row, *below: _Row) -> bool:
        if not row.wordy or (row.extent > self.width and row.size == self._size):
            return False  # the latter is a header, over columns that are empty so far
        following, *rest = self._values(list(below))
        words, cells = len(margins.words_above_numbers(following, rest)), row.cells[: row.extent]
        if margins.are_headings(following, rest) and not margins.are_headings(cells, rest):
            return True
        spaced, set_off = self.dialect.delimiter == SPACES, self._is_set_off(row, below[0])
        if row.extent == self.width:
            return words > (0 if row.line.mark or set_off else self.width / (2 if spaced else 1))
        if words or (row.extent == 1 and row.size > 1):
            return True
        terse = not any(" " in cell or "=" in cell for cell in cells)
        if self._lacks_corner(row, list(below)):
            if terse and not spaced:
                return False
            numbered = headings.is_count([other.cells[0] for other in below])
            doubt = 0 in self._numeric and not (
                terse or numbered or set_off or '"' in row.line.text
            )
            if doubt and len(cells) == 1 and self._reading.row_names is None:
                warn(
                    InputWarning(
                        "title",
                        f"Line {row.line.number} was read as the header, and the first column as "
                        "row names. If that line is a title, pass ",
                        Option("row_names", False),
                        ".",
                        place=Place(line=row.line.number),
                    )
                )
            return set_off or (doubt and self._reading.row_names is False)
        # A row of the wrong length may still be meant as the header.
        long = len(cells) > (max(2, self.width // 2) if terse and not spaced else 12)
        numbered = headings.mostly(cells, lambda family: len(family.columns) > 1)
        return not (
            long or numbered or (row.size == self._size and margins.are_headings(cells, rest))
        )

    def _is_header(self, top: _Row, body: list[_Row], short: bool) -> bool:
        distinct = len(set(top.cells)) == len(top.cells)
        if not body:
            return top.wordy and distinct and (top.size > 1 or margins.are_headings(top.cells, []))
        if short and (top.wordy or (distinct and len(body) > 2)):
            return True
        if top.size != body[0].size and top.extent > self.width and not top.wordy:
            return False  # a draw with a slip in it, which is named later
        quoted = top.line.text.endswith('"') and not body[0].line.text.rstrip().endswith('"')
        cornered = not top.cells[0] and top.size > 1 and _are_keyed(body)
        first, *rest = self._values([top, *body])
        if self._reading.measured:  # 5 kg is a value above 7 kg, and a heading above 7
            columns = zip(first, *rest[:5], strict=False)
            if above := [cell for cell, *below in columns if cell and all(map(_has_unit, below))]:
                return not any(map(_has_unit, above))
        number, shown = top.line.number, some(top.cells, 4)
        return margins.is_header(
            first[: top.extent], rest, self._reading, number, shown, quoted, cornered
        )

    def _commented(self, top: _Row) -> list[str] | None:
        """The names in a comment just above the rows, as numpy.savetxt writes them."""
        if not (above := [line for line in self.comments if line.number < top.line.number]):
            return None
        line, mark = above[-1], self.dialect.delimiter
        names = self._names(Line(0, line.text.rstrip(mark), "", line.mark))
        odd = re.compile("[ =:]" if mark != "\t" and _PROSE.match(line.text) else "[=:]")
        prose = mark == SPACES and 2 * sum(map(str.isalpha, names)) > self.width
        fits = len(set(names)) == len(names) == self.width > 1
        if prose or not fits or any(is_numeric(name) or odd.search(name) for name in names):
            return None
        self.comments.remove(line)
        return names

    def batches(self, size: float = math.inf) -> Iterator[list[Line]]:
        """The rows, about `size` characters at a time."""
        held, count, filled = list[Line](), 0, 0
        for line in chain((row.line for row in self._body), self._rest):
            if line.text == self._repeat:
                self.starts.append(count + len(held))
            elif not line.mark or line.number <= self._head_end or self._is_row(line):
                held.append(line)
                if (filled := filled + len(line.text) + 8) >= size:
                    # The last lines are held back, in case they are a footer or cut short.
                    done = max(0, len(held) - (_ROWS if len(line.text) < _COLUMNS else 2))
                    yield from [held[:done]] * (done > 0)
                    held, count, filled = held[done:], count + done, 0
        rows = self._without_cut_line(self._without_footer([*map(self._row, held[-_ROWS:])]))
        yield from [held := held[:-_ROWS] + [row.line for row in rows]] * bool(held)
        self._check_whole(count + len(held))
        among = range(self._body[0].line.number, rows[-1].line.number) if rows else ()
        self._note_lines("comment line", sorted(line.number for line in self.comments))
        self._note_lines("empty line", sorted(n for n in self._empty if n in among))
        if self.starts:
            self._reading.notes.append(f"the header comes {len(self.starts) + 1} times")

    def cells(self) -> dict[int, list[str]]:
        """All the rows as text, by line."""
        lines = chain.from_iterable(self.batches())
        return {line.number: [*map(unprotect, self.split(line.text))] for line in lines}

    def _without_footer(self, rows: list[_Row]) -> list[_Row]:
        """A footer holds only words, fills no row, and is set off or starts as a sentence."""
        start, most = len(rows), 1
        if self._numeric and not self._is_ragged:  # where a row of words is surely no data
            most = self.width - 1 or _COLUMNS
        for row in rows[:0:-1]:
            if any(cell and is_numeric(cell) for cell in row.cells) or row.extent > most:
                break
            start -= 1
        for end in range(start, len(rows)):
            row, names = rows[end], [row.cells[0] for row in rows[max(0, end - _ROWS) : end]]
            text = row.line.text if self.dialect.delimiter == SPACES else row.cells[0]
            sentence = text.count(" ") > max(name.count(" ") for name in names) + 1
            sentence |= ": " in text and not any(": " in name for name in names)
            unlike = sentence and bool(self._numeric)
            unlike |= self.width > 1 and (row.extent == 1 or " " in text)
            if sentence + unlike + self._is_set_off(rows[end - 1], row) > 1:
                self._note_each("footer", rows[end:])
                return rows[:end]
        return rows

    def _without_cut_line(self, rows: list[_Row]) -> list[_Row]:
        """`rows`, unless the last was cut short, as when a sampler is stopped while writing."""
        if len(rows) < 2 or self._is_ragged:
            return rows
        reading, width, last = self._reading, self.width, rows[-1].line
        above, cells = (self.split(row.line.text)[:width] for row in rows[-2:])
        takes_gaps = reading.measured or reading.missing is not None
        if len(cells) < width or not (last.end or cells[-1] or takes_gaps or not above[-1]):
            fault = f"has {len(cells) - (not cells[-1]):,} of {width:,} cells"
            if not reading.skip_incomplete:
                raise InputError(
                    "cut_short",
                    f"the last line, line {last.number}, {fault}. Complete it or delete it. If the "
                    "program was stopped while writing it, pass ",
                    Option("skip_incomplete", True),
                    " to leave it out.",
                    place=Place(line=last.number),
                )
        elif not last.end and cells[-1] not in ("", above[-1]) and above[-1].startswith(cells[-1]):
            fault = (
                f"ends in {cells[-1]} with no line break, where the line above ends in {above[-1]}"
            )
            if not reading.skip_incomplete:
                warn(
                    InputWarning(
                        "cut_short",
                        f"The last line, {last.number}, {fault}. If it was cut short, pass ",
                        Option("skip_incomplete", True),
                        ".",
                        place=Place(line=last.number),
                    )
                )
                return rows
        else:
            return rows
        reading.notes.append(f"skipped line {last.number}, which {fault}")
        return rows[:-1]

    def _note_lines(self, kind: str, numbers: list[int]) -> None:
        if numbers:
            self._reading.notes.append(
                f"skipped {counted(len(numbers), kind)} ({some(numbers, 3)})"
            )

    def _note_each(self, kind: str, rows: list[_Row]) -> None:
        texts = (row.line.text.strip(self.dialect.delimiter)[:50] for row in rows)
        self._reading.notes.extend(f"skipped the {kind} {text!r}" for text in texts)

    def _check_whole(self, n_rows: int) -> None:
        if self._lines.cut and not (self._reading.skip_incomplete and n_rows):
            raise InputError(
                "cut_short",
                "the compressed data stop short, as when a sampler is killed while writing. Pass ",
                Option("skip_incomplete", True),
                " to read the whole lines before that.",
            )
        self._reading.notes.extend(["the compressed data stop short"] * self._lines.cut)


def _has_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and amount(cell) is not None


def _head(lines: Iterator[Line]) -> list[Line]:
    """Enough of the first `lines` to tell the layout by."""
    head, plain, others, size = [], 0, 0, 0
    for line in islice(lines, text_lines.MAX_BLANK + _ROWS):
        head.append(line)
        if line.mark != EMPTY and not _PROSE.match(line.text):
            plain, others, size = plain + (not line.mark), others + 1, size + len(line.text)
        if plain >= _ROWS or (size > 2**21 and others >= 8):
            break
    return head


def _surest(lines: list[Line]) -> list[Line]:
    """The lines that do not start like comments, or else those that are no prose."""
    others = (line for line in lines if line.mark != EMPTY and not _PROSE.match(line.text))
    return [line for line in lines if not line.mark] or list(others)[:_ROWS]


def _are_keyed(rows: list[_Row]) -> bool:
    """Whether the first cells could name `rows`: they differ, and are no fractions."""
    names = {row.cells[0] for row in rows}
    fractions = sum(bool(re.fullmatch(r"-?\d*[.,]\d+", name)) for name in names)
    return len(names) == len(rows) >= 2 * fractions


def _above_list(rows: list[_Row], length: int) -> tuple[int, bool]:
    """How many of the `rows` of a list are its title, and whether a heading follows."""
    extra = len(rows) - length
    if extra == 0 and length > 1 and any(map(headings.KEY.fullmatch, rows[0].cells)):
        extra = 1  # so that a list that is one short is refused
    cells = rows[extra - 1].cells if 0 < extra <= 10 else []
    known = any(map(headings.OF_NAMES.fullmatch, cells))
    if extra == 1 and not known and cells[0]:
        warn(
            InputWarning(
                "list_heading",
                f"The list has one line more than the {length:,} items, so the first "
                f"({some(cells, 3)}) was taken as a heading.",
            )
        )
    return (extra - 1, True) if known or extra == 1 else (0, False)
