"""How a text file separates its cells and writes its numbers."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from jaxclust._io.cells import unprotect
from jaxclust._io.headings import is_count
from jaxclust._io.sheet import Reading, two_ways
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning, Option

Cell = int | float | str | None
"""A whole number, another number, a word, or a gap."""

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_GAPS = {"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null"}
_NUMERIC = re.compile(r"[-+\u2212]?([.,]?\d[\d.,'\s\u2019]*(e[-+\u2212]?\d+)?|inf|infinity)", re.I)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}\xa0\u202f'\u2019]\d{{3}})+{end}")
    for decimal, marks, end in ((".", ", ", r"(\.\d*)?"), (",", ". ", r"(,\d*)?"), (None, "", ""))
}
"""For each decimal mark, a number whose thousands are set apart."""
_THREE_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ONE_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?|NA")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|USD|EUR|GBP|CHF|CAD|AUD|JPY|INR)"
_UNIT = (
    r"[kmμunp]?[gmlLsVW]|cm|K[gG]|[kM]?Hz|[kM]b|[kMG]B|bp|[mμun]M|min|hrs?|h|lbs?|oz|ft|yrs?"
    r"|mmHg|kcal"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-+\u2212(]?)(?P<before>{_CURRENCY})?\s*"
    r"(?P<number>[-\u2212]?[.,]?\d(?:[\d.,'\s\u2019]*\d)?(?:[eE][-+]?\d+)?)"
    rf"(?P<after>\s*(?:[%‰]|°\s?[CF]?|{_CURRENCY})|(?:{_UNIT})(?:/\w+)?|(?(before)[KMk])"
    r"|\s+(?!(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|[ap]m$))[^\W\d_][\w/^.]*|)"
    r"(?:\)|(?P<minus>-))?"
)
"""A number with a currency or a unit. An unknown unit needs a space, since 4T is a name."""
_INDEX = re.compile(r"\[\d*[, ][\d, ]*\]")
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"')
_HELD = "\uffff"
"""No character: it stands in for a delimiter that must not split."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str | None = None

    def records(self, texts: Iterable[str]) -> Iterator[list[str]]:
        """The cells of each record, which takes as many `texts` as its quotes run over."""
        if self.delimiter == SPACES:
            texts = (text.replace("\t", " ").strip(" ") for text in texts)
        try:
            yield from csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise InputError(
                "quotes", f"cannot be split into cells ({error}). Check its quotes."
            ) from None

    def split(self, texts: Sequence[str]) -> list[list[str]]:
        """The cells of records, without quotes or padding. An index like z[1, 2] stays whole."""
        mark, whole = self.delimiter, "".join(texts)
        if not (indexed := _INDEX.search(whole)) and '"' not in whole:
            return [[*map(str.strip, t.split(mark.strip(" ") or None))] or [""] for t in texts]
        held = (
            (_INDEX.sub(lambda i: i[0].replace(mark, _HELD), t) for t in texts)
            if indexed
            else texts
        )
        if len(rows := [row or [""] for row in self.records(held)]) < len(texts):
            return [self.split([text])[0] for text in texts]  # a stray quote joined two
        is_tidy = not indexed and not any(s in whole for s in " \t\xa0" if s != mark)
        for row, text in () if is_tidy else zip(rows, texts, strict=True):
            cells = (cell.replace(_HELD, mark) for cell in row)
            row[:] = [c if c == c.strip() or f'"{c}"' in text else c.strip() for c in cells]
        return rows

    def cell(self, text: str) -> Cell:
        """The value of a cell. Whole numbers are exact, however large."""
        if text.isdigit() and text.isascii() and len(text) < 100:
            return int(text)
        if text[:1].isalpha() and text[0] not in "iInN":  # a word, unlike inf, NA and null
            return text
        number = text if self.decimal == "." and _NUMBER.fullmatch(text) else self._plain(text)
        if number is None:
            return None if is_gap(text) else unprotect(text)
        if not (value := float(number)).is_integer():
            return value
        return int(value if abs(value) < 2**53 else Decimal(number))

    def _plain(self, text: str) -> str | None:
        """A number as Python writes it, or None if `text` is none."""
        if _GROUPED[self.decimal].fullmatch(number := text.strip().replace("\u2212", "-")):
            number = re.sub(rf"[^\d{self.decimal or ''}+-]", "", number)
        elif self.decimal is None and "," in number and _THREE_DECIMALS.fullmatch(number):
            raise two_ways(f"the number {number}", "decimal", {",": "a fraction", ".": "thousands"})
        number = number.replace(self.decimal or ",", ".")
        return number if _NUMBER.fullmatch(number) else None


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in _GAPS


def amount(cell: str) -> tuple[str, str] | None:
    """The number in a cell, still as text, and its unit. Accountants write a debt as (5) or 5-.

    >>> amount("($5,230.00)"), amount("51 kg"), amount("4T1")
    (('-5,230.00', '$'), ('51', 'kg'), None)
    """
    if not (found := _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell).strip())):
        return None
    sign = "-" if found["minus"] or found["sign"] not in ("", "+") else ""
    return sign + found["number"], (found["before"] or "") + found["after"].strip()


def is_numeric(cell: str) -> bool:
    """Whether `cell` is a gap, or a number in any dialect."""
    return cell.isdigit() or cell.lower() in _GAPS or bool(_NUMERIC.fullmatch(cell))


def find_decimal(rows: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark under which more of the cells of `rows` are numbers, if any shows it."""
    cells = {cell for row in rows for cell in row if "," in cell or "." in cell}
    votes = Counter(
        mark
        for mark in ".,"
        for cell in cells
        if not _THREE_DECIMALS.fullmatch(cell)
        and (
            _GROUPED[mark].fullmatch(cell)
            or (mark in cell and _NUMBER.fullmatch(cell.replace(mark, ".")))
        )
    )
    return max(votes, key=votes.__getitem__, default=None)


def find_delimiter(lines: Sequence[str], reading: Reading, *, is_list: bool) -> str:
    """The mark that splits most of the later `lines`, which are past any title, and evenly.

    A tab if they have one cell each. In a list, a name may hold commas and spaces.
    """
    bare = _QUOTED.sub("0", _INDEX.sub("_", "\n".join(lines))).split("\n")
    later, found, most = bare[len(bare) // 3 :], "", 0.0
    for mark in "\t;,|":
        split = [mark in line.strip(" " + mark) for line in later]
        if 2 * sum(split) >= len(split) and (any(split[-2:]) or sum(split) > 3):
            even = max(Counter(line.count(mark) for line in bare if mark in line).values())
            margin = 0 if (found, mark) == (",", "|") else 1 + len(bare) / 5
            # Cells may hold lists with semicolons, but then the header has none.
            is_grid = (found, mark) == (";", ",") and most < even == len(bare) > 3
            if not found or even > most + margin or (is_grid and bare[0].count(mark) > 2):
                found, most = mark, even
    is_list &= len(lines) > 1
    spaced = r"(?=.*\d +\d)[\d\s.]*+" if found == "\t" else r"[^ ]*\|\d+( +[-\d.]+)+"
    if found in ("\t", "|") and all(re.fullmatch(spaced, line) for line in later[-2:]):
        return SPACES
    if found == "," and is_list:
        parted = all(re.search(",|: ", line) for line in bare[min(10, len(bare) // 2) :])
        return found if parted else "\t"  # a colon is of a footer
    if found:
        return "\t" if found == "," and _has_decimal_commas(lines, reading) else found
    if edge := re.search(r"^[;,]|[;,]$", later[-1].strip()):  # beside an empty column
        return edge[0]
    units = {found and found[1] for found in (amount(line[:50]) for line in later)}
    if reading.measured and len(units) == 1 and all(units):  # such as 51 kg
        return "\t"
    counts = [len(line.split(maxsplit=1000)) for line in later]
    words = [line.split(maxsplit=1)[0] for line in bare if line != "0"]  # which was one quoted cell
    are_labels = max(counts) <= 4 and len(set(words)) < len(words)  # such as T cell
    are_labels &= not any(map(_NUMBER.fullmatch, words))
    if are_labels or (is_list and '"' not in "".join(lines[-2:])):
        return "\t"
    usual, times = Counter(counts).most_common(1)[0]
    numeric = any(map(_NUMBER.fullmatch, later[-1].split(maxsplit=3)[:3]))
    if (usual > 1 and times >= len(counts) - 1) or (numeric and max(counts) > 1):
        return SPACES
    return next((mark for mark in "\t;" if mark in later[-1]), ",")


def _has_decimal_commas(lines: Sequence[str], reading: Reading) -> bool:
    """Whether rows such as 9,17 are one value each, as a lone heading above them suggests."""
    found = [i for i, line in enumerate(lines) if _ONE_NUMBER.fullmatch(line.strip())]
    if not found or len(found) <= found[-1] - found[0] or 2 * len(found) < len(lines):
        return False
    top, rows = lines[found[0] - 1] if found[0] else "", [lines[i].strip() for i in found]
    if reading.decimal == ",":
        return True
    counted = len(rows) > 2 and is_count([row.partition(",")[0] for row in rows])
    padded = any(re.search(r"^-0,|,0\d", row) for row in rows)  # as no whole number is written
    if counted or len(Dialect(",").split([top])[0]) > 1 or (is_numeric(top) and not padded):
        return False  # R gives its row numbers no heading
    if not all("," in row for row in rows):
        return bool(top)
    if is_title := " " in re.sub(r" *[(\[].*", "", top) and not padded:  # whatever its unit
        read, fix = "two values. If it is one", Option("decimal", ",")
    else:
        read, fix = "one value. If it is two", Option("delimiter", ",")
    warn(InputWarning("decimal_comma", f"The row {rows[0]} was read as {read}, pass ", fix, "."))
    return not is_title
