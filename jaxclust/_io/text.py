"""Read delimited text a batch of rows at a time, never holding more than its numbers."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from jaxclust._io import headings
from jaxclust._io.cells import unprotect
from jaxclust._io.codes import Codes, narrow
from jaxclust._io.dialect import SPACES, Dialect
from jaxclust._io.layout import TextTable
from jaxclust._io.lines import Line
from jaxclust._io.margins import names_rows
from jaxclust._io.readers.stan import without_warmup
from jaxclust._io.sheet import Reading, Sheet, floats, spelled
from jaxclust._io.source import Source
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place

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
    table = TextTable(source, reading)
    cells = (_Measurements if reading.measured else _Labels)(table, reading)
    for batch in table.batches(BATCH):
        cells.add(batch)
        source.reserve(cells.n_bytes(), f"its first {len(cells.values):,} rows")
    if not len(cells.values):
        raise InputError(
            "empty",
            "has a header but no rows. If that line is data, pass ",
            Option("header", False),
            ".",
        )
    return cells.sheet(table.key if reading.row_names is None else None)


class _Parser(ABC):
    """The rows of a `TextTable` so far.

    Attributes:
        texts: Columns that are kept as written until the end. They may be names, such as 007, or
            labels, such as 5,10; and a few words would slow the parsing of all the numbers.
    """

    def __init__(self, table: TextTable, reading: Reading) -> None:
        self._table, self._reading, self.lines = table, reading, list[int]()
        self.values: np.ndarray = np.zeros((0, table.width), np.int8)
        wordy = [c for row in table.sample[:1] for c, x in enumerate(row) if isinstance(x, str)]
        kept = [0, table.key or headings.key_column(table.header) or 0, *wordy * (len(wordy) < 10)]
        self.texts = {column: list[str]() for column in kept}

    def n_bytes(self) -> int:
        return self.values.nbytes + _TEXT_BYTES * len(self.texts) * len(self.lines)

    def add(self, lines: list[Line]) -> None:
        rows = self._set_aside([line.text for line in lines])
        self.lines += [line.number for line in lines]
        numbers = _as_numbers(rows, self._table.dialect, self._table.width)
        self.values = _grown(self.values, self._block(lines, rows, numbers))

    @abstractmethod
    def _block(self, lines: list[Line], rows: list[str], numbers: np.ndarray | None) -> np.ndarray:
        """The values of some `lines`, whose `rows` gave `numbers` if they hold nothing else."""

    @abstractmethod
    def sheet(self, key: int | None) -> Sheet:
        """All the rows. The file's form may show that the column `key` names them."""

    def _sheet(self, **details: Any) -> Sheet:
        texts = {column: [*map(unprotect, written)] for column, written in self.texts.items()}
        details |= {"columns": self._table.header, "lines": np.array(self.lines), "texts": texts}
        return Sheet(self.values, **details)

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
            raise InputError(
                "row_width",
                f"line {line.number} has {found:,} cells, but the other rows have {width:,}. Give "
                "every row one cell for each column.",
                place=Place(line=line.number),
            )
        for column in self.texts:
            cells[column] = "0"
        return cells[:width]


class _Labels(_Parser):
    """The cells as `Codes`, most of which take one byte."""

    def __init__(self, table: TextTable, reading: Reading) -> None:
        super().__init__(table, reading)
        self._codes, self._clusterings = Codes(), _clusterings(table, reading)
        self._code = lru_cache(2**16)(lambda text: self._codes.code(table.dialect.cell(text)))
        self.texts |= {column: [] for column in self._clusterings}

    def _block(self, lines: list[Line], rows: list[str], numbers: np.ndarray | None) -> np.ndarray:
        if numbers is not None:
            return self._codes.encode(numbers)
        return narrow(np.array([[*map(self._code, self._split(line))] for line in lines]))

    def sheet(self, key: int | None) -> Sheet:
        table = self._table
        if key is None and table.width > 1:
            first = [*map(table.dialect.cell, self.texts[0][:_NAMES])]
            key = 0 if names_rows(table.header, first, table.sample, self._reading) else None
        for column in self.texts.keys() - {key}:  # names would widen the type of every label
            written = self.texts[column]
            known = {text: table.dialect.cell(text) for text in dict.fromkeys(written)}
            if column in self._clusterings and _are_subclusters(written):
                known |= {text: text for text in known if _SUBCLUSTER.fullmatch(text)}
            coded = narrow(np.array([self._codes.code(known[text]) for text in written]))
            self.values = self.values.astype(np.result_type(self.values, coded), copy=False)
            self.values[:, column] = coded
        sheet = self._sheet(codes=self._codes, starts=tuple(table.starts))
        sheet = without_warmup(sheet, table.comments, self._reading)
        return sheet if key is None else sheet.keyed_by(key)


class _Measurements(_Parser):
    """The cells as floats, with NaN for a gap or a word. A column with a word is in `texts` too."""

    def __init__(self, table: TextTable, reading: Reading) -> None:
        super().__init__(table, reading)
        self._cell = lru_cache(2**16)(table.dialect.cell)
        self._thousands = None if table.dialect.decimal else 0
        """While every point so far may mark thousands, how many have 000 after them."""

    def _block(self, lines: list[Line], rows: list[str], numbers: np.ndarray | None) -> np.ndarray:
        if self._thousands is not None:
            sure = _SURE_POINT.search("\n".join(rows or [line.text for line in lines]))
            zeros = sum(line.text.count(".000") for line in lines)
            self._thousands = None if sure else self._thousands + zeros
        if numbers is not None:
            return floats(numbers)
        columns = []
        for column, written in enumerate(zip(*map(self._split, lines), strict=True)):
            columns.append(floats(cells := [*map(self._cell, written)]))
            if str in map(type, cells):
                self.texts[column] = [*map(spelled, self.values[:, column].tolist()), *written]
        return np.stack(columns, axis=1)

    def sheet(self, key: int | None) -> Sheet:
        table = self._table
        for column in self.texts.keys() - {key}:
            aside = self.values[:, column] == 0  # which stood in for what was set aside
            cells = [*map(self._cell, compress(self.texts[column], aside))]
            self.values[aside, column] = floats(cells)
        self._warn_of_thousands()
        sheet = self._sheet(decimal=table.dialect.decimal)
        about = table.format.annotations if table.format else []
        sheet = replace(sheet, annotations=[*map(sheet.title, about)])
        return sheet if key is None else sheet.keyed_by(key)

    def _warn_of_thousands(self) -> None:
        """Where 1.492 stands beside 822, and no number shows that the point is a decimal one."""
        if self._thousands is None:
            return
        values = self.values
        with np.errstate(invalid="ignore"):
            pointed, whole = values % 1 > 0, (values % 1 == 0) & (abs(values) < 1000)
        beside = pointed.any(axis=0)
        beside[1:] |= self._table.dialect.delimiter == ";"  # the first may number the rows
        if pointed.any() and whole[:, beside].sum() > self._thousands:
            warn(
                InputWarning(
                    "thousands",
                    f"{values[pointed][0]:.3f} was read as a fraction, but every point in the "
                    "file may mark thousands. Pass ",
                    Option("decimal", ","),
                    " if so, or ",
                    Option("decimal", "."),
                    " if not.",
                )
            )


def _clusterings(table: TextTable, reading: Reading) -> list[int]:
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
