"""Open any supported file as a tree of variables."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxclust._io.objects import as_tree
from jaxclust._io.readers import parquet, stores
from jaxclust._io.readers.annotated import Annotated, as_annotated
from jaxclust._io.readers.coda import coda_index, read_coda
from jaxclust._io.readers.matlab import read_matlab
from jaxclust._io.readers.numpy_files import read_npy, read_npz
from jaxclust._io.readers.r_files import read_r
from jaxclust._io.readers.workbook import is_workbook, read_workbook
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source, extra, is_file, name_of, opened, parsing
from jaxclust._io.text import read_text
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import naming


def title_of(source: Any) -> str:
    """What messages call a file or an object."""
    if isinstance(source, Annotated):
        return "the AnnData"
    return name_of(source) if is_file(source) else f"the {type(source).__name__}"


@contextmanager
def open_tree(file: Any, reading: Reading) -> Iterator[Any]:
    """The variables of a file or an object, which may load lazily. Errors name the source."""
    if not is_file(file):
        with naming(title_of(file)):
            yield _object_tree(file, reading.memory_limit)
        return
    if isinstance(file, str | bytes | os.PathLike) and file not in ("", "-"):
        path = Path(os.path.expanduser(os.fsdecode(file)))
        with naming(name_of(file)):
            if stores.is_zarr(path):
                with stores.zarr_tree(path, reading.memory_limit) as tree:
                    yield tree
                return
            if path.is_dir() and (parts := parquet.parts_in(path)):
                yield parquet.read_parts(path, parts, reading.memory_limit)
                return
    with naming(name_of(file)), opened(file, reading.memory_limit) as source:
        if source.format == "text":
            index = None if reading.measured else coda_index(file)
            yield (index and read_coda(source, index, reading)) or read_text(source, reading)
        elif source.format == "npz" and is_workbook(source := source.held()):
            yield read_workbook(source, reading)
        else:
            with binary_tree(source) as tree:
                yield tree


def _object_tree(value: Any, memory_limit: float | None) -> Any:
    if type(value).__module__.startswith("zarr."):
        return stores.group_tree(value, memory_limit)
    tree = as_annotated(value) or as_tree(value, memory_limit)
    if isinstance(tree, Array) and not tree.shape:  # NumPy could only wrap it
        raise TypeError(
            "is of a type that cannot be read. Give a file, an array, a data frame, an AnnData, "
            "or a sampler's result."
        )
    return tree


@contextmanager
def binary_tree(source: Source) -> Iterator[Any]:
    """The variables of a source that is not text."""
    if source.format == "netcdf":
        with _netcdf(source) as tree:
            yield tree
    else:
        readers = {"npy": read_npy, "npz": read_npz, "r": read_r, "matlab": read_matlab}
        yield readers.get(source.format, parquet.read_parquet)(source)


@contextmanager
def _netcdf(source: Source) -> Iterator[Any]:
    stream = source.seekable()
    classic = stream.read(3) == b"CDF"
    stream.seek(0)
    if annotated := stores.annotated_in(stream, source):
        yield annotated
        return
    xarray = extra("xarray", "netcdf", "netCDF files")
    for module in () if classic else ("h5py", "h5netcdf"):
        extra(module, "netcdf", "netCDF files")
    options = {"decode_times": False, "decode_timedelta": False}
    with parsing("a netCDF file"):
        if classic:
            groups = xarray.open_dataset(source.path or stream, engine="scipy", **options)
        else:
            groups = xarray.open_datatree(stream, engine="h5netcdf", phony_dims="sort", **options)
    with groups:
        yield as_tree(groups, source.memory_limit)
