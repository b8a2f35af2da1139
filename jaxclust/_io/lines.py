"""The records of a text file: decoded, numbered, and without comments and empty rows."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

from jaxclust._io.source import Source

MAX_LINE = 2 * 10**8
MAX_LINES = 2 * 10**7
MAX_BLANK = 10**6
"""Limits on the characters in a line, the lines in a file, and the empty or comment lines."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EMPTY = re.compile(r'(?:[\s,;|\0\x1a]|"")*+')
_COMMENT = re.compile(
    r"\s*(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)"  # but not a spreadsheet's error
    r"|%(?![A-Za-z]\S*[,;\t])"  # but not a name such as %CD4
    r'|//|"# |```|"?sep=)'  # the last is Excel's hint of the delimiter
)
_REMARK = re.compile(r"([\d\s.,;eE+-]++)(?<=\s)#[^\r\n]*")
"""A row of numbers, and a comment after it."""

_LISTED = re.compile(r"\s*+(?:[\[(]++([-\d\s.,]++)[\])]++,?|(\d++[ ,][-\d .,]++);) *+(?=[\r\n]|\Z)")
"""A row of numbers as a program prints a list: in brackets, or ended as MATLAB ends a row."""
_CLOSED_QUOTES = re.compile(r'(?:[^"]++|(?<![^\s,;|])"(?:[^"]++|"")*+"|(?<=[^\s,;|])")*+')
_UNDECODED = re.compile("[\udc80-\udcff]")
_BINARY = re.compile("[\0-\x08\x0e-\x19]")
_OURS = re.compile(r'"?item"?[,;\t]')
_OUR_ROW = re.compile(r"(?s).*[,;\t]\d+([,;\t].*)?\s*")
"""In the files that we write, an item's name may start like a comment."""


class Line(NamedTuple):
    number: int
    text: str


class Lines:
    """Iterates once over the records of `source`.

    Attributes:
        comment: The comment just above the first record, which may be a header.
        n_comments: The comment lines so far.
        unfinished: The number of the last line, if the file ends without a line break.
        cut: Whether a compressed stream stopped before its end mark.
    """

    def __init__(self, source: Source) -> None:
        stream = source.stream
        if stream.seekable():
            _check_length(stream)
        head = stream.peek(512)[:512]  # type: ignore[attr-defined]
        self._text = io.TextIOWrapper(stream, _encoding(head), "surrogateescape", newline="")
        source.cleanup.enter_context(self._text)
        self.comment: Line | None = None
        self.n_comments = 0
        self.unfinished: int | None = None
        self.cut = False
        self._number = 0

    def _next(self) -> str:
        try:
            line = self._text.readline(MAX_LINE + 1)
        except EOFError:
            self.cut = True
            return ""
        except UnicodeDecodeError:
            raise ValueError(
                f"is not valid {self._text.encoding} after line {self._number}. It may be cut "
                "short: save it again, as UTF-8."
            ) from None
        self._number += bool(line)
        if len(line) > MAX_LINE or self._number > MAX_LINES:
            raise _too_long()
        return line

    def __iter__(self) -> Iterator[Line]:
        blank, started, ours = 0, False, False
        while line := self._next():
            number = self._number
            if not line.isascii():
                line = _repaired(line)
            comment = _COMMENT.match(line)
            if comment and ours and _OUR_ROW.fullmatch(line):
                comment = None
            if comment or _EMPTY.fullmatch(line):
                if comment and not started:
                    self.comment = Line(number, line[comment.end() :].strip())
                self.n_comments += bool(comment)
                if (blank := blank + 1) > MAX_BLANK:
                    raise ValueError(f"has over {MAX_BLANK:,} empty or comment lines. Remove them.")
                continue
            if "#" in line and not ours and (remark := _REMARK.match(line)):
                line = remark[1].rstrip() + line[remark.end() :]
            if line[-8:].rstrip(", \r\n").endswith(("]", ")", ";")) and (
                row := _LISTED.match(line)
            ):
                line = (row[1] or row[2]) + line[row.end() :]
            if '"' in line:
                line = self._with_quoted_breaks(line, number)
            if not started and _BINARY.search(line):
                raise ValueError(
                    "is neither text nor a .npy, .npz, R, MATLAB, Parquet or netCDF file. Save "
                    "it as one of those."
                )
            if not started:
                started, ours = True, bool(_OURS.match(line))
            if not line.endswith(("\n", "\r")):
                self.unfinished = number
            yield Line(number, line.rstrip("\r\n\0\x1a"))

    def _with_quoted_breaks(self, line: str, number: int) -> str:
        while line.count('"') % 2 and not _CLOSED_QUOTES.fullmatch(line):
            more = self._next()
            if not more and self._number == number:
                break  # the last line, cut short
            if not more or self._number - number > 100:
                raise ValueError(f"line {number} opens a quote that is not closed. Close it.")
            line += _repaired(more)
        return line


def _check_length(stream: IO[bytes]) -> None:
    """Count short lines ahead, which is hundreds of times quicker than reading up to the limit."""
    lines = size = 0
    with suppress(EOFError):  # `Lines` names what is cut short
        while size <= 500 * lines and (chunk := stream.read1(2**20)):  # type: ignore[attr-defined]
            lines, size = lines + (chunk.count(b"\n") or chunk.count(b"\r")), size + len(chunk)
            if lines > MAX_LINES:
                raise _too_long()
    stream.seek(0)


def _too_long() -> ValueError:
    return ValueError(
        f"is past the limits for text: {MAX_LINES:,} lines, of {MAX_LINE:,} characters each. "
        "Save the labels as .npy."
    )


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and 0 not in head[1 - offset :: 2]:
            return encoding
    return "utf-8"


def _repaired(line: str) -> str:
    """`line` without a byte-order mark, and as Windows-1252 if it is no UTF-8."""
    if _UNDECODED.search(line):
        raw = line.encode(errors="surrogateescape")
        try:
            line = raw.decode("cp1252")
        except UnicodeDecodeError:
            line = raw.decode("latin-1")
    return line.removeprefix("\ufeff")
