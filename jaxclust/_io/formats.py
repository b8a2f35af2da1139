"""Open any supported file as a tree of variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from jaxclust._checks import naming
from jaxclust._draws.finding.objects import as_tree
from jaxclust._draws.finding.sheet import Reading, Sheet
from jaxclust._io.coda import coda_index, read_coda
from jaxclust._io.matlab import read_matlab
from jaxclust._io.numpy_files import read_npy, read_npz
from jaxclust._io.r_files import read_r
from jaxclust._io.source import Source, extra, is_file, name_of, opened, parsing
from jaxclust._io.text import read_text


def title_of(source: Any) -> str:
    """What messages call a file or an object."""
    return name_of(source) if is_file(source) else f"the {type(source).__name__}"


@contextmanager
def open_tree(file: Any, reading: Reading) -> Iterator[Any]:
    """The variables of a file or an object, which may load lazily. Errors name the source."""
    if not is_file(file):
        with naming(title_of(file)):
            yield as_tree(file, reading.memory_limit)
        return
    with naming(name_of(file)), opened(file, reading.memory_limit) as source:
        if source.format == "text":
            index = coda_index(source.path)
            yield (index and read_coda(source, index, reading)) or read_text(source, reading)
        else:
            with binary_tree(source) as tree:
                yield tree


@contextmanager
def binary_tree(source: Source) -> Iterator[Any]:
    """The variables of a source that is not text."""
    if source.format == "netcdf":
        with _netcdf(source) as groups:
            yield as_tree(groups, source.memory_limit)
    else:
        readers = {"npy": read_npy, "npz": read_npz, "r": read_r, "matlab": read_matlab}
        yield readers.get(source.format, _parquet)(source)


@contextmanager
def _netcdf(source: Source) -> Iterator[Any]:
    xarray = extra("xarray", "netcdf", "netCDF files")
    stream = source.seekable()
    classic = stream.read(3) == b"CDF"
    stream.seek(0)
    for module in () if classic else ("h5py", "h5netcdf"):
        extra(module, "netcdf", "netCDF files")
    options = {"decode_times": False, "decode_timedelta": False}
    with parsing("a netCDF file"):
        if classic:
            groups = xarray.open_dataset(source.path or stream, engine="scipy", **options)
        else:
            groups = xarray.open_datatree(stream, engine="h5netcdf", phony_dims="sort", **options)
    with groups:
        yield groups


def _parquet(source: Source) -> Sheet:
    parquet = extra("pyarrow.parquet", "parquet", "Parquet files")
    with parsing("a Parquet file"):
        file = parquet.ParquetFile(source.path or source.seekable())
        m, n = file.metadata.num_rows, file.metadata.num_columns
        source.reserve(16 * m * n, f"a table of {m:,} x {n:,}")
        frame = file.read()
        index = (frame.schema.pandas_metadata or {}).get("index_columns", [])
    source.reserve(frame.nbytes, "the table")
    has_row_names = len(index) == 1 and isinstance(index[0], str)
    return _indexed(frame, index[0]) if has_row_names else as_tree(frame)


def _indexed(frame: Any, index: str) -> Sheet:
    """A table that pandas wrote with its row names."""
    rows = [*map(str, frame[index].to_pylist())]
    corner = "" if index.startswith("__") else index
    return replace(as_tree(frame.drop_columns(index)), rows=rows, corner=corner)
