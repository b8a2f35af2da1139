"""The lines of a text file, decoded and numbered."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import chardet

from jaxclust._draws.finding.sheet import Reading
from jaxclust._io.source import Source

MAX_LINE = 2 * 10**8
MAX_LINES = 2 * 10**7
MAX_BLANK = 10**6
"""Limits on the characters in a line, the lines in a file, and the empty or comment lines."""

EMPTY = "empty"

_ASCII = bytes(range(128))
_ENCODINGS = ("utf-8", "cp1252", "latin-1")
_EMPTY = re.compile(r'(?:[\s,;|]|"")*+')
_MARK = re.compile(
    r"\s*(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)"  # but not a spreadsheet's error
    r"|%(?![A-Za-z]\S*[,;\t])"  # but not a name such as %CD4
    r'|//|"# |```|"?sep=)'  # the last is Excel's hint of the delimiter
)
_LISTED = re.compile(r"\s*+(?:[\[(]++([-\d\s.,]++)[\])]++,?|(\d++[ ,][-\d .,]++);) *+")
"""A row of numbers as a program prints a list: in brackets, or ended as MATLAB ends a row."""


class Line(NamedTuple):
    """`end` is the line break. `mark` is `EMPTY`, or the start of what may be a comment."""

    number: int
    text: str
    end: str = "\n"
    mark: str = ""


class Lines:
    """Iterates once over the lines of `source`. It is `cut` if a compressed stream stops short."""

    def __init__(self, source: Source, reading: Reading) -> None:
        stream: Any = source.stream
        encoding: str = json.detect_encoding(stream.peek(4)[:4])
        sample = _survey(stream)
        if encoding == "utf-8":  # chardet takes over, but cannot tell UTF-16 that has no mark
            found = chardet.detect(sample, include_encodings=_ENCODINGS, prefer_superset=True)
            encoding = found["encoding"] or encoding
        encoding = reading.encoding or encoding
        if not encoding.lower().startswith("utf"):
            reading.notes.append(f"the encoding is {encoding}")
        self._text = io.TextIOWrapper(stream, encoding, newline="")
        source.cleanup.enter_context(self._text)
        self.cut = False

    def __iter__(self) -> Iterator[Line]:
        number = 0
        try:
            while whole := self._text.readline(MAX_LINE + 1):
                if (number := number + 1) > MAX_LINES or len(whole) > MAX_LINE:
                    raise _too_long()
                text = whole.rstrip("\r\n\0\x1a")
                text, end = text.removeprefix("\ufeff"), whole[len(text) :].strip("\0\x1a")
                if number <= 2 and "\0" in text:  # binary data, or UTF-16 with no byte-order mark
                    raise UnicodeError
                if found := _MARK.match(text):
                    yield Line(number, text, end, found[0])
                elif text[-8:].rstrip(", ").endswith(("]", ")", ";")) and (
                    row := _LISTED.fullmatch(text)
                ):
                    yield Line(number, row[1] or row[2], end)
                else:
                    yield Line(number, text, end, EMPTY if _EMPTY.fullmatch(text) else "")
        except EOFError:
            self.cut = True
        except UnicodeError:
            raise ValueError(
                f"is cut short, or is no {self._text.encoding} text, from line {number or 1} on. "
                "Save it as UTF-8. Or name its encoding, as with `encoding='cp1252'` (--encoding "
                "cp1252)."
            ) from None


def _survey(stream: Any) -> bytes:
    """Some bytes from the first that is not ASCII, since a file may be too large to hold whole.

    This also counts the lines, which is hundreds of times quicker than reading up to the limit.
    """
    if not stream.seekable():
        return bytes(stream.peek().lstrip(_ASCII))
    lines, sample = 0, b""
    with suppress(EOFError):  # `Lines` names what is cut short
        while block := stream.read1(2**20):
            if (lines := lines + (block.count(b"\n") or block.count(b"\r"))) > MAX_LINES:
                raise _too_long()
            if len(sample) < 2**18 and (sample or not block.isascii()):
                sample = (sample + block).lstrip(_ASCII)
    stream.seek(0)
    return sample


def _too_long() -> ValueError:
    return ValueError(
        f"is past the limits for text: {MAX_LINES:,} lines, of {MAX_LINE:,} characters each. "
        "Save it as .npy."
    )
