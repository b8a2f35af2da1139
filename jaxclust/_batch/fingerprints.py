"""Tell whether a file, or a folder of parts, still holds what it did."""

import hashlib
import json
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxclust._io.readers.parquet import parts_in
from jaxclust._io.readers.stores import is_zarr


def _files(path: str) -> list[Path]:
    """The file, or those of a Zarr store or Parquet folder. Hashing a pipe would empty it."""
    if not (top := Path(path)).is_dir():
        return [top] if top.is_file() else []
    files = top.rglob("*") if is_zarr(top) else map(Path, parts_in(top))
    return [file for file in files if file.is_file()]


def _stamp(path: str) -> list[int] | None:
    """The size, and times that change whenever the contents do. No program can set both back."""
    try:
        each = [file.stat() for file in _files(path)]
    except OSError:
        return None
    columns = zip(*((one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in each), strict=True)
    return [*map(sum, columns)] or None


def size_of(path: str) -> int:
    """The bytes of a file or a folder; 0 if it cannot be read."""
    return (_stamp(path) or [0])[0]


def _hash(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@lru_cache(maxsize=2**16)
def _contents(path: str, *stamp: int) -> str | None:
    """A file's or a folder's hash. It is read once for each stamp, however many records have it."""
    try:
        if not os.path.isdir(path):
            return _hash(Path(path))
        hashes = {file.relative_to(path).as_posix(): _hash(file) for file in _files(path)}
        return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()
    except OSError:
        return None


def fingerprint(path: str) -> dict[str, Any]:
    stamp = _stamp(path)
    return {"stamp": stamp, "sha256": stamp and _contents(path, *stamp)}


def unchanged(path: str, earlier: dict[str, Any]) -> bool:
    """Whether `path` holds what it did. It is read only if it was touched or copied since."""
    stamp = _stamp(path)
    if stamp is None or earlier["stamp"] is None:
        return stamp == earlier["stamp"]
    if stamp == earlier["stamp"]:
        return True
    return stamp[0] == earlier["stamp"][0] and _contents(path, *stamp) == earlier["sha256"]
