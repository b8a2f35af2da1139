"""The lines of a text file, decoded and numbered."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import chardet

from jaxclust._io.sheet import Reading
from jaxclust._io.source import START, Source
from jaxclust._io.wording import advice

MAX_LINE = 2 * 10**8
MAX_LINES = 2 * 10**7
MAX_BLANK = 10**6
"""Limits on the characters in a line, the lines in a file, and the empty or comment lines."""

_ORDERS = ("utf-16-be", "utf-16-le", "utf-32-be", "utf-32-le")
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", *_ORDERS)
_BEFORE_ACCENT = re.compile(rb"\A(?:[\t\r\n -~]{4})++(?=[\t\r\n -~]*+[\x80-\xff])")
"""Text that says nothing of the encoding, and that chardet may take for an image, as with `BMI`.
It goes in fours, so that UTF-16 and UTF-32 stay in step."""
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
        start, self.cut = _survey(source.stream), False
        sample = _BEFORE_ACCENT.sub(b"", start)
        found = chardet.detect(sample, max_bytes=START, include_encodings=_ENCODINGS)["encoding"]
        encoding = reading.encoding or ("utf-8" if found in (None, "ascii") else str(found))
        if not encoding.lower().startswith("utf"):
            reading.notes.append(f"the encoding is {encoding}")
        self._may_be_mixed = found == "Windows-1252" and not reading.encoding
        self._text = io.TextIOWrapper(source.stream, encoding, newline="")
        source.cleanup.enter_context(self._text)
        self._start = start[:1000]
        self._is_unmarked = found in _ORDERS and not reading.encoding

    def __iter__(self) -> Iterator[Line]:
        number = 0
        try:
            while whole := self._text.readline(MAX_LINE + 1):
                if (number := number + 1) > MAX_LINES or len(whole) > MAX_LINE:
                    raise _too_long()
                text = whole.rstrip("\r\n\0\x1a")
                end = whole[len(text) :].strip("\0\x1a")
                if number <= 2 and self._is_garbled(text, end, number):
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
            raise ValueError(
                f"is cut short, or is no {self._text.encoding} text, from line {number or 1} on. "
                f"Save it as UTF-8, or name its encoding, as with {self._likely()}."
            ) from None

    def _is_garbled(self, text: str, end: str, number: int) -> bool:
        """Whether a line is binary data or UTF-16; or lost its break by being taken for UTF-16."""
        lost = self._is_unmarked and number == 1 and not end and b"\n" in self._start
        return lost or 3 * text.count("\0") > len(text) * (number - 1)

    def _likely(self) -> str:
        """The encoding to advise. In UTF-16, the zeros beside Latin letters show the byte order."""
        zeros, tried = [self._start[i::2].count(0) for i in (0, 1)], self._text.encoding
        if 8 * max(zeros) > len(self._start):
            return advice("encoding", _ORDERS[zeros[1] > zeros[0]])
        other = "latin-1" if "1252" in tried else "utf-8" if self._is_unmarked else "cp1252"
        return advice("encoding", other)

    def _checked(self, text: str, number: int) -> str:
        """`text`, unless it is UTF-8 among Windows-1252, which would be garbled in silence."""
        with suppress(UnicodeError):
            if self._may_be_mixed and text.encode("cp1252").decode():
                raise ValueError(
                    f"mixes two encodings: line {number} is UTF-8, and others are not. Save it all "
                    f"as UTF-8. Or pass {advice('encoding', 'cp1252')}, which garbles that line."
                )
        return text


def _survey(stream: Any) -> bytes:
    """The start of a file, and then its blocks that are not plain ASCII.

    Counting its lines here is hundreds of times quicker than reading.
    """
    if not stream.seekable():
        return bytes(stream.peek())
    lines, start = 0, io.BytesIO()
    with suppress(EOFError):  # `Lines` names what is cut short
        while block := stream.read1(2**20):
            if (lines := lines + (block.count(b"\n") or block.count(b"\r"))) > MAX_LINES:
                raise _too_long()
            if start.tell() < 2**12 or not block.isascii():
                start.write(block[: START - start.tell()])
    stream.seek(0)
    return start.getvalue()


def _too_long() -> ValueError:
    return ValueError(
        f"is past the limits for text: {MAX_LINES:,} lines, of {MAX_LINE:,} characters each. "
        "Save it as .npy."
    )
