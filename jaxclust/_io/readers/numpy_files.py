"""NumPy's .npy and .npz, without unpickling."""

import io
import math
import zipfile
from functools import cache, partial
from typing import IO, Any

import numpy as np

from jaxclust._io.objects import as_tree
from jaxclust._io.readers.matrices import SparseArray
from jaxclust._io.source import Source, parsing
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputError


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    with parsing("a NumPy array"):
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def read_npy(source: Source) -> Any:
    """The array, mapped from the disk where it lies there uncompressed."""
    stream = source.seekable()
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            "pickled",
            "holds Python objects, and unpickling those could run code. Save an array of integers "
            "or strings.",
        )
    if not source.path:
        source.reserve(math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")
    stream.seek(0)
    with parsing("a NumPy array"):
        array = np.load(source.path, mmap_mode="r") if source.path else np.load(stream)
    return as_tree(array)


def read_npz(source: Source) -> dict[str, Array] | Array:
    """The members, each read only if it is needed. Those that need unpickling are passed over."""
    with parsing("a .npz archive"):
        archive = zipfile.ZipFile(whole := source.seekable())
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        book = {"xl/workbook.bin", "content.xml"} & set(archive.namelist())
        raise InputError(
            "unknown_format",
            "is a spreadsheet workbook. Save it as .xlsx or CSV."
            if book
            else "is a zip archive with no NumPy array in it. Unzip it first.",
        )

    def load(member: zipfile.ZipInfo, size: int) -> np.ndarray:
        source.check_expansion(member.compress_size, size)
        source.reserve(size, member.filename.removesuffix(".npy"))
        with parsing("a .npz archive"), archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    arrays, pickled = {}, []
    for member in members:
        with parsing("a .npz archive"), archive.open(member) as stream:
            head = stream.read(2**14)
        (shape, dtype), name = _header(io.BytesIO(head)), member.filename.removesuffix(".npy")
        if dtype.hasobject:
            pickled.append(name)
        elif not dtype.names:
            arrays[name] = Array(
                shape, cache(partial(load, member, math.prod(shape) * dtype.itemsize))
            )
    if {"format", "shape", "data"} <= {*arrays}:  # as scipy.sparse.save_npz writes it
        from scipy import sparse

        source.reserve(sum(member.file_size for member in members), "the matrix")
        with parsing("a sparse matrix"):
            whole.seek(0)
            matrix = sparse.csr_array(sparse.load_npz(whole))
            matrix.check_format()
        return SparseArray.holding(matrix, source.reserve)
    if pickled:
        fault = f"{some(pickled)} must be unpickled, which could run code"
        if not any(len(array.shape) for array in arrays.values()) or "draws" in pickled:
            raise InputError("pickled", f"{fault}. Save arrays of integers or strings.")
        warn(f"Passed over part of a .npz file: {fault}. Save names with .astype(str).")
    return arrays
