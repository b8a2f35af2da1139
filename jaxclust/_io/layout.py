"""A text table, from its header to its footer.

Draws, labels, measurements, names and manifests are all read through `TextTable`.
"""

import math
import re
from collections.abc import Iterator
from itertools import chain

from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, is_numeric
from jaxclust._io.grid import GLANCE_COLUMNS, GLANCE_ROWS, TextGrid, TextRow
from jaxclust._io.header import are_keyed, find_header
from jaxclust._io.lines import Line
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source
from jaxclust._runtime.checks import counted, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place


class TextTable(TextGrid):
    """A text table. `batches` gives its rows, once, and notes what was left out.

    A caller may know more than the file shows: a `heading` that the header holds, or the `length`
    of a list.

    Attributes:
        header: `width` names, or None.
        sample: The values of the first rows.
        key: The column that names the rows, if the form of the file shows it.
        starts: The rows above which the header is repeated.
    """

    def __init__(
        self, source: Source, reading: Reading, heading: str = "", length: int = 0
    ) -> None:
        super().__init__(source, reading, length)
        self._is_ragged, self.starts = bool(heading or length), list[int]()
        rows = self._without_footer(self.first_rows) if length else self.first_rows
        self.header, self._body, self._repeat = find_header(self, rows, heading)
        self.sample = [] if self._is_ragged else self.values(self._body)
        quoted = all(re.fullmatch(r'"\d+"[^"]+', row.line.text) for row in self._body)
        numbered = quoted and self.width > 1 and are_keyed(self._body)  # as R writes them
        self.key = self.format.key if self.format else 0 if numbered else None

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
                    done = max(
                        0, len(held) - (GLANCE_ROWS if len(line.text) < GLANCE_COLUMNS else 2)
                    )
                    yield from [held[:done]] * (done > 0)
                    held, count, filled = held[done:], count + done, 0
        rows = self._without_cut_line(self._without_footer([*map(self._row, held[-GLANCE_ROWS:])]))
        yield from [held := held[:-GLANCE_ROWS] + [row.line for row in rows]] * bool(held)
        self._check_whole(count + len(held))
        among = range(self._body[0].line.number, rows[-1].line.number) if rows else ()
        self._note_lines("comment line", sorted(line.number for line in self.comments))
        self._note_lines("empty line", sorted(n for n in self._empty if n in among))
        if self.starts:
            self.reading.notes.append(f"the header comes {len(self.starts) + 1} times")

    def cells(self) -> dict[int, list[str]]:
        """All the rows as text, by line."""
        lines = chain.from_iterable(self.batches())
        return {line.number: [*map(unprotect, self.split(line.text))] for line in lines}

    def _without_footer(self, rows: list[TextRow]) -> list[TextRow]:
        """A footer holds only words, fills no row, and is set off or starts as a sentence."""
        start, most = len(rows), 1
        if self.numeric and not self._is_ragged:  # where a row of words is surely no data
            most = self.width - 1 or GLANCE_COLUMNS
        for row in rows[:0:-1]:
            if any(cell and is_numeric(cell) for cell in row.cells) or row.extent > most:
                break
            start -= 1
        for end in range(start, len(rows)):
            row, names = rows[end], [row.cells[0] for row in rows[max(0, end - GLANCE_ROWS) : end]]
            text = row.line.text if self.dialect.delimiter == SPACES else row.cells[0]
            sentence = text.count(" ") > max(name.count(" ") for name in names) + 1
            sentence |= ": " in text and not any(": " in name for name in names)
            unlike = sentence and bool(self.numeric)
            unlike |= self.width > 1 and (row.extent == 1 or " " in text)
            if sentence + unlike + self.is_set_off(rows[end - 1], row) > 1:
                self.note_each("footer", rows[end:])
                return rows[:end]
        return rows

    def _without_cut_line(self, rows: list[TextRow]) -> list[TextRow]:
        """`rows`, unless the last was cut short, as when a sampler is stopped while writing."""
        if len(rows) < 2 or self._is_ragged:
            return rows
        reading, width, last = self.reading, self.width, rows[-1].line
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
            self.reading.notes.append(f"skipped {counted(len(numbers), kind)} ({some(numbers, 3)})")
