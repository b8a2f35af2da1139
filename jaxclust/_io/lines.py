"""The lines of a text file, decoded and numbered."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import chardet

from jaxclust._io.sheet import Reading
from jaxclust._io.source import START, Source, unknown_binary
from jaxclust._runtime.errors import InputError, Option, Place

MAX_LINE = 2 * 10**8
MAX_LINES = 2 * 10**7
MAX_BLANK = 10**6
"""Limits on the characters in a line, the lines in a file, and the empty or comment lines."""

_ORDERS = ("utf-16-be", "utf-16-le", "utf-32-be", "utf-32-le")
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", *_ORDERS)
_CONTROL = re.compile(r"[\0-\10\16-\31].{0,3}[\0-\10\16-\31]")
"""Characters that no text has so close together."""
_MARK = re.compile(
    r'(?P<gap>""$)|(?P<empty>(?:[\s,;|]|"")*+$)'
    r"|\s*(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)"  # but not a spreadsheet's error
    r"|%(?![A-Za-z]\S*[,;\t])"  # but not a name such as %CD4
    r'|//|"# |```|"?sep=)'  # the last is Excel's hint of the delimiter
)
EMPTY, GAP = "empty", "gap"
"""A `GAP` is how pandas writes one in a single column."""
_LISTED = re.compile(r"\s*+(?:[\[(]++([-\d\s.,]++)[\])]++,?|(\d++[ ,][-\d .,]++);) *+")
"""A row of numbers as a program prints a list: in brackets, or ended as MATLAB ends a row."""


@dataclass(slots=True)
class Line:
    """`end` is the line break. `mark` is `EMPTY`, or the start of what may be a comment."""

    number: int
    text: str
    end: str
    mark: str


class Lines:
    """Iterates once over the lines of `source`. It is `cut` if a compressed stream stops short."""

    def __init__(self, source: Source, reading: Reading) -> None:
        _check_length(source.stream)
        self.cut, self._is_named = False, bool(reading.encoding)
        head = source.head()
        self._found = reading.encoding or _encoding_of(head)
        encoding = "utf-8" if self._found in (None, "ascii") else str(self._found)
        if not self._is_named and _is_binary(head, encoding):
            raise unknown_binary()
        if not encoding.lower().startswith("utf"):
            reading.notes.append(f"the encoding is {encoding}")
        self._text = io.TextIOWrapper(source.stream, encoding, newline="")
        source.cleanup.enter_context(self._text)

    def __iter__(self) -> Iterator[Line]:
        number = 0
        try:
            while whole := self._text.readline(MAX_LINE + 1):
                if (number := number + 1) > MAX_LINES or len(whole) > MAX_LINE:
                    raise _too_long()
                text = whole.rstrip("\r\n\0\x1a")
                end = whole[len(text) :].strip("\0\x1a")
                if number <= 2 and _CONTROL.search(text):
                    raise UnicodeError
                if not text.isascii():
                    text = self._checked(text.removeprefix("\ufeff"), number)
                if found := _MARK.match(text):
                    yield Line(number, text, end, found.lastgroup or found[0].lstrip())
                else:
                    row = text[-1] in "]);, " and _LISTED.fullmatch(text)
                    yield Line(number, row[1] or row[2] if row else text, end, "")
        except EOFError:
            self.cut = True
        except UnicodeError:
            raise self._undecoded(number or 1) from None

    def _undecoded(self, line: int) -> InputError:
        if self._found is None:
            return unknown_binary()
        tried = self._text.encoding
        return InputError(
            "encoding",
            f"is cut short, or is no {tried} text, from line {line} on. Save it as UTF-8. Or name "
            "its encoding, as with ",
            Option("encoding", "latin-1" if "1252" in tried else "cp1252"),
            ".",
            place=Place(line=line),
        )

    def _checked(self, text: str, number: int) -> str:
        """`text`, unless it is UTF-8 among Windows-1252, which would be garbled in silence."""
        with suppress(UnicodeError):
            if (
                self._found == "Windows-1252"
                and not self._is_named
                and text.encode("cp1252").decode()
            ):
                raise InputError(
                    "mixed_encodings",
                    f"mixes two encodings: line {number} is UTF-8, and others are not. Save it all "
                    "as UTF-8. Or pass ",
                    Option("encoding", "cp1252"),
                    ", which garbles that line.",
                    place=Place(line=number),
                )
        return text


def _encoding_of(head: bytes) -> str | None:
    return chardet.detect(head, max_bytes=START, include_encodings=_ENCODINGS)["encoding"]


def _is_binary(head: bytes, encoding: str) -> bool:
    """Whether it is no table. An array of small integers has the zero bytes of UTF-16 or UTF-32."""
    text = head[:4096].decode(encoding, "replace").rstrip("\0")
    if encoding in _ORDERS and 4 * sum(" " <= letter <= "~" for letter in text) < len(text):
        return True
    odd = [bool(_CONTROL.search(line.rstrip("\0"))) for line in text.split("\n")]
    return any(odd[:2]) or 2 * sum(odd) > len(odd)


def _check_length(stream: Any) -> None:
    """Refuse a file of too many lines at once. Counting them is far quicker than reading them."""
    if not stream.seekable():
        return
    lines = 0
    with suppress(EOFError):  # `Lines` names what is cut short
        while block := stream.read1(2**20):
            if (lines := lines + (block.count(b"\n") or block.count(b"\r"))) > MAX_LINES:
                raise _too_long()
    stream.seek(0)


def _too_long() -> InputError:
    return InputError(
        "too_long",
        f"is past the limits for text: {MAX_LINES:,} lines, of {MAX_LINE:,} characters each. "
        "Save it as .npy.",
    )
