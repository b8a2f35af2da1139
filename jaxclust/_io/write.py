"""Write files whole or not at all, and never over an input."""

import errno
import io
import os
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from jaxclust._runtime.checks import size_text

PathLike = str | os.PathLike[str]

STANDARD_OUTPUT = "-"

UNFINISHED: set[str] = set()
"""The partial files being written, for a process that must end at once to remove."""


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, a `path` that is one of `inputs` or cannot be written."""
    path = os.path.expanduser(path)
    if path == STANDARD_OUTPUT or _is_stream(path):
        return
    if os.path.isdir(path) or not os.path.basename(path):
        raise ValueError(f"The output {path!r} is a folder. Give the name of a file.")
    if any(same_file(source, path) for source in inputs if source):
        raise ValueError(f"The output {path} is also an input. Choose another name for it.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise ValueError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if not all(os.access(place, os.W_OK) for place in (folder, path) if os.path.exists(place)):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)


def require_space(path: PathLike, n_bytes: int) -> None:
    """Refuse at once a file of at least `n_bytes` that would fill its disk."""
    import shutil

    path = os.path.expanduser(path)
    if path == STANDARD_OUTPUT or _is_stream(path) or path.lower().endswith(".gz"):
        return
    if n_bytes > (free := shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free):
        need = f"It needs at least {size_text(n_bytes)}, but the disk has {size_text(free)} free"
        raise OSError(errno.ENOSPC, need, path)


def same_file(source: PathLike, path: PathLike) -> bool:
    """Whether the input `source`, which may be "-", is the file at `path`."""
    try:
        given = (
            os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(os.path.expanduser(source))
        )
        return os.path.samestat(given, os.stat(path))
    except (OSError, ValueError):  # one of them does not exist
        return False


def _is_stream(path: str) -> bool:
    """Whether `path` is a pipe or a device, which a rename would destroy."""
    if path.startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _partial_prefix(target: str) -> str:
    """How the hidden name of `target` starts until it is whole. A long name has no room to grow."""
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:40]}.{zlib.crc32(os.fsencode(name)):08x}.")


def remove_partials(path: PathLike) -> None:
    """Remove what a process left when it was killed while writing `path`."""
    folder, prefix = os.path.split(_partial_prefix(os.path.realpath(path)))
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(prefix) and name.endswith(".partial"):
                os.remove(os.path.join(folder, name))


@contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    target = os.path.realpath(path)  # write through a link, not over it
    partial = f"{_partial_prefix(target)}{os.urandom(6).hex()}.partial"
    UNFINISHED.add(partial)
    try:
        with open(partial, "xb") as file:
            with suppress(OSError):  # a new file, or a file system without modes
                os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except BaseException as error:
        with suppress(OSError):
            os.remove(partial)
        if isinstance(error, OSError) and error.errno and error.filename in (None, partial):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        UNFINISHED.discard(partial)


@contextmanager
def atomic_write(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """Open `path` so that it appears only if the block ends well. An old file stays until then.

    `mode` is "w" for UTF-8 text or "wb". A name ending in .gz is compressed. "-" is standard
    output; it, pipes and devices are written in place.

    >>> with atomic_write("note.txt") as file:
    ...     print("whole", file=file)
    ...     os.path.exists("note.txt")
    False
    >>> os.path.getsize("note.txt")
    6
    """
    path = os.path.expanduser(path)
    if path == STANDARD_OUTPUT:
        sys.stdout.flush()
        yield sys.stdout.buffer if mode == "wb" else sys.stdout
        sys.stdout.flush()
        return
    with ExitStack() as stack:
        file: Any
        if _is_stream(path):
            file = stack.enter_context(open(path, "ab"))
        else:
            file = stack.enter_context(_replacing(path))
        if path.lower().endswith(".gz"):
            import gzip

            file = stack.enter_context(gzip.GzipFile("", "wb", 4, file, mtime=0))
        if mode == "wb":
            yield file
        else:
            text = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
            yield text
            text.detach()


def write_rows(path: PathLike, shape: tuple[int, ...], dtype: Any, blocks: Iterable[Any]) -> None:
    """Write an .npy file from consecutive blocks of its rows, whole or not at all."""
    import numpy as np

    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    with atomic_write(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:  # np.save would hide why a write failed
            file.write(np.ascontiguousarray(block, dtype).data)


def write_array(path: PathLike, array: Any) -> None:
    """Write an .npy file whole or not at all."""
    write_rows(path, array.shape, array.dtype, [array])
