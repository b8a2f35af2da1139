"""How a text file separates its cells and writes its numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

from jaxclust._draws.finding.sheet import two_ways
from jaxclust._io.cells import unprotect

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
_QUOTED = re.compile(r'"[^"]*"|\[[\d, ]+\]')


@cache
def _field(delimiter: str) -> re.Pattern[str]:
    """One cell and its delimiter. An index such as z[1, 2] is not split."""
    if delimiter == SPACES:
        return re.compile(r'[ \t]*(?:"((?:[^"]|"")*+)"(?![^ \t])|((?:\[[\d, ]+\]|[^ \t])++))')
    mark = re.escape(delimiter)
    return re.compile(rf'(?: *"((?:[^"]|"")*+)" *|((?:\[[\d, ]+\]|[^{mark}])*+)){mark}')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str | None = None

    def split(self, line: str) -> list[str]:
        """The cells of a record, without their quotes or the spaces around them."""
        if '"' in line or "[" in line:
            cells = _field(self.delimiter).findall(line + self.delimiter)
            return [quoted.replace('""', '"') or bare.strip() for quoted, bare in cells]
        if self.delimiter == SPACES:
            return line.split()
        return [*map(str.strip, line.split(self.delimiter))]

    def split_first(self, line: str) -> tuple[str, str]:
        """The first cell of a record, and the rest of it."""
        match = _field(self.delimiter).match(line + self.delimiter)
        assert match is not None
        return (match[2] or "").strip() or (match[1] or "").replace('""', '"'), line[match.end() :]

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
                "with a decimal comma, with `decimal=','` (--decimal ,)",
                "in thousands, with `decimal='.'` (--decimal .)",
            )
        if self.decimal != ".":
            number = number.replace(",", ".")
        if not _NUMBER.fullmatch(number):
            return unprotect(text)
        if not (value := float(number)).is_integer():
            return value
        return int(value if abs(value) < 2**53 else Decimal(number))


def sniff(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """The dialect of the first `lines` of a file, where the user gave none."""
    delimiter = delimiter or _delimiter(lines)
    if decimal is None:
        cells = {c for line in lines[1:] or lines for c in Dialect(delimiter).split(line[:20_000])}
        marked = [c for c in cells if ("," in c or "." in c) and not _THREE_DECIMALS.fullmatch(c)]
        votes = {m: sum(_is_number(cell, m) for cell in marked) for m in ".,"}
        if any(votes.values()):
            decimal = max(votes, key=votes.__getitem__)
    return Dialect(delimiter, decimal)


def _is_number(cell: str, decimal: str) -> bool:
    plain = decimal in cell and _NUMBER.fullmatch(cell.replace(decimal, "."))
    return bool(plain or _GROUPED[decimal].fullmatch(cell))


def _delimiter(lines: Sequence[str]) -> str:
    """The first mark that splits most of the later lines, which are past any title."""
    later = [_QUOTED.sub("q", line) if '"' in line or "[" in line else line for line in lines]
    later = later[len(later) // 3 :]
    for mark in "\t;,|":
        split = [mark in line.strip(" " + mark) for line in later]
        if 2 * sum(split) >= len(split) and any(split[-2:]):
            also_spaces = mark == "\t" and all(map(_SPACED_NUMBERS.fullmatch, later[-2:]))
            return SPACES if also_spaces else mark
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
