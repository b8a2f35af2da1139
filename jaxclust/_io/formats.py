"""Open any supported file as a tree of variables."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jaxclust._io.objects import as_tree
from jaxclust._io.readers import parquet, stores
from jaxclust._io.readers.annotated import Annotated, as_annotated
from jaxclust._io.readers.coda import coda_index, read_coda
from jaxclust._io.readers.cytometry import read_fcs
from jaxclust._io.readers.matlab import read_matlab
from jaxclust._io.readers.matrices import sparse_frame, sparse_table
from jaxclust._io.readers.numpy_files import read_npy, read_npz
from jaxclust._io.readers.r_files import read_r
from jaxclust._io.readers.single_cells import matrix_in, read_matrix_market
from jaxclust._io.readers.statistics import read_arff, read_labelled
from jaxclust._io.readers.workbook import is_workbook, read_workbook
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source, is_file, name_of, opened
from jaxclust._io.text import read_text
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import naming

_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "r": read_r,
    "matlab": read_matlab,
    "parquet": parquet.read_parquet,
    "hdf5": stores.read_hdf5,
    "netcdf": stores.read_netcdf,
    "stata": read_labelled,
    "spss": read_labelled,
    "portable": read_labelled,
}
"""Those that need nothing but the file, by the formats that `source` tells apart."""


def title_of(source: Any) -> str:
    """What messages call a file or an object."""
    if isinstance(source, Annotated):
        return "the AnnData"
    return name_of(source) if is_file(source) else f"the {type(source).__name__}"


@contextmanager
def open_tree(file: Any, reading: Reading) -> Iterator[Any]:
    """The variables of a file or an object, which may load lazily. Errors name the source."""
    with naming(title_of(file)), ExitStack() as stack:
        tree = _file_tree(file, reading, stack) if is_file(file) else _object_tree(file, reading)
        if reading.measured and not isinstance(tree, Annotated):
            tree = sparse_table(tree, reading) or tree
        yield tree


@contextmanager
def opened_annotated(file: Any) -> Iterator[Annotated | None]:
    """The cells and genes at a path: an AnnData, loom, or 10x. Else None, and no pipe is read."""
    with ExitStack() as stack:
        tree, path = None, _path_of(file)
        if path and (path.is_dir() or path.is_file()):
            with naming(name_of(file)):
                tree = _file_tree(file, Reading(), stack, only=("hdf5", "mtx"))
        yield tree if isinstance(tree, Annotated) else None


def _path_of(file: Any) -> Path | None:
    is_path = isinstance(file, str | bytes | os.PathLike) and file not in ("", "-")
    return Path(os.path.expanduser(os.fsdecode(file))) if is_path else None


def _file_tree(file: Any, reading: Reading, stack: ExitStack, only: tuple[str, ...] = ()) -> Any:
    """It stays open as long as `stack`. A file in none of the formats `only` gives None."""
    path, limit = _path_of(file), reading.memory_limit
    if path and stores.is_zarr(path):
        return stack.enter_context(stores.zarr_tree(path, limit))
    if path and path.is_dir():
        if parts := parquet.parts_in(path):
            return None if only else parquet.read_parts(path, parts, limit)
        file = path = matrix_in(path) or path
    source = stack.enter_context(opened(file, limit))
    if only and source.format not in only:
        return None
    if source.format == "text":
        index = None if reading.measured else coda_index(file)
        return (index and read_coda(source, index, reading)) or read_text(source, reading)
    return read_format(source, reading, path)


def read_format(source: Source, reading: Reading, path: Path | None = None) -> Any:
    """The variables of a source that is not plain text."""
    if source.format == "mtx":
        return read_matrix_market(source, path, reading.encoding)
    if source.format == "npz" and is_workbook(source := source.held()):
        return read_workbook(source, reading)
    if read := {"fcs": read_fcs, "arff": read_arff}.get(source.format):
        return read(source, reading)
    return _READERS[source.format](source)


def _object_tree(value: Any, reading: Reading) -> Any:
    if type(value).__module__.startswith("zarr."):
        return stores.group_tree(value, reading.memory_limit)
    tree = as_annotated(value) or (reading.measured and sparse_frame(value))
    tree = tree or as_tree(value, reading.memory_limit)
    if isinstance(tree, Array) and not tree.shape:  # NumPy could only wrap it
        raise TypeError(
            "is of a type that cannot be read. Give a file, an array, a data frame, an AnnData, "
            "or a sampler's result."
        )
    return tree
