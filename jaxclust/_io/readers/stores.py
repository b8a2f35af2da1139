"""Sources that are groups of arrays: HDF5, netCDF and Zarr, of AnnData, ArviZ or others."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxclust._io.objects import as_tree
from jaxclust._io.readers.annotated import Annotated, as_annotated, is_early
from jaxclust._io.readers.single_cells import cells_in
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.tree import Array
from jaxclust._runtime.memory import require

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_RAW = {"decode_times": False, "decode_timedelta": False}


def read_hdf5(source: Source) -> Any:
    """An AnnData, the counts of single cells, or else any arrays. They close with `source`."""
    source = source.held()
    h5py = extra("h5py", "anndata" if (source.path or "").endswith("h5ad") else "netcdf", "HDF5")
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  it teaches HDF5 zstd, Blosc and the like
    with parsing("an HDF5 file"):
        file = source.cleanup.enter_context(h5py.File(source.path or source.stream, "r"))
    if not (is_early(file) and source.path):
        return as_annotated(file) or cells_in(file, source) or _datatree(source)
    anndata = extra("anndata", "anndata", "AnnData")
    with parsing("an AnnData"), warnings.catch_warnings(action="ignore"):  # of its old layout
        adata = anndata.read_h5ad(source.path, backed="r")
    source.cleanup.callback(adata.file.close)
    return Annotated(adata)


def _datatree(source: Source) -> Any:
    xarray, _ = (extra(name, "netcdf", "netCDF files") for name in ("xarray", "h5netcdf"))
    source.stream.seek(0)
    with parsing("a netCDF file"):
        groups = xarray.open_datatree(source.stream, engine="h5netcdf", phony_dims="sort", **_RAW)
    return as_tree(source.cleanup.enter_context(groups), source.memory_limit)


def read_netcdf(source: Source) -> Any:
    """The classic format, from before netCDF was stored as HDF5."""
    xarray = extra("xarray", "netcdf", "netCDF files")
    with parsing("a netCDF file"):
        dataset = xarray.open_dataset(source.path or source.seekable(), engine="scipy", **_RAW)
    return as_tree(source.cleanup.enter_context(dataset), source.memory_limit)


def is_zarr(path: Path) -> bool:
    zipped = path.name.lower().endswith(".zarr.zip") and path.is_file()
    return zipped or any(os.path.isfile(path / mark) for mark in _ZARR_MARKS)


@contextmanager
def zarr_tree(path: Path, memory_limit: float | None) -> Iterator[Any]:
    """The variables of a Zarr store, each read when it is needed."""
    zarr = extra("zarr", "anndata", "Zarr stores")
    with ExitStack() as stack:
        with parsing("a Zarr store"):
            zipped = path.is_file()
            store = stack.enter_context(zarr.storage.ZipStore(path, mode="r")) if zipped else path
        yield group_tree(store, memory_limit)


def group_tree(root: Any, memory_limit: float | None) -> Any:
    """The variables of a Zarr store, group or array."""
    if not hasattr(root, "attrs"):  # the store itself
        with parsing("a Zarr store"):
            root = extra("zarr", "anndata", "Zarr stores").open(root, mode="r")
    if annotated := as_annotated(root):
        return annotated
    if hasattr(root, "shape"):
        return _lazy(root, memory_limit)
    with parsing("a Zarr store"):
        if is_early(root):
            return Annotated(extra("anndata", "anndata", "AnnData").read_zarr(root))
        arrays = [array for _, array in root.arrays()]
        members = {name: group_tree(group, memory_limit) for name, group in sorted(root.groups())}
        if arrays and all(_names_axes(array) for array in arrays if array.ndim):
            xarray = extra("xarray", "netcdf", "Zarr stores of xarray or ArviZ")
            options = _RAW | {"consolidated": False}
            dataset = xarray.open_zarr(root.store, group=root.path, chunks=None, **options)
            return as_tree(dataset, memory_limit) | members
        return {array.basename: _lazy(array, memory_limit) for array in arrays} | members


def _names_axes(array: Any) -> bool:
    """Whether it was written as xarray does, in version 2 or 3 of the format."""
    names = getattr(array.metadata, "dimension_names", None)
    return bool(names or "_ARRAY_DIMENSIONS" in array.attrs)


def _lazy(array: Any, memory_limit: float | None) -> Array:
    def load() -> np.ndarray:
        require(array.nbytes, memory_limit, f"reading an array of {array.shape}")
        with parsing("a Zarr store"):
            return np.asarray(array[...])

    return Array(array.shape, load)
