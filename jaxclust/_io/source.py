"""Open a file or standard input, undo its compression, and tell its format by its first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import IO, Any

from jaxclust._runtime.checks import size_text
from jaxclust._runtime.errors import InputError, LimitError, Option
from jaxclust._runtime.memory import allowance, require

MAX_EXPANDED = 2 * 10**9
MAX_RATIO = 200
"""A compressed file may expand to `MAX_EXPANDED` bytes or this many times its size."""

MEMORY_FIX = ("Raise ", Option("memory_limit"), ". Or save the array as .npy, which is mapped.")

_CHUNK = 2**22
_SIGNATURE = 2**16
"""The bytes that tell the format. ARFF's comes after any comments."""
START = 2**24
"""The bytes that tell the encoding of text. So many of a pipe are held."""
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FORMATS = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n",
    "matlab": rb"(?s)MATLAB \d\.\d MAT-file",
    "parquet": rb"PAR1\x15",
    "hdf5": rb"\x89HDF\r\n",
    "netcdf": rb"CDF[\1\2\5]",
    "fcs": rb"FCS\d\.\d {4}",
    "stata": rb"<stata_dta>|[\x68-\x73][\1\2]\x01\0",
    "spss": rb"\$FL[23]@\(#\)",
    "portable": rb"(?s).{40}ASCII SPSS PORT FILE",
    "mtx": rb"(?i)(\xef\xbb\xbf)?%%?MatrixMarket\s",
    "arff": rb"(?i)(\xef\xbb\xbf)?(\s*+%[^\r\n]*+)*+\s*+@relation\s",
}
_REFUSED = {
    rb"\x80[\2-\5]": "a Python pickle, which could run code when read. Save it with numpy.save",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Decompress it, or pipe it in from `zstd -dc`",
    rb"%PDF-": "a PDF document. Save the table in it as CSV",
    rb"(?s).{257}ustar *\0": "a tar archive. Unpack it first",
    rb"ARROW1": "an Arrow (Feather) file. Save it as Parquet",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    rb"(?i)\s*<(!doctype html|html)": "a web page. Download the raw file",
    rb"# Created by Octave": "in Octave's text format. Save it with `save -v7`",
}


@dataclass(frozen=True)
class Source:
    """An open input. `path` is set only where the file on disk is `stream`, byte for byte."""

    stream: IO[bytes]
    format: str
    path: str | None
    memory_limit: float | None
    cleanup: ExitStack

    def reserve(self, n_bytes: float, what: str) -> None:
        """Refuse to read `what` unless its `n_bytes` fit in memory."""
        require(n_bytes, self.memory_limit, f"reading {what}", *MEMORY_FIX)

    def check_expansion(self, packed: int, expanded: int) -> None:
        if expanded > (limit := _expansion_limit(packed, self.memory_limit)):
            raise _too_expanded(packed, limit)

    def read(self, copies: int = 1) -> bytes:
        """All the bytes, if `copies` of them fit in memory."""
        if self.path:
            self.reserve(copies * os.path.getsize(self.path), "the file")
        return _read_all(self.stream, self.memory_limit, copies)

    def head(self) -> bytes:
        """The first `START` bytes, which are left to be read."""
        return _head(self.stream, START)

    def seekable(self, copies: int = 1) -> IO[bytes]:
        if self.path or isinstance(self.stream, io.BytesIO):
            return self.stream
        return io.BytesIO(self.read(copies))

    def held(self, copies: int = 0) -> "Source":
        """This source, to be read more than once, by a reader that holds so many `copies` of it."""
        if self.path:
            self.reserve(copies * os.path.getsize(self.path), "the file")
        return replace(self, stream=self.seekable(max(copies, 1)))


def is_file(value: Any) -> bool:
    """Whether `value` is a path, "-" or an open file."""
    return isinstance(value, str | bytes | os.PathLike | io.IOBase)


def name_of(file: Any) -> str:
    """What messages call `file`."""
    if isinstance(file, io.IOBase):
        return name if isinstance(name := getattr(file, "name", None), str) else "the stream"
    return "standard input" if file == "-" else os.fsdecode(file)


def extra(module: str, name: str, purpose: str) -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {purpose} needs {module.partition('.')[0]}. "
            f"Install it with: pip install 'jaxclust[{name}]'"
        ) from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one plain refusal."""
    try:
        yield
    except (MemoryError, ImportError, InputError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            "damaged",
            f"could not be read as {what} ({detail}). It may be cut short or damaged: copy or "
            "save it again.",
        ) from error


@contextmanager
def opened(file: Any, memory_limit: float | None) -> Iterator[Source]:
    """`file` as a stream of its uncompressed bytes."""
    with ExitStack() as stack:
        path = None
        if file == "-":
            file = getattr(sys.stdin, "buffer", sys.stdin)
        if isinstance(file, io.TextIOBase):
            stream: Any = io.BytesIO(file.read().encode(errors="surrogateescape"))
        elif isinstance(file, str | bytes | os.PathLike):
            path = os.path.expanduser(os.fsdecode(file))
            stream = stack.enter_context(open(path, "rb"))
            path = path if stream.seekable() else None
        else:
            stream = file
        if not path:
            stream = io.BufferedReader(_Replay(stream.read(START), stream), START)
        head = _head(stream, _SIGNATURE)
        if unpack := next((f for magic, f in _COMPRESSIONS.items() if re.match(magic, head)), None):
            packed = stream if path else io.BytesIO(_read_all(stream, memory_limit, 1))
            with parsing("compressed data"):
                _check_expansion(packed, unpack, memory_limit)
                stream, path = stack.enter_context(unpack(packed)), None
                head = _head(stream, _SIGNATURE)
        try:
            yield Source(stream, _format(head, name_of(file)), path, memory_limit, stack)
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if not unpack or getattr(error, "errno", None):
                raise
            with parsing("compressed data"):
                raise


class _Replay(io.RawIOBase):
    """A pipe with its first bytes put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _head(stream: Any, size: int) -> bytes:
    if not stream.seekable():
        return bytes(stream.peek()[:size])
    head = io.BytesIO()
    with suppress(EOFError):  # the reader names what is cut short
        while head.write(stream.read1(size - head.tell())):
            pass
    stream.seek(0)
    return head.getvalue()


def _format(head: bytes, name: str) -> str:
    if not head:
        raise InputError("empty", "is empty. Check that the program wrote its output there.")
    for magic, what in _REFUSED.items():
        if re.match(magic, head):
            raise InputError("unknown_format", f"is {what}.")
    if name.lower().endswith(".mat") and b"\0" in head[:4]:  # version 4 has no signature
        return "matlab"
    return next((form for form, magic in _FORMATS.items() if re.match(magic, head)), "text")


def unknown_binary() -> InputError:
    fault = "is a binary file, in no format that jaxclust reads. Save it as CSV."
    return InputError("unknown_format", fault)


def _read_all(stream: IO[bytes], memory_limit: float | None, copies: int) -> bytes:
    whole, limit = io.BytesIO(), allowance(memory_limit)
    while chunk := stream.read(_CHUNK):
        whole.write(chunk)
        require(copies * whole.tell(), limit, "reading it so far", *MEMORY_FIX)
    return whole.getvalue()


def _expansion_limit(packed: int, memory_limit: float | None) -> int:
    return max(MAX_EXPANDED, MAX_RATIO * packed, int(memory_limit or 0))


def _too_expanded(packed: int, limit: int) -> LimitError:
    return LimitError(
        "expands_too_far",
        f"its {size_text(packed)} would expand past {size_text(limit)}, the limit for a "
        "compressed file of that size. Decompress it first. Or set ",
        Option("memory_limit"),
        " above its full size.",
    )


def _check_expansion(packed: Any, unpack: Callable[[Any], Any], memory_limit: float | None) -> None:
    """Count the uncompressed bytes, keeping none, until their rate leaves little doubt."""
    size = packed.seek(0, os.SEEK_END)
    limit, expanded = _expansion_limit(size, memory_limit), 0
    packed.seek(0)
    with unpack(packed) as stream, suppress(EOFError):  # the reader names what is cut short
        while chunk := stream.read(_CHUNK):
            expanded += len(chunk)
            projected = expanded * size / packed.tell()
            if expanded > limit or (expanded > MAX_EXPANDED / 16 and projected > 2 * limit):
                raise _too_expanded(size, limit)
            if projected < limit / 16:
                break
    packed.seek(0)
