"""How a text file separates its cells and writes its numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

from jaxclust._checks import warn
from jaxclust._draws.finding.sheet import Reading, two_ways
from jaxclust._io.cells import unprotect
from jaxclust._io.lines import Line

Cell = int | float | str | None
"""A whole number, another number, a word, or a gap."""

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_GAPS = {"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} \xa0\u202f'\u2019]\d{{3}})+(\{decimal}\d*)?")
    for decimal, mark in ((".", ","), (",", "."))
}
_GROUPED_WHOLE = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f'\u2019]\d{3})+")
_THREE_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_NUMBERS = re.compile(r"(?=.*\d +\d)[\d\s.]*+")
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"|\[[\d, ]+\]')
_INDEX = re.compile(r"\[[\d, ]+\]")
_NUMERIC = re.compile(
    r"[-+\u2212]?([.,]?\d[\d.,' \xa0\u202f\u2019]*(e[-+]?\d+)?|inf|infinity)", re.I
)
_ONE_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?|NA")
_HELD = "\uffff"
"""No character: it stands in for a delimiter that must not split."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str | None = None

    def _reader(self, texts: Iterable[str]) -> list[str]:
        if self.delimiter == SPACES:
            texts = (text.replace("\t", " ").strip(" ") for text in texts)
        try:
            return next(csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True)) or [""]
        except csv.Error as error:
            raise ValueError(f"cannot be split into cells ({error}). Check its quotes.") from None

    def split(self, text: str) -> list[str]:
        """The cells of a record, without quotes or padding. An index like z[1, 2] stays whole."""
        mark = self.delimiter
        if '"' not in text and "[" not in text:
            return text.split() if mark == SPACES else [*map(str.strip, text.split(mark))]
        cells = self._reader([_INDEX.sub(lambda index: index[0].replace(mark, _HELD), text)])
        if "[" in text or any(space in text for space in " \t\xa0"):
            cells = [cell.replace(_HELD, mark) for cell in cells]
            return [c if c == c.strip() or f'"{c}"' in text else c.strip() for c in cells]
        return cells

    def split_first(self, text: str) -> tuple[str, str]:
        """The first cell of a record, and the rest as plain numbers, or "" if it cannot be."""
        mark = self.delimiter
        text = text.replace("\t", " ").lstrip() if mark == SPACES else text
        end = text.find(mark, max(text.rfind('"'), text.rfind("]"), 0))
        first, *cells = self.split(text if end < 0 else text[:end]) or [""]
        if any(mark in cell or (mark == SPACES and not cell) for cell in cells):
            return first, ""
        return first, mark.join(cells if end < 0 else [*cells, text[end + 1 :]])

    def continued(self, line: Line, more: Iterator[Line]) -> Line:
        """`line`, with as many `more` as a quoted cell with line breaks runs over."""
        taken = [line]

        def texts() -> Iterator[str]:
            yield line.text + line.end
            for following in islice(more, 100):
                taken.append(following)
                yield following.text + following.end
            if len(taken) > 1:  # or else it is the last line, cut short
                raise ValueError

        try:
            self._reader(texts())
        except ValueError:
            raise ValueError(
                f"line {line.number} opens a quote that is not closed. Close it."
            ) from None
        text = "".join(part.text + part.end for part in taken[:-1]) + taken[-1].text
        return line._replace(text=text, end=taken[-1].end)

    def cell(self, text: str) -> Cell:
        """The value of a cell. Whole numbers are exact, however large."""
        if text.isdigit() and text.isascii() and len(text) < 100:
            return int(text)
        number = text.strip().replace("\u2212", "-")
        if number.lower() in _GAPS:
            return None
        if (_GROUPED[self.decimal] if self.decimal else _GROUPED_WHOLE).fullmatch(number):
            number = re.sub(rf"[^\d{self.decimal or ''}+-]", "", number)
        elif self.decimal is None and "," in number and _THREE_DECIMALS.fullmatch(number):
            raise two_ways(
                f"the number {number}",
                "with `decimal=','` (--decimal ,) for a decimal comma",
                "with `decimal='.'` (--decimal .) for thousands",
            )
        if self.decimal != ".":
            number = number.replace(",", ".")
        if not _NUMBER.fullmatch(number):
            return unprotect(text)
        if not (value := float(number)).is_integer():
            return value
        return int(value if abs(value) < 2**53 else Decimal(number))


def is_numeric(cell: str) -> bool:
    """Whether `cell` is a gap, or a number in any dialect."""
    return cell.isdigit() or cell.lower() in _GAPS or bool(_NUMERIC.fullmatch(cell))


def find_decimal(rows: Sequence[Sequence[str]]) -> str | None:
    """The decimal mark, if any of the cells of `rows` shows it."""
    cells = {cell for row in rows for cell in row if "," in cell or "." in cell}
    marked = [cell for cell in cells if not _THREE_DECIMALS.fullmatch(cell)]
    votes = {mark: sum(_is_number(cell, mark) for cell in marked) for mark in ".,"}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _is_number(cell: str, decimal: str) -> bool:
    plain = decimal in cell and _NUMBER.fullmatch(cell.replace(decimal, "."))
    return bool(plain or _GROUPED[decimal].fullmatch(cell))


def find_delimiter(lines: Sequence[str], reading: Reading, *, is_list: bool) -> str:
    """What parts the cells of the first `lines` of a file; a tab if they have only one each."""
    mark = _delimiter(lines)
    if is_list and len(lines) > 1:  # in which a name may hold commas and spaces
        later = lines[min(10, len(lines) // 2) :]
        parted = all(len(Dialect(",").split(line)) > 1 for line in later)
        lone = (mark == "," and not parted) or (mark == SPACES and lines[-1][0] != '"')
        return "\t" if lone else mark
    return "\t" if mark == "," and _is_one_column(lines, reading) else mark


def _is_one_column(lines: Sequence[str], reading: Reading) -> bool:
    """Whether rows such as 9,17 are one value each, as a lone heading above them suggests."""
    top, *rows = map(str.strip, lines)
    if not all(map(_ONE_NUMBER.fullmatch, rows)) or "," not in "".join(rows):
        return False
    if reading.decimal == ",":
        return True
    counted = [row.partition(",")[0] for row in rows] == [str(i + 1) for i in range(len(rows))]
    if is_numeric(top) or len(Dialect(",").split(top)) > 1 or (counted and len(rows) > 2):
        return False  # R gives its row numbers no heading
    if not all("," in row for row in rows):
        return True
    if is_title := " " in re.sub(r" *[(\[].*", "", top):  # whatever its unit
        fix = "as two values. Pass `decimal=','` (--decimal ,) if it is one"
    else:
        fix = "as one value. Pass `delimiter=','` (--delimiter ,) if it is two"
    warn(f"Under {top!r:.50}, {rows[0]} was read {fix}.")
    return not is_title


def _delimiter(lines: Sequence[str]) -> str:
    """The mark that splits most of the later lines, which are past any title, and evenly."""
    bare = _QUOTED.sub("q", "\n".join(lines)).split("\n")
    later, found, most = bare[len(bare) // 3 :], "", -1.0
    for mark in "\t;,|":
        split = [mark in line.strip(" " + mark) for line in later]
        if 2 * sum(split) >= len(split) and (any(split[-2:]) or sum(split) > 3):
            even = max(Counter(line.count(mark) for line in bare if mark in line).values())
            margin = 0 if (found, mark) == (",", "|") else 1 + len(bare) / 5
            if not found or even > most + margin:  # as where names hold semicolons
                found, most = mark, even
    if found == "\t" and all(map(_SPACED_NUMBERS.fullmatch, later[-2:])):
        return SPACES
    if found:
        return found
    counts = [len(line.split(maxsplit=1000)) for line in later]
    words = [word for line in lines if not _NUMBER.fullmatch(word := line.split(maxsplit=1)[0])]
    if max(counts) <= 4 and len(set(words)) < len(words) == len(lines):
        return "\t"  # one column, of labels such as "T cell"
    numeric = any(_NUMBER.fullmatch(word) for word in later[-1].split(maxsplit=3)[:3])
    usual, times = Counter(counts).most_common(1)[0]
    regular = usual > 1 and times >= len(counts) - 1
    if regular or (numeric and max(counts) > 1):
        return SPACES
    return next((mark for mark in "\t;" if mark in later[-1]), ",")
