"""Read delimited text a batch of rows at a time, never holding more than its numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxclust._io import headings
from jaxclust._io.cells import unprotect
from jaxclust._io.codes import Codes, narrow
from jaxclust._io.dialect import SPACES, Dialect
from jaxclust._io.layout import Table
from jaxclust._io.lines import Line
from jaxclust._io.margins import names_rows
from jaxclust._io.readers.stan import without_warmup
from jaxclust._io.sheet import Reading, Sheet, floats
from jaxclust._io.source import Source
from jaxclust._io.wording import advice
from jaxclust._runtime.checks import warn

BATCH = 2**18
"""Characters parsed at a time."""

_NAMES = 5000
"""Enough of a first column to tell names from categories."""
_TEXT_BYTES = 80
"""What a cell takes that is kept as text."""
_SURE_POINT = re.compile(r"(?<!\d)0?\.\d|\d{4}\.\d|\d\.(?!\d{3}(?![\deE]))\d")
"""A decimal point that cannot mark thousands."""
_SUBCLUSTER = re.compile(r"\d+([.,]\d+)+")


def read_text(source: Source, reading: Reading) -> Sheet:
    """A table of labels, with whatever else stands beside them; or one of measurements."""
    table = Table(source, reading)
    cells = _Cells(table, reading)
    for batch in table.batches(BATCH):
        cells.add(batch)
        source.reserve(cells.n_bytes(), f"its first {len(cells.values):,} rows")
    if not len(cells.values):
        fix = advice("header", False)
        raise ValueError(f"has a header but no rows. If that line is data, pass {fix}.")
    key = table.key if reading.row_names is None else None
    if key is None and table.width > 1:
        first = [*map(table.dialect.cell, cells.texts[0][:_NAMES])]
        key = 0 if names_rows(table.header, first, table.sample, reading) else None
    cells.code_texts(key)
    texts = {column: [*map(unprotect, written)] for column, written in cells.texts.items()}
    lines, starts = np.array(cells.lines), tuple(table.starts)
    sheet = Sheet(cells.values, cells.codes, table.header, lines=lines, texts=texts, starts=starts)
    if reading.measured:
        cells.warn_of_thousands(key)
        about = table.format.annotations if table.format else []
        sheet = replace(sheet, exact=cells.exact.T, annotations=[*map(sheet.title, about)])
    else:
        sheet = without_warmup(sheet, table.comments, reading)
    return sheet if key is None else sheet.keyed_by(key)


class _Cells:
    """The rows of a `Table` so far: coded in `values`, and if measurements, also `exact`.

    Attributes:
        texts: Columns that are kept as written until the end. They may be names, such as 007, or
            labels, such as 5,10; and a few words would slow the parsing of all the numbers.
        thousands: While every point so far may mark thousands, how many have 000 after them.
    """

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading, self.codes, self.lines = table, reading, Codes(), list[int]()
        self._code = lru_cache(2**16)(lambda text: self.codes.code(table.dialect.cell(text)))
        self.values, self.exact = np.zeros((0, table.width), np.int8), np.zeros((0, table.width))
        self.thousands = 0 if reading.measured and not table.dialect.decimal else None
        wordy = [c for row in table.sample[:1] for c, x in enumerate(row) if isinstance(x, str)]
        kept = [0, table.key or headings.key_column(table.header) or 0, *wordy * (len(wordy) < 10)]
        self._clusterings = _clusterings(table, reading)
        self.texts = {column: list[str]() for column in kept + self._clusterings}

    def n_bytes(self) -> int:
        texts = _TEXT_BYTES * len(self.texts) * len(self.lines)
        return self.values.nbytes + self.exact.nbytes + texts

    def add(self, lines: list[Line]) -> None:
        dialect, measured = self._table.dialect, self._reading.measured
        rows = self._set_aside([line.text for line in lines])
        self.lines += [line.number for line in lines]
        if (numbers := _as_numbers(rows, dialect, self._table.width)) is not None:
            coded = self.codes.encode(numbers)
        else:
            split = [*map(self._split, lines)]
            coded = narrow(np.array([[*map(self._code, row)] for row in split]))
            numbers = np.array([floats([*map(dialect.cell, row)]) for row in split if measured])
        self.values = _grown(self.values, coded)
        self.exact = _grown(self.exact, floats(numbers)) if measured else self.exact
        if self.thousands is not None:
            sure = _SURE_POINT.search("\n".join(rows or [line.text for line in lines]))
            zeros = sum(line.text.count(".000") for line in lines)
            self.thousands = None if sure else self.thousands + zeros

    def _set_aside(self, lines: list[str]) -> list[str]:
        """Add to `texts`, and return the rows unquoted, with 0 there; or none if that fails."""
        dialect, last = self._table.dialect, max(self.texts)
        mark, rests = dialect.delimiter, [""] * len(lines)
        if mark == SPACES:
            lines = [text.replace("\t", " ").lstrip() for text in lines]
        if not last:  # then what follows the last quote needs no splitting, which is far quicker
            ends = [t.find(mark, max(t.rfind('"'), t.rfind("]"), 0)) % (len(t) + 1) for t in lines]
            rests = [text[end:] for text, end in zip(lines, ends, strict=True)]
            lines = [text[:end] for text, end in zip(lines, ends, strict=True)]
        rows = dialect.split(lines)
        if short := min(map(len, rows)) <= last:
            rows = [row + [""] * last for row in rows]
        for row, text in zip(rows, lines, strict=True) if self._table.ours else ():
            if text[:1] != '"':  # spaces around a name are part of it
                row[0] = text.partition(mark)[0]
        for column, written in self.texts.items():
            written += [row[column] for row in rows]
            for row in rows:
                row[column] = "0"
        starts = [*map(mark.join, rows)]
        if short or "".join(starts).count(mark) > sum(map(len, rows)) - len(rows):
            return []  # or a quoted cell holds the delimiter
        return [*map(str.__add__, starts, rests)]

    def _split(self, line: Line) -> list[str]:
        """The slow way, for any row."""
        cells, width = self._table.split(line.text), self._table.width
        if len(cells) < width or any(cells[width:]):
            found = max(i for i, text in enumerate(cells, 1) if text or i <= width)
            raise ValueError(
                f"line {line.number} has {found:,} cells, but the other rows have {width:,}. "
                "Give every row one cell for each column."
            )
        for column in self.texts:
            cells[column] = "0"
        return cells[:width]

    def code_texts(self, key: int | None) -> None:
        """Fill in those columns. Coding the names in `key` would widen the type of every label."""
        for column, written in ((c, written) for c, written in self.texts.items() if c != key):
            known = {text: self._table.dialect.cell(text) for text in dict.fromkeys(written)}
            if column in self._clusterings and _are_subclusters(written):
                known |= {text: text for text in known if _SUBCLUSTER.fullmatch(text)}
            cells = [*map(known.__getitem__, written)]
            if self._reading.measured:
                self.exact[:, column] = floats(cells)
            coded = narrow(np.array([*map(self.codes.code, cells)]))
            self.values = self.values.astype(np.result_type(self.values, coded), copy=False)
            self.values[:, column] = coded

    def warn_of_thousands(self, key: int | None) -> None:
        """Where 1.492 stands beside 822, and no number shows that the point is a decimal one."""
        if self.thousands is None:
            return
        values = self.exact if key is None else np.delete(self.exact, key, axis=1)
        with np.errstate(invalid="ignore"):
            pointed, whole = values % 1 > 0, (values % 1 == 0) & (abs(values) < 1000)
        beside = whole if self._table.dialect.delimiter == ";" else whole[:, pointed.any(axis=0)]
        if pointed.any() and beside.sum() > self.thousands:
            warn(
                f"{values[pointed][0]:.3f} was read as a fraction, but every point in the file "
                f"may mark thousands. Pass {advice('decimal', ',')} if so, or "
                f"{advice('decimal', '.')} if not."
            )


def _clusterings(table: Table, reading: Reading) -> list[int]:
    """The columns that may each be a clustering of the rows, with labels such as 5,10."""
    if not reading.text_labels or table.width <= 2:
        return [table.width - 1] * reading.text_labels
    prefix, names = reading.variable or "\n", enumerate(table.header or ())
    return [c for c, name in names if name.startswith(prefix) or headings.is_clustering(name)]


def _are_subclusters(texts: list[str]) -> bool:
    """Whether `texts` are labels such as 5,1 and 5,10, which are no fractions and differ."""
    counts = Counter(texts)
    found = [text for text in counts if _SUBCLUSTER.fullmatch(text)]
    if all(text.endswith((".0", ",00")) for text in found):
        return False
    shared = 2 * len(found) <= sum(counts[text] for text in found)
    return shared or (all("," in text for text in found) and 2 * len(counts) <= len(texts) + 2)


def _as_numbers(rows: Sequence[str], dialect: Dialect, width: int) -> np.ndarray | None:
    """The quick way, for rows of plain numbers and gaps. A gap is masked or NaN."""
    mark, text = dialect.delimiter, "\n".join(rows)
    if not rows or (dialect.decimal == "," and (mark == "," or "." in text)):
        return None
    if rows[0].endswith(mark):  # a spreadsheet pads its rows alike
        text = (text + "\n").replace(mark * (rows[0].count(mark) + 1 - width) + "\n", "\n")[:-1]
    text = text.replace(",", ".") if dialect.decimal == "," else text
    # Integers parse several times faster, and -1 can stand for a gap if no number has a sign.
    signed = "-" in text
    for dtype, gap in (np.int64, "NA" if signed else "-1"), (np.float64, "nan"):
        try:
            cells = np.loadtxt(
                _filled(text, mark, gap), dtype, None, mark.strip(" ") or None, ndmin=2
            )
        except (ValueError, OverflowError):
            continue
        if cells.shape != (len(rows), width) or (gap == "nan" and (np.abs(cells) >= 2**53).any()):
            return None
        return np.ma.masked_less(cells, 0, copy=False) if gap == "-1" and cells.min() < 0 else cells
    return None


def _filled(text: str, mark: str, filler: str) -> list[str]:
    """The rows of `text`, with `filler` in each cell that is NA or empty."""
    blank = mark != SPACES and 2 * mark in (text + mark).replace("\n", mark)
    if not (gaps := ["NA"] * ("N" in text) + [""] * blank):
        return text.split("\n")
    text = (text + "\n").replace("\n", mark + "\n")
    for gap in 2 * gaps:  # twice, since neighbours share a mark
        text = text.replace(mark + gap + mark, mark + filler + mark)
    return text.split(mark + "\n")[:-1]


def _grown(array: np.ndarray, block: np.ndarray) -> np.ndarray:
    """`array` with `block` appended; in place, unless that needs a wider type."""
    array = array.astype(np.promote_types(array.dtype, block.dtype), copy=False)
    array.resize((len(array) + len(block), array.shape[1]), refcheck=False)
    array[-len(block) :] = block
    return array
