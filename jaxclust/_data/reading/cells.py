"""Values as people type them: numbers with a unit, and words in any case."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._io.arrays import is_gap_value
from jaxclust._io.dialect import Dialect, amount, find_decimal, is_gap
from jaxclust._io.item_names import canonical
from jaxclust._io.sheet import Columns, Reading, Sheet, floats, spelled
from jaxclust._runtime.errors import InputError

_FEW = 12
"""So many distinct cells are categories, if they are not all numbers in one unit."""
_MOST_CODES = 100
"""Whole numbers that a data frame holds as text are categories, up to so many."""
_SAMPLE = 200
_GENOTYPE = re.compile(r"((.)\2)+")


@dataclass(frozen=True)
class TableCells:
    """The cells of a table of measurements.

    Attributes:
        sheet: Its names, and its values as floats, with NaN for a gap or a word.
        words: For each column that has any, its words, with "" for a gap or a number.
    """

    sheet: Sheet
    words: dict[int, np.ndarray]

    @classmethod
    def of(cls, sheet: Sheet) -> "TableCells":
        if sheet.lines is None:
            sheet = _with_floats(sheet)
        words = {}
        for column in range(sheet.values.shape[1]) if sheet.texts else ():
            if texts := sheet.texts.get(int(sheet.number(column)) - 1):
                found = np.array(texts, object)
                found[~np.isnan(sheet.values[:, column])] = ""
                if sheet.lines is not None:  # in a data frame, NA is a word
                    found[[*map(is_gap, found)]] = ""
                if found.any():
                    words[column] = found
        return cls(sheet, words)

    @property
    def width(self) -> int:
        return int(self.sheet.values.shape[1])

    def n_words(self, column: int) -> int:
        return int(np.count_nonzero(self.words.get(column, ())))

    def is_text(self, column: int) -> bool:
        """Whether a column has more words than numbers."""
        words = self.n_words(column)
        return words > 0 and words > int((~np.isnan(self.sheet.values[:, column])).sum())

    def is_categorical(self, column: int) -> bool:
        """Whether it is text, and no measurement that is mostly words, such as <0.01."""
        values = self.sheet.values[:, column]
        return self.is_text(column) and len(np.unique(values[values > np.floor(values)])) < 5

    def written(self, column: int) -> list[str]:
        """A column's words and numbers, with "" for a gap."""
        numbers = map(spelled, self.sheet.values[:, column].tolist())
        return [word or number for word, number in zip(self.words[column], numbers, strict=True)]

    def keyed_by(self, key: int) -> "TableCells":
        words = {c - (c > key): found for c, found in self.words.items() if c != key}
        return TableCells(self.sheet.keyed_by(key), words)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "TableCells":
        """Those in two masks. Columns with no heading keep their numbers as titles."""
        sheet = self.sheet
        if rows.all() and columns.all():
            return self
        place = np.cumsum(columns) - 1
        words = {int(place[c]): w[rows] for c, w in self.words.items() if columns[c]}
        sheet = replace(
            sheet,
            values=sheet.values[np.ix_(rows, columns)],
            columns=sheet.columns if columns.all() else sheet.titles(columns),
            rows=sheet.rows and [sheet.rows[row] for row in np.flatnonzero(rows)],
        )
        if sheet.lines is not None:
            sheet = replace(sheet, lines=sheet.lines[columns if sheet.flipped else rows])
        return TableCells(sheet, {column: found for column, found in words.items() if found.any()})

    def below_first_row(self) -> "TableCells":
        below = self.part(np.arange(len(self.sheet.values)) > 0, np.ones(self.width, bool))
        texts = {column: written[1:] for column, written in self.sheet.texts.items()}
        return TableCells(replace(below.sheet, texts=texts), below.words)

    def transposed(self) -> "TableCells":
        words: dict[int, np.ndarray] = {}
        for column, found in self.words.items():
            for row in np.flatnonzero(found).tolist():
                if row not in words:
                    words[row] = np.full(self.width, "", object)
                words[row][column] = found[row]
        return TableCells(self.sheet.transposed(), dict(sorted(words.items())))


def _with_floats(sheet: Sheet) -> Sheet:
    """An array or a data frame as a text file is read: floats, and `texts` where they fail."""
    values, texts = sheet.values, {}
    if not isinstance(values, Columns) and values.dtype.kind in "biuf":
        return replace(sheet, values=floats(values))
    columns = values if isinstance(values, Columns) else list(values.T)
    numbers = np.stack([*map(floats, columns)], axis=1)
    for place, column in enumerate(columns):
        is_long = column.dtype.kind in "iu" and (abs(numbers[:, place]) >= 2**53).any()
        if is_long or (column.dtype.kind not in "biuf" and np.isnan(numbers[:, place]).any()):
            texts[place] = [*map(_as_text, column.tolist())]
    return replace(sheet, values=numbers, texts=texts)


def _as_text(cell: Any) -> str:
    if isinstance(cell, np.ndarray | list | complex):
        raise InputError("not_numbers", f"a cell holds {cell!r:.60}. Give it one real number.")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if is_gap_value(cell) else str(cell)


def decimal_mark(cells: TableCells) -> str | None:
    """The decimal mark that the numbers among the words of all the columns show, if any."""
    samples = ([*map(amount, words[:_SAMPLE])] for words in cells.words.values())
    return find_decimal([found[0] for found in sample if found] for sample in samples)


def read_amounts(
    cells: TableCells, column: int, reading: Reading, gaps: Sequence[str], usual: str | None
) -> str | None:
    """Turn a column's words into numbers, if most are numbers in one unit, and return the unit.

    Other words stay, to be refused; so does an amount in another unit. `gaps` become gaps. The
    `usual` decimal mark decides where the column does not show its own.
    """
    sheet, words = cells.sheet, cells.words[column]
    counts = Counter(words[words != ""].tolist())
    parts = {word: found for word in counts if word not in gaps and (found := amount(word))}
    spellings: dict[str, str] = {}
    for word, (number, own) in parts.items():
        parts[word] = number, spellings.setdefault(_plain_unit(own), own)
    others = [word for word in counts if not (word in parts or word in gaps or is_gap(word))]
    if sheet.title(column) in sheet.categories or _are_codes(counts):
        parts = {}
    units = Counter[str]()
    for word, (_, unit) in parts.items():
        units[unit] += counts[word]
    marked = [unit for unit, _ in units.most_common() if unit]
    unit, values = marked[0] if marked else "", sheet.values[:, column]
    is_mixed = bool(others or marked[1:]) and len(counts) <= _FEW and bool(marked)
    n_others = sum(counts[word] for word in others)
    if is_mixed or units.total() + np.count_nonzero(values == values) <= n_others:
        parts = {}
    if unit == "%" and 0 < np.fmax.reduce(abs(values)) <= 1:
        parts = {}  # 0.48 beside 48% may be 48% or 0.48%
    decimal = find_decimal([[number for number, _ in parts.values()]])
    decimal = reading.decimal or decimal or usual or ("." if {*unit} & {*"$£"} else None)
    dialect, numbers = Dialect("\t", decimal), dict.fromkeys(gaps, np.nan)
    for word, (number, own) in parts.items():
        if own in ("", unit) and isinstance(value := dialect.cell(number), int | float):
            numbers[word] = value
    if parts:
        numbers |= {word: np.nan for word in counts if is_gap(word)}
    done = np.array([word in numbers for word in words])
    values[done] = [numbers[word] for word in words[done]]
    words[done] = ""
    if not words.any():
        del cells.words[column]
    return unit if parts else None


def _plain_unit(unit: str) -> str:
    """What kg, Kg and kgs share. M stays apart from m, since mM is not mm and Mb is not mb."""
    unit = "".join(letter if letter == "M" else letter.lower() for letter in unit.rstrip("."))
    return unit.lower().removesuffix("s") if len(unit) > 2 and unit.isalpha() else unit


def _are_codes(counts: Counter[str]) -> bool:
    """Whether digits that a data frame holds as text are meant so, as 007 or cluster numbers."""
    few = len(counts) <= min(_MOST_CODES, counts.total() / 2)
    return all(map(str.isdigit, counts)) and (few or any(w[0] == "0" != w for w in counts))


def folded(word: str) -> str:
    """What the spellings of one category share. The genotypes AA, Aa and aa stay apart.

    >>> folded(" North  East") == folded("NORTH EAST"), folded("Aa") == folded("AA")
    (True, False)
    """
    word = " ".join(unicodedata.normalize("NFKC", word).split()).rstrip(".\0") or word
    return word if _GENOTYPE.fullmatch(word.casefold()) else word.casefold()


def categories(written: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...], list[str]]:
    """The codes of a column, its sorted levels, and the other spellings that were merged in them.

    A level takes its commonest spelling. "" is a gap, whose code is NaN.
    """
    spellings = defaultdict[str, list[str]](list)
    for word, _ in Counter(filter(str.strip, written)).most_common():
        spellings[folded(word)].append(word)
    groups = sorted(spellings.values())
    if len(groups) == 1 and len(groups[0][0]) == 1:  # only the case differs, as with A and a
        groups = [[word] for word in sorted(groups[0])]
    code = {word: k for k, group in enumerate(groups) for word in group}
    codes = np.array([code.get(word, np.nan) for word in written], float)
    merged = [word for group in groups for word in group[1:]]
    return codes, tuple(canonical(group[0]) for group in groups), merged


def level_codes(levels: Sequence[str], words: Sequence[str]) -> np.ndarray:
    """For each of `words`, its place among `levels` in any spelling, or -1."""
    known = {folded(level): code for code, level in enumerate(levels)}
    exact = {level: code for code, level in enumerate(levels)}
    return np.array([exact.get(word, known.get(folded(word), -1)) for word in words], int)
