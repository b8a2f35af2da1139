"""Read delimited text a batch of rows at a time, never holding more than its numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from jaxclust._checks import warn
from jaxclust._draws.finding.codes import Codes, narrow
from jaxclust._draws.finding.headings import key_column
from jaxclust._draws.finding.sheet import Reading, Sheet, floats
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Cell, sniff
from jaxclust._io.layout import find_layout
from jaxclust._io.lines import Line, Lines
from jaxclust._io.source import MEMORY_FIX, Source
from jaxclust._memory import allowance, require

BATCH = 2**18
"""Characters parsed at a time."""

_SKIP = "`skip_incomplete=True` (--skip-incomplete)"
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_ROW_BYTES = 80
_LINE_BYTES = 30
"""What a row's line number and first cell take; and, for each character, a line that is split."""


@dataclass(frozen=True)
class Batch:
    """Rows without their first cells: numbers, with gaps masked or NaN, or `distinct[cells]`."""

    cells: np.ndarray
    distinct: list[Cell] | None = None


class Rows:
    """A 2-D array that grows in place, and widens its type when a row needs it."""

    def __init__(self, width: int, dtype: type, memory_limit: float | None) -> None:
        self.array: np.ndarray = np.zeros((0, width), dtype)
        self._limit = allowance(memory_limit)

    def add(self, block: np.ndarray) -> None:
        """Append `block`, which lacks the first column."""
        m, width = self.array.shape
        dtype, end = np.promote_types(self.array.dtype, block.dtype), m + len(block)
        size = end * (width * dtype.itemsize + _ROW_BYTES)
        require(size, self._limit, f"reading its first {end:,} rows", MEMORY_FIX)
        self.array = self.array.astype(dtype, copy=False)
        self.array.resize((end, width), refcheck=False)
        self.array[m:, 1:] = block


class Text:
    """A text table. `batches` reads it, and fills `leads`, `numbers` and `starts`.

    Attributes:
        leads: The first cell of each row, as written, since it may be a name such as 007.
        numbers: The line of each row.
        starts: The rows above which the header is repeated.
    """

    def __init__(self, source: Source, reading: Reading, measured: bool = False) -> None:
        self._lines, self._reading = Lines(source), reading
        self.leads: list[str] = []
        self.numbers: list[int] = []
        self.starts: list[int] = []
        records = iter(self._lines)
        head = _take(records, 60, 2**21, least=8)
        if not head:
            self._check_whole()
            raise ValueError("holds only comments and empty rows.")
        source.reserve(_LINE_BYTES * max(len(line.text) for line in head), "its longest line")
        self.dialect = sniff([line.text for line in head], reading.delimiter, reading.decimal)
        self.layout = find_layout(head, self._lines.comment, self.dialect, reading, measured)
        self._records = chain(head[self.layout.n_above :], records)
        self._key, self._keys = key_column(self.layout.header), list[str]()
        self._previous: Line | None = None

    def batches(self) -> Iterator[Batch]:
        held = _take(self._records, BATCH, BATCH)
        while held:
            following = _take(self._records, BATCH, BATCH)
            if not following:
                held = self._without_cut_line(held)
            self._previous = held[-1] if held else None
            if batch := self._parse(held):
                yield batch
            held = following
        self._check_whole()
        if self._lines.n_comments:
            self._reading.notes.append(f"skipped {self._lines.n_comments:,} comment line(s)")
        if not self.numbers:
            raise ValueError(
                "has a header but no rows. If that line is data, pass `header=False` (--no-header)."
            )

    def _check_whole(self) -> None:
        if self._lines.cut and not (self._reading.skip_incomplete and self.numbers):
            raise ValueError(
                "the compressed data stop short, as when a sampler is killed while writing. Pass "
                f"{_SKIP} to read the whole lines before that."
            )
        if self._lines.cut:
            self._reading.notes.append("the compressed data stop short")

    def _cells(self, line: Line) -> list[str]:
        return self.dialect.split(line.text[self.layout.margin :])

    def _without_cut_line(self, lines: list[Line]) -> list[Line]:
        last, width = lines[-1], self.layout.width
        before = lines[-2] if len(lines) > 1 else self._previous
        if before is None:
            return lines
        cells, above = self._cells(last), self._cells(before)
        open_ended = last.number == self._lines.unfinished
        if len(cells) < width:
            fault = f"has {len(cells) - (not cells[-1]):,} of {width:,} cells"
        elif (
            open_ended
            and not cells[width - 1]
            and self._reading.missing is None
            and not self._reading.measured
            and above[-1]
        ):
            fault = f"has {width - 1:,} of {width:,} cells"
        else:
            end, whole = cells[width - 1], above[min(width, len(above)) - 1]
            if not (open_ended and end and whole.startswith(end) and whole != end):
                return lines
            fault = f"ends in {end} with no line break, where the line above ends in {whole}"
            if not self._reading.skip_incomplete:
                warn(f"The last line, {last.number}, {fault}. If it was cut short, pass {_SKIP}.")
                return lines
        if not self._reading.skip_incomplete:
            raise ValueError(
                f"the last line, line {last.number}, {fault}. If the sampler was stopped while "
                f"writing it, pass {_SKIP} to leave it out."
            )
        self._reading.notes.append(f"skipped line {last.number}, which {fault}")
        return lines[:-1]

    def _parse(self, lines: list[Line]) -> Batch | None:
        layout, kept, rests = self.layout, [], []
        ours = (layout.header_text or "").startswith("item,cluster")
        for line in lines:
            if self._is_header(line):
                self.starts.append(len(self.numbers))
                continue
            if line.text[: layout.margin].strip(self.dialect.delimiter):
                raise ValueError(
                    f"line {line.number} starts in a column that is empty above it. Give every "
                    "row the same columns, under a header."
                )
            lead, rest = self.dialect.split_first(line.text[layout.margin :])
            if ours and not line.text.startswith('"'):  # spaces around a name are part of it
                lead = line.text.partition(",")[0]
            self.leads.append(lead)
            if self._key:
                self._keys += self._cells(line)[self._key : self._key + 1]
            self.numbers.append(line.number)
            kept.append(line)
            rests.append(rest)
        if not kept:
            return None
        return self._as_numbers(rests) or self._as_cells(kept)

    def _is_header(self, line: Line) -> bool:
        """Whether `line` repeats a header of words. One of numbers could as well be a draw."""
        return line.text == self.layout.header_text and any(map(str.isalpha, line.text))

    def _as_numbers(self, rests: list[str]) -> Batch | None:
        """The quick way, for rows of plain numbers and gaps."""
        mark, n = self.dialect.delimiter, self.layout.width - 1
        if not all(map(str.strip, rests)):
            return None
        if self.dialect.decimal == ",":
            if mark == "," or any("." in rest for rest in rests):
                return None
            rests = [rest.replace(",", ".") for rest in rests]
        rests = [_trimmed(rest, mark, n) for rest in rests]
        signed = any("-" in rest for rest in rests)
        # Integers parse several times faster, and -1 can stand for a gap if no number has a sign.
        cells = _load(rests if signed else _filled(rests, mark, "-1"), mark, np.int64)
        if cells is not None and not signed and cells.min() < 0:
            cells = np.ma.masked_less(cells, 0, copy=False)
        if cells is None:
            cells = _load(_filled(rests, mark, "nan"), mark, np.float64)
            if cells is None or (np.abs(cells) >= 2**53).any():
                return None
        return Batch(cells) if cells.shape == (len(rests), n) else None

    def _as_cells(self, lines: list[Line]) -> Batch:
        width, known, distinct = self.layout.width, dict[str, int](), list[Cell]()
        cells = np.empty((len(lines), width - 1), np.int32)
        for row, line in enumerate(lines):
            texts = self._cells(line)
            if len(texts) < width or any(texts[width:]):
                found = max(i for i, text in enumerate(texts, 1) if text or i <= width)
                raise ValueError(
                    f"line {line.number} has {found:,} cells, but the other rows have {width:,}. "
                    "Give every row one cell for each column."
                )
            for text in dict.fromkeys(texts := texts[1:width]):
                if text not in known:
                    known[text] = len(distinct)
                    distinct.append(self.value(text, line.number))
            cells[row] = [*map(known.__getitem__, texts)]
        return Batch(cells, distinct)

    def value(self, text: str, number: int) -> Cell:
        try:
            return self.dialect.cell(text)
        except ValueError as error:
            raise ValueError(f"on line {number}, {error}") from None

    def lead_values(self) -> list[Cell]:
        lines = dict(zip(self.leads, self.numbers, strict=True))
        known = {text: self.value(text, number) for text, number in lines.items()}
        return [known[text] for text in self.leads]

    def sheet(self, values: np.ndarray, codes: Codes | None, named: bool = False) -> Sheet:
        """The rows that were read. The first column is the row names if `named` or plainly so."""
        leads, lines = [*map(unprotect, self.leads)], np.array(self.numbers)
        header, starts = self.layout.header, tuple(self.starts)
        texts = {self._key or 0: [*map(unprotect, self._keys)], 0: leads}
        sheet = Sheet(values, codes, header, lines=lines, texts=texts, starts=starts)
        if not (named or self.layout.row_names):
            return sheet
        if leads[-1].lower() in _TOTALS:
            warn(f"Line {lines[-1]} is named {leads[-1]!r}. If it sums up the others, delete it.")
        return sheet.keyed_by(0)


def _trimmed(row: str, mark: str, n: int) -> str:
    """`row` without the empty cells that follow its first `n`."""
    row = row.rstrip(" ")
    return row.removesuffix(mark * (row.count(mark) + 1 - n)) if row.endswith(mark) else row


def _filled(rows: list[str], mark: str, filler: str) -> list[str]:
    """`rows` with `filler` in each cell that is NA or empty."""
    text = mark + f"{mark}\n{mark}".join(rows) + mark
    gaps = ["NA"] * ("N" in text) + [""] * (mark != SPACES and 2 * mark in text)
    for gap in 2 * gaps:  # twice, since neighbours share a mark
        text = text.replace(mark + gap + mark, mark + filler + mark)
    return text[1:-1].split(f"{mark}\n{mark}") if gaps else rows


def _load(rows: list[str], mark: str, dtype: type) -> np.ndarray | None:
    if not all(rows):
        return None
    try:
        delimiter = None if mark == SPACES else mark
        return np.loadtxt(rows, dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=2)
    except (ValueError, OverflowError):
        return None


def _take(records: Iterator[Line], most: int, characters: int, least: int = 1) -> list[Line]:
    lines = []
    for line in records:
        lines.append(line)
        characters -= len(line.text) + 8
        if len(lines) >= most or (characters <= 0 and len(lines) >= least):
            break
    return lines


def read_text(source: Source, reading: Reading) -> Sheet:
    """A table of labels, with whatever else stands beside them."""
    text, codes = Text(source, reading, reading.measured), Codes()
    numbers = Rows(text.layout.width, np.float64, reading.memory_limit)
    rows = Rows(text.layout.width, np.int8, reading.memory_limit)
    for batch in text.batches():
        if reading.measured and batch.distinct is None:
            numbers.add(np.ma.filled(batch.cells.astype(float), np.nan))
        elif reading.measured:
            numbers.add(floats(np.array(batch.distinct, object))[batch.cells])
        if batch.distinct is None:
            rows.add(codes.encode(batch.cells))
        else:
            rows.add(narrow(np.array([*map(codes.code, batch.distinct)], np.int64))[batch.cells])
    sheet = text.sheet(rows.array, codes)
    if sheet.key is None:
        first = narrow(np.array([*map(codes.code, text.lead_values())], np.int64))
        values = rows.array.astype(np.promote_types(rows.array.dtype, first.dtype), copy=False)
        values[:, 0] = first
        sheet = replace(sheet, values=values)
        if reading.measured:
            numbers.array[:, 0] = floats(np.array(text.lead_values(), object))
    return replace(sheet, exact=numbers.array.T) if reading.measured else sheet
