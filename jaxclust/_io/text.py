"""Read delimited text a batch of rows at a time, never holding more than its numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxclust._checks import warn
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.codes import Codes, narrow
from jaxclust._draws.finding.margins import names_rows
from jaxclust._draws.finding.sheet import Reading, Sheet, floats
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Cell
from jaxclust._io.layout import SKIP, Table
from jaxclust._io.lines import Line
from jaxclust._io.source import MEMORY_FIX, Source
from jaxclust._io.stan import without_warmup
from jaxclust._memory import allowance, require

BATCH = 2**18
"""Characters parsed at a time."""

_ROW_BYTES = 80
"""What a row's line number and first cell take."""
_SURE_POINT = re.compile(r"(?<!\d)0?\.\d|\d{4}\.\d|\d\.(?!\d{3}(?![\deE]))\d")
"""A decimal point that cannot mark thousands."""
_SUBCLUSTER = re.compile(r"\d+([.,]\d+)+")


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


class _Parser:
    """Turns the rows of a `Table` into batches of values.

    Attributes:
        texts: The first column as written, since it may be a name such as 007; and likewise any
            other that may be names, or labels such as 5,10.
        numbers: The line of each row.
        thousands: While every point so far may mark thousands, how many have 000 after them.
    """

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading, self.dialect = table, reading, table.dialect
        key = table.format.key if table.format else headings.key_column(table.header)
        self.texts = {
            column: list[str]() for column in (0, key or 0, *_clusterings(table, reading))
        }
        self.numbers: list[int] = []
        self.thousands = 0 if reading.measured and not self.dialect.decimal else None

    def batches(self) -> Iterator[Batch]:
        rows, before = iter(self._table), list[Line]()
        held = _take(rows)
        while held:
            if not (following := _take(rows)) and len(last := before + held[-2:]) > 1:
                held = held[: len(held) - self._is_cut(*last[-2:])]
            if held:
                yield self._parse(held)
            before, held = held[-1:], following
        if not self.numbers:
            raise ValueError(
                "has a header but no rows. If that line is data, pass `header=False` (--no-header)."
            )

    def _is_cut(self, before: Line, last: Line) -> bool:
        """Whether to leave out the `last` line, as cut short."""
        reading, width = self._reading, self._table.width
        cells, above = self._table.cells(last), self._table.cells(before)
        takes_gaps = reading.measured or reading.missing is not None
        if len(cells) < width:
            fault = f"has {len(cells) - (not cells[-1]):,} of {width:,} cells"
        elif not last.end and not cells[width - 1] and not takes_gaps and above[-1]:
            fault = f"has {width - 1:,} of {width:,} cells"
        else:
            end, whole = cells[width - 1], above[min(width, len(above)) - 1]
            if last.end or not (end and whole.startswith(end) and whole != end):
                return False
            fault = f"ends in {end} with no line break, where the line above ends in {whole}"
            if not reading.skip_incomplete:
                warn(f"The last line, {last.number}, {fault}. If it was cut short, pass {SKIP}.")
                return False
        if not reading.skip_incomplete:
            raise ValueError(
                f"the last line, line {last.number}, {fault}. If the program was stopped while "
                f"writing it, pass {SKIP} to leave it out."
            )
        reading.notes.append(f"skipped line {last.number}, which {fault}")
        return True

    def _parse(self, lines: list[Line]) -> Batch:
        table, rests = self._table, []
        for line in lines:
            if line.text[: table.margin].strip(self.dialect.delimiter):
                raise ValueError(
                    f"line {line.number} starts in a column that is empty above it. Give every "
                    "row the same columns, under a header."
                )
            lead, rest = self.dialect.split_first(line.text[table.margin :])
            if table.ours and not line.text.startswith('"'):  # spaces around a name are part of it
                lead = line.text.partition(self.dialect.delimiter)[0]
            cells = table.cells(line) if len(self.texts) > 1 else []
            for column, texts in self.texts.items():
                texts.append("".join(cells[column : column + 1]) if column else lead)
            self.numbers.append(line.number)
            rests.append(rest)
        if self.thousands is not None and _SURE_POINT.search("\n".join(rests)):
            self.thousands = None
        elif self.thousands is not None:
            self.thousands += sum(line.text.count(".000") for line in lines)
        return self._as_numbers(rests) or self._as_cells(lines)

    def _as_numbers(self, rests: list[str]) -> Batch | None:
        """The quick way, for rows of plain numbers and gaps."""
        mark, n = self.dialect.delimiter, self._table.width - 1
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
        width, known, distinct = self._table.width, dict[str, int](), list[Cell]()
        cells = np.empty((len(lines), width - 1), np.int32)
        for row, line in enumerate(lines):
            texts = self._table.cells(line)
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

    def first_column(self) -> list[Cell]:
        lines = dict(zip(self.texts[0], self.numbers, strict=True))
        known = {text: self.value(text, number) for text, number in lines.items()}
        return [known[text] for text in self.texts[0]]


def _clusterings(table: Table, reading: Reading) -> list[int]:
    """The columns that may each be a clustering of the rows, with text for labels."""
    if not reading.text_labels or table.width <= 2:
        return [table.width - 1] * reading.text_labels
    prefix = reading.variable or "\n"
    names = enumerate(table.header or ())
    return [c for c, name in names if name.startswith(prefix) or headings.is_clustering(name)]


def _are_subclusters(texts: list[str]) -> bool:
    """Whether `texts` are labels such as 5,1 and 5,10, which are no fractions and differ."""
    counts = Counter(texts)
    found = [text for text in counts if _SUBCLUSTER.fullmatch(text)]
    if all(text.endswith((".0", ",00")) for text in found):
        return False
    shared = 2 * len(found) <= sum(counts[text] for text in found)
    return shared or (all("," in text for text in found) and 2 * len(counts) <= len(texts) + 2)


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
        return np.loadtxt(rows, dtype, comments=None, delimiter=delimiter, ndmin=2)
    except (ValueError, OverflowError):
        return None


def _take(rows: Iterator[Line]) -> list[Line]:
    lines, size = [], 0
    for line in rows:
        lines.append(line)
        if (size := size + len(line.text) + 8) >= BATCH:
            break
    return lines


def read_text(source: Source, reading: Reading) -> Sheet:
    """A table of labels, with whatever else stands beside them; or one of measurements."""
    table, codes = Table(source, reading), Codes()
    parser = _Parser(table, reading)
    rows, exact = (Rows(table.width, t, reading.memory_limit) for t in (np.int8, np.float64))

    def coded(cells: list) -> np.ndarray:
        return narrow(np.array([*map(codes.code, cells)], np.int64))

    for batch in parser.batches():
        cells, distinct = batch.cells, batch.distinct
        rows.add(codes.encode(cells) if distinct is None else coded(distinct)[cells])
        if reading.measured:
            exact.add(floats(cells) if distinct is None else floats(distinct)[cells])
    first, values, key = parser.first_column(), rows.array, 0
    others = [[*map(codes.value, row)] for row in values[:20, 1:2000].tolist()]
    if table.format and reading.row_names is None:
        named, key = True, table.format.key
    else:
        named = table.named and reading.row_names is None
        named |= table.width > 1 and names_rows(table.header, first, others, reading)
    anew = {} if named and not key else {0: first}
    for column in _clusterings(table, reading):
        if _are_subclusters(raw := parser.texts[column]):
            anew[column] = [t if _SUBCLUSTER.fullmatch(t) else table.dialect.cell(t) for t in raw]
    for column, new in ((column, coded(cells)) for column, cells in anew.items()):
        values = values.astype(np.promote_types(values.dtype, new.dtype), copy=False)
        values[:, column] = new
    texts = {column: [*map(unprotect, cells)] for column, cells in parser.texts.items()}
    lines, starts = np.array(parser.numbers), tuple(table.starts)
    sheet = Sheet(values, codes, table.header, lines=lines, texts=texts, starts=starts)
    if reading.measured:
        exact.array[:, 0] = np.nan if named and not key else floats(first)
        _warn_of_thousands(exact.array, parser.thousands, table.dialect.delimiter)
        about = table.format.annotations if table.format else []
        sheet = replace(sheet, exact=exact.array.T, annotations=[*map(sheet.title, about)])
    else:
        sheet = without_warmup(sheet, table.comments, reading)
    return sheet.keyed_by(key) if named else sheet


def _warn_of_thousands(values: np.ndarray, round_thousands: int | None, delimiter: str) -> None:
    """Where 1.492 stands beside 822, and no number shows that the point is a decimal one."""
    if round_thousands is None:
        return
    with np.errstate(invalid="ignore"):
        pointed, whole = values % 1 > 0, (values % 1 == 0) & (abs(values) < 1000)
    beside = whole if delimiter == ";" else whole[:, pointed.any(axis=0)]
    if pointed.any() and beside.sum() > round_thousands:
        warn(
            f"{values[pointed][0]:.3f} was read as a fraction, but every point in the file may "
            "mark thousands. Pass `decimal=','` (--decimal ,) if so, or `decimal='.'` "
            "(--decimal .) if not."
        )
