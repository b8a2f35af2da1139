"""MATLAB's .mat: versions 4 to 7 by SciPy, and 7.3, which is HDF5, by h5py."""

import math
import struct
import zlib
from functools import cache
from typing import IO, Any

import numpy as np

from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.tree import Array

_COMPRESSED = 15


def read_matlab(source: Source) -> Any:
    """The file's variables as a tree."""
    from scipy.io import loadmat

    stream = source.seekable()
    head = stream.read(128)
    stream.seek(0)
    with parsing("a MATLAB file"):
        if head.startswith(b"MATLAB 7.3"):
            h5py = extra("h5py", "netcdf", "MATLAB 7.3 files")
            return _from_hdf5(h5py.File(stream, "r"), source)
        if head.startswith(b"MATLAB"):
            _check_size(stream, "<" if head[126:] == b"IM" else ">", source)
        variables = loadmat(stream, simplify_cells=True)
    return {name: _convert(value) for name, value in variables.items() if name[:2] != "__"}


def _check_size(stream: IO[bytes], order: str, source: Source) -> None:
    """Each variable, even a compressed one, starts with its size."""
    position, total = 128, 0
    while stream.seek(position) and len(tag := stream.read(8)) == 8:
        kind, packed = struct.unpack(f"{order}II", tag)
        size = packed
        if kind == _COMPRESSED:
            _, size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(stream.read(4096), 8)
            )
            source.check_expansion(packed, size)
        position, total = position + 8 + packed, total + size
    source.reserve(total, "its variables")
    stream.seek(0)


def _convert(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _convert(member) for name, member in value.items()}
    if hasattr(value, "_fieldnames"):
        return {name: _convert(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype == object and not value.dtype.names:
        if all(isinstance(cell, str) for cell in value.flat):
            return Array.of(value, mixed=True)
        value = list(value.flat)
    if isinstance(value, list):
        return [*map(_convert, value)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return Array.of(np.char.rstrip(value) if value.dtype.kind == "U" else value, mixed=True)
    return None


def _from_hdf5(node: Any, source: Source) -> Any:
    """MATLAB writes by columns, so HDF5 shows every array transposed."""
    if hasattr(node, "keys"):
        return {name: _from_hdf5(node[name], source) for name in node if name[0] != "#"}
    kind = node.attrs.get("MATLAB_class", b"")
    if node.dtype == object and kind in (b"cell", b""):  # the latter is a struct array's field
        cells = [node.file[reference] for reference in node[()].flat]
        if cells and all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            return Array.of(
                np.array([cell[()].astype("<u2").tobytes().decode("utf-16-le") for cell in cells])
            )
        return [_from_hdf5(cell, source) for cell in cells]
    if node.dtype.kind not in "biuf" or kind == b"char" or node.attrs.get("MATLAB_empty"):
        return None

    @cache
    def load() -> np.ndarray:
        source.reserve(math.prod(node.shape) * node.dtype.itemsize, node.name.lstrip("/"))
        with parsing("a MATLAB file"):
            return np.asarray(node[()]).T.squeeze()

    return Array(tuple(length for length in node.shape[::-1] if length != 1), load, mixed=True)
