"""MATLAB's .mat: versions 4 to 7 by SciPy, and 7.3, which is HDF5, by h5py."""

import math
import struct
import zlib
from functools import cache
from typing import IO, Any

import numpy as np

from jaxclust._io.readers.matrices import SparseArray
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning

_COMPRESSED = 15


def read_matlab(source: Source) -> Any:
    """The file's variables as a tree."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    stream = source.seekable()
    head = stream.read(128)
    stream.seek(0)
    with parsing("a MATLAB file"):
        if head.startswith(b"MATLAB 7.3"):
            file = extra("h5py", "netcdf", "MATLAB 7.3 files").File(stream, "r")
            objects = [name for name in file if _is_object(file[name])]
            tree = _from_hdf5(file, source)
        else:
            if head.startswith(b"MATLAB"):
                _check_size(stream, "<" if head[126:] == b"IM" else ">", source)
            variables = loadmat(stream, simplify_cells=True)
            objects = [name for name, value in variables.items() if isinstance(value, MatlabOpaque)]
            tree = {k: _convert(v, source) for k, v in variables.items() if k[:2] != "__"}
    if objects:
        fault = "holds a table or another object, which only MATLAB can read. Save it with "
        fault += "writetable, or its numbers with table2array."
        if all(value is None for value in tree.values()):
            raise InputError("matlab_object", fault)
        warn(InputWarning("matlab_object", f"Passed over part of a .mat file: it {fault}"))
    return tree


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


def _convert(value: Any, source: Source) -> Any:
    if hasattr(value, "tocsr"):
        return SparseArray.holding(value.tocsr(), source.reserve, mixed=True)
    if isinstance(value, dict):
        return {name: _convert(member, source) for name, member in value.items()}
    if hasattr(value, "_fieldnames"):
        return {name: _convert(getattr(value, name), source) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype == object and not value.dtype.names:
        if all(isinstance(cell, str) for cell in value.flat):
            return Array.of(value, mixed=True)
        value = list(value.flat)
    if isinstance(value, list):
        return [_convert(member, source) for member in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return Array.of(np.char.rstrip(value) if value.dtype.kind == "U" else value, mixed=True)
    return None


def _is_object(node: Any) -> bool:
    """Whether it is a table, a string or the like, which is stored as a few numbers of a handle."""
    classes = (b"table", b"timetable", b"string", b"categorical", b"datetime")
    return "MATLAB_object_decode" in node.attrs or node.attrs.get("MATLAB_class") in classes


def _from_hdf5(node: Any, source: Source) -> Any:
    """MATLAB writes by columns, so HDF5 shows every array transposed."""
    if _is_object(node):
        return None
    if "MATLAB_sparse" in node.attrs and "data" in node:
        from scipy.sparse import csc_array

        source.reserve(16 * len(node["data"]), node.name.lstrip("/"))
        values, rows, starts = (node[name][()] for name in ("data", "ir", "jc"))
        matrix = csc_array(
            (values, rows, starts), (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
        )
        matrix.check_format()
        return SparseArray.holding(matrix, source.reserve, mixed=True)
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
