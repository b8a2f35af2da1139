"""Which lines of a text file are its title, header, rows, comments and footer.

Draws, labels, measurements, names and manifests are all read through `Table`. The rules that hold
for data frames too, such as which column names the rows, are in `_draws.finding.margins`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain

from jaxclust._checks import counted, some, warn
from jaxclust._draws.finding import headings, margins
from jaxclust._draws.finding.sheet import Reading
from jaxclust._io import lines as text_lines
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Cell, Dialect, find_decimal, find_delimiter, is_numeric
from jaxclust._io.expression import recognise
from jaxclust._io.lines import EMPTY, Line, Lines
from jaxclust._io.source import Source

SKIP = "`skip_incomplete=True` (--skip-incomplete)"

_LOOKED_AT = 2000
"""Columns enough to tell a header by."""
_LINE_BYTES = 30
"""What each character of a line takes once it is split."""
_PROSE = re.compile(r"\s*(#|%|//)([\s#%!]|$)|\s*(```|\"?sep=)")
_REMARK = re.compile(r"([\d\s.,;eE+-]++)((?<= )#(?!N/A)|(?<=\t)# ).*")
"""A row of numbers, and a comment after it."""


class _Row:
    """A line, summed up: it has `count` cells, or `extent` without the empty ones at its end."""

    def __init__(self, line: Line, table: "Table") -> None:
        self.line, self._table = line, table
        cells = table.cells(line)
        self.count = self.extent = len(cells)
        while self.extent and not cells[self.extent - 1]:
            self.extent -= 1
        self.first = cells[:_LOOKED_AT]

    @cached_property
    def values(self) -> list[Cell]:
        return [*map(self._table.dialect.cell, self.first)]

    @cached_property
    def wordy(self) -> bool:
        """Whether it has words, as a title has and a row of labels cut short has not."""
        return not all(map(is_numeric, self.first))


class Table:
    """A text table. Iterating over it, once, gives its rows, and notes what was left out.

    A caller that knows more than the file shows can give `is_header`, a test of a line's cells, or
    `n_rows`, the length of a list.

    Attributes:
        header: `width` names, or None.
        margin: How many empty columns stand before the table.
        named: Whether the form of the file shows that the first column names the rows.
        ours: Whether it starts as the files of labels that we write do.
        comments: The lines skipped as comments so far.
        starts: The rows above which the header is repeated.
    """

    def __init__(
        self,
        source: Source,
        reading: Reading,
        *,
        is_header: Callable[[list[str]], bool] | None = None,
        n_rows: int | None = None,
    ) -> None:
        self._lines, self._reading = Lines(source, reading), reading
        self.comments, self.starts, self._empty = list[Line](), list[int](), list[int]()
        lines, self.format = recognise(iter(self._lines), reading)
        start = _head(lines)
        longest = max((len(line.text) for line in start), default=0)
        source.reserve(_LINE_BYTES * longest, "its longest line")
        if not (texts := [line.text for line in _surest(start)]):
            self._check_whole(0)
            raise ValueError("holds only comments and empty rows.")
        mark = reading.delimiter or (self.format and self.format.delimiter)
        self.dialect = Dialect(mark or find_delimiter(texts, reading, is_list=bool(n_rows)))
        self.ours = texts[0].startswith(("item,cluster", "item\tcluster"))
        records = self._records(chain(start, lines))
        head = list(records) if n_rows else _head(records)
        rows = self._find_size(_surest(head), reading)
        marked = [line.text for line in head if line.mark and not _PROSE.match(line.text)]
        self._marks_are_words = bool(n_rows) or len(set(marked)) < len(marked)  # as labels recur
        self._rest = (line for line in records if self._is_row(line))
        rows = [_Row(line, self) for line in head if self._is_row(line)] or rows
        decimal = reading.decimal or find_decimal([row.first for row in rows[1:] or rows])
        self.dialect = Dialect(self.dialect.delimiter, decimal)
        self._body = self._find_header(rows, is_header, n_rows)
        quoted = all(r.line.text[:1] == '"' and r.line.text.count('"') == 2 for r in self._body)
        numbers = all(row.first[0].isdigit() for row in self._body) and _distinct(self._body)
        self.named = self.width > 1 and quoted and numbers  # as R writes them

    def cells(self, line: Line) -> list[str]:
        return self.dialect.split(line.text[self.margin :])

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        """`lines` without the empty ones, and joined where a quoted cell holds a line break."""
        for line in lines:
            if len(self._empty) + len(self.comments) > (most := text_lines.MAX_BLANK):
                raise ValueError(f"has over {most:,} empty or comment lines. Remove them.")
            text = line.text
            if line.mark == EMPTY:
                self._empty.append(line.number)
            elif text.count('"') % 2 and not (line.mark and " " in text.partition('"')[0]):
                yield self.dialect.continued(line, lines)
            elif "#" in text and not (self.ours or line.mark) and (row := _REMARK.fullmatch(text)):
                yield line._replace(text=row[1].rstrip())
            else:
                yield line

    def _find_size(self, lines: list[Line], reading: Reading) -> list[_Row]:
        """Find the margin, the width and the columns of numbers."""
        mark = self.dialect.delimiter
        indents = [len(line.text) - len(line.text.lstrip(mark)) for line in lines]
        self.margin = min(indents) if mark != SPACES and len(lines) > 2 else 0
        rows = [_Row(line, self) for line in lines[:60]]
        top = len(rows) // 3  # where words may be a title or a header, and only break a tie
        data = [row for i, row in enumerate(rows) if i >= top or not row.wordy]
        data = [row for row in data if row.count > 1 or not row.wordy or len(rows) < 4] or data
        votes, everywhere = (Counter(row.count for row in part) for part in (data, rows))
        first = None if data[0].wordy else data[0].count
        self._count = max(votes, key=lambda c: (votes[c], everywhere[c], c == first, c))
        data = [row for row in data if row.count == self._count]
        self.width = max(row.extent for row in data)
        columns = zip(*(row.first[: self.width] for row in data[-9:]), strict=True)
        self._numeric = [c for c, x in enumerate(columns) if 2 * sum(map(is_numeric, x)) > len(x)]
        keyed = reading.row_names or any(headings.IDENTIFIER.fullmatch(r.first[0]) for r in rows)
        self._unnamed = 0 in self._numeric and not keyed
        self._top, self._bottom = lines[0].number, lines[-1].number
        return rows

    def _is_row(self, line: Line) -> bool:
        """A line that starts like a comment is a row if it is as wide as one, and is no prose."""
        if not line.mark:
            return True
        row, prose = _Row(line, self), bool(_PROSE.match(line.text))
        terse = not re.search("[ =:]", line.text)
        if self.width == 1:
            inside = self._marks_are_words or self._top < line.number < self._bottom
            fits = terse and not prose and not self._numeric and inside
        elif row.count != self._count and row.extent != self.width:
            fits = False
        elif row.extent < 2:  # a name with no values, or a comment that a spreadsheet padded
            fits = terse and not prose and not self._unnamed and line.number > self._top
        elif prose and (self.dialect.delimiter == SPACES or ", " in line.text):
            fits = False
        else:
            fits = terse or all(is_numeric(row.first[c]) for c in self._numeric if c)
        bare = line.text[len(line.mark) :].strip()
        if fits and self._unnamed and re.match(r"[-+]?\.?\d", bare):
            warn(
                f"Line {line.number} was left out, as a row of numbers that is commented out. If "
                f"{row.first[0]!r} is its name, pass `row_names=True` (--row-names)."
            )
            fits = False
        if not fits:
            self.comments.append(line)
        return fits

    def _find_header(
        self, rows: list[_Row], is_header: Callable[[list[str]], bool] | None, n_rows: int | None
    ) -> list[_Row]:
        """Set `header`, and return the rows below it."""
        reading, above = self._reading, 0
        headed: bool | None
        if n_rows:
            rows, above, headed = self._above_list(rows, n_rows)
        elif is_header:
            above = next((i for i, row in enumerate(rows[:10]) if is_header(row.first)), 0)
            headed, self._count, self.width = True, rows[above].count, rows[above].extent
        else:
            headed = True if self.format and reading.header is None else reading.header
            while not self.format and rows[above + 1 :] and self._is_title(*rows[above:]):
                above += 1
        for row in rows[:above]:
            reading.notes.append(f"skipped the title {self._shown(row.line)}")
        top, body = rows[above], rows[above + 1 :]
        extents = [row.extent for row in body if row.count == self._count and not is_header]
        self.width = width = max(self.width, min(top.extent, self._count), *extents)
        short = top.count < self._count and top.extent == width - 1 and _distinct(body)
        if headed is None:
            headed = self._is_header(top, body, short)
        self._heading = top.line.text if headed and any(map(str.isalpha, top.line.text)) else None
        if not headed:
            self.header = None if above or reading.header is False else self._commented(top)
            return rows[above:]
        names = [""] * short + self.cells(top.line)[: max(width - short, top.extent)]
        if (mark := top.line.mark.strip()) and sum(name.startswith(mark) for name in names) == 1:
            names[short] = names[short].removeprefix(mark).strip()
        if len(names) != width and not n_rows:
            raise ValueError(
                f"the header on line {top.line.number} has {len(names):,} names, but the rows "
                f"below it have {width:,} cells. Give each column one name."
            )
        self.header = [*map(unprotect, names)]
        return body

    def _above_list(self, rows: list[_Row], n_rows: int) -> tuple[list[_Row], int, bool]:
        """The rows of a list of known length, how many are its title, and whether it is headed."""
        plain = [row for row in rows if not row.line.mark]
        if plain and len(plain) - any(map(headings.KEY.fullmatch, plain[0].first)) == n_rows:
            self.comments += [row.line for row in rows if row.line.mark]
            rows = plain
        extra = len(rows) - n_rows
        if extra == 0 and n_rows > 1 and any(map(headings.KEY.fullmatch, rows[0].first)):
            extra = 1  # so that a list that is one short is refused
        cells = rows[extra - 1].first if 0 < extra <= 10 else []
        known = any(headings.KEY.fullmatch(c) or c in ("x", "V1", "0", "value") for c in cells)
        if extra == 1 and not known and cells[0]:
            warn(
                f"The list has one line more than the {n_rows:,} items, so the first "
                f"({some(cells, 3)}) was taken as a heading."
            )
        return (rows, extra - 1, True) if known or extra == 1 else (rows, 0, False)

    def _is_title(self, row: _Row, *below: _Row) -> bool:
        width, spaced = self.width, self.dialect.delimiter == SPACES
        if not row.wordy or (row.extent > width and row.count == self._count):
            return False  # the latter is a header, over columns that are empty so far
        headed = margins.words_above_numbers(below[0].values, [r.values for r in below[1:11]])
        if row.extent == width == 1:
            return margins.heads_a_column(below[0].first[0]) > margins.heads_a_column(row.first[0])
        if row.extent == width:
            return bool(row.line.mark and headed) or (spaced and len(headed) > width / 2)
        if headed or (row.extent == 1 and row.count > 1):
            return True
        if row.extent == width - 1 and _distinct(list(below)):
            return False  # R's write.table gives the row names no heading
        cells = row.first[: row.extent]  # which may still be meant as the header
        terse = not spaced and not any(" " in cell or "=" in cell for cell in cells)
        return len(cells) == 1 or not (
            len(cells) > 12
            or headings.mostly(cells, lambda family: len(family.columns) > 1)
            or (terse and len(cells) > max(2, width // 2))
        )

    def _is_header(self, top: _Row, body: list[_Row], short: bool) -> bool:
        distinct = len(set(top.first)) == len(top.first)
        if not body:
            several = top.count > 1 or margins.heads_a_column(top.first[0])
            return top.wordy and distinct and several
        if short and (top.wordy or (distinct and len(body) > 2)):
            return True
        too_long = top.count != body[0].count and top.extent > max(row.extent for row in body)
        if too_long and not top.wordy:
            return False  # a draw with a slip in it, which is named later
        quoted = top.line.text.endswith('"') and not body[0].line.text.endswith('"')
        where = f"line {top.line.number} ({some(top.first, 4)})"
        rest = [row.values for row in body[:20]]
        return margins.is_header(top.values[: top.extent], rest, quoted, where, self._reading)

    def _commented(self, top: _Row) -> list[str] | None:
        """The names in a comment just above the rows, as numpy.savetxt writes them."""
        if not (above := [line for line in self.comments if line.number < top.line.number]):
            return None
        line, mark = above[-1], self.dialect.delimiter
        names = self.dialect.split(line.text.removeprefix(line.mark).strip())
        odd = re.compile("[ =:]" if mark != "\t" and _PROSE.match(line.text) else "[=:]")
        prose = mark == SPACES and 2 * sum(map(str.isalpha, names)) > self.width
        fits = len(set(names)) == len(names) == self.width > 1
        if prose or not fits or any(is_numeric(name) or odd.search(name) for name in names):
            return None
        self.comments.remove(line)
        return names

    def __iter__(self) -> Iterator[Line]:
        held, count = list[Line](), 0
        for line in chain((row.line for row in self._body), self._rest):
            if line.text == self._heading:
                self.starts.append(count + len(held))
                continue
            held.append(line)
            if len(held) > 100:  # the last are held back, in case they are a footer
                yield from held[:50]
                held, count = held[50:], count + 50
        footer = self._footer(held)
        yield from (held := held[: len(held) - len(footer)])
        self._check_whole(count + len(held))
        among = range(self._body[0].line.number, held[-1].number) if held else ()
        self._note_lines("comment line", sorted(line.number for line in self.comments))
        self._note_lines("empty line", [number for number in self._empty if number in among])
        self._reading.notes.extend(f"skipped the footer {self._shown(line)}" for line in footer)
        if self.starts:
            self._reading.notes.append(f"the header comes {len(self.starts) + 1} times")

    def _note_lines(self, kind: str, numbers: list[int]) -> None:
        if numbers:
            self._reading.notes.append(
                f"skipped {counted(len(numbers), kind)} ({some(numbers, 3)})"
            )

    def _footer(self, lines: list[Line]) -> list[Line]:
        """The last `lines`, if they hold only words and are set off, or start as a sentence."""
        tail: list[_Row] = []
        for row in (_Row(line, self) for line in lines[:0:-1] if self._numeric):
            if any(cell and is_numeric(cell) for cell in row.first) or row.extent >= self.width > 1:
                break
            tail.insert(0, row)
        end = tail[0].line.number if tail else 0
        names = [row.first[0] for row in self._body if row.line.number < end]
        most_spaces = max((name.count(" ") for name in names), default=0)
        can_be_set_off = self.width > 1 and len(self._empty) <= len(names)  # unless double-spaced
        for start, row in enumerate(tail):
            text = row.line.text if self.dialect.delimiter == SPACES else row.first[0]
            sentence = text.count(" ") > most_spaces + 1
            sentence |= ": " in text and not any(": " in name for name in names)
            set_off = can_be_set_off and row.line.number - 1 in self._empty
            if sentence or (set_off and (row.extent == 1 or " " in text)):
                return [row.line for row in tail[start:]]
        return []

    def _shown(self, line: Line) -> str:
        return repr(line.text.strip(self.dialect.delimiter)[:50])

    def _check_whole(self, n_rows: int) -> None:
        if self._lines.cut and not (self._reading.skip_incomplete and n_rows):
            raise ValueError(
                "the compressed data stop short, as when a sampler is killed while writing. Pass "
                f"{SKIP} to read the whole lines before that."
            )
        self._reading.notes.extend(["the compressed data stop short"] * self._lines.cut)


def _head(lines: Iterator[Line]) -> list[Line]:
    """Enough of the first `lines` to tell the layout by."""
    head, plain, others, size = [], 0, 0, 0
    for line in lines:
        head.append(line)
        if line.mark != EMPTY and not _PROSE.match(line.text):
            plain, others, size = plain + (not line.mark), others + 1, size + len(line.text)
        if plain >= 60 or (size > 2**21 and others >= 8) or len(head) > text_lines.MAX_BLANK + 1:
            break
    return head


def _surest(lines: list[Line]) -> list[Line]:
    """The lines that do not start like comments, or else those that are no prose."""
    others = (line for line in lines if line.mark != EMPTY and not _PROSE.match(line.text))
    return [line for line in lines if not line.mark] or list(others)[:60]


def _distinct(rows: list[_Row]) -> bool:
    return len({row.first[0] for row in rows}) == len(rows)
