"""Sources that are groups of arrays: .h5ad files, and Zarr stores of AnnData, ArviZ or others."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxclust._io.objects import as_tree
from jaxclust._io.readers.annotated import Annotated, as_annotated, is_early
from jaxclust._io.source import Source, extra, opened, parsing
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import naming
from jaxclust._runtime.memory import require

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def annotated_in(stream: IO[bytes], source: Source) -> Annotated | None:
    """The AnnData in a file, if it is HDF5 and holds one. It is open as long as `source` is."""
    is_hdf5 = stream.read(4) == b"\x89HDF"
    stream.seek(0)
    if not is_hdf5:
        return None
    h5py = extra("h5py", "anndata" if (source.path or "").endswith("h5ad") else "netcdf", "HDF5")
    with parsing("an HDF5 file"):
        file = source.cleanup.enter_context(h5py.File(source.path or stream, "r"))
    if not (is_early(file) and source.path):
        return as_annotated(file)
    anndata = extra("anndata", "anndata", "AnnData")
    with parsing("an AnnData"), warnings.catch_warnings(action="ignore"):  # of its old layout
        adata = anndata.read_h5ad(source.path, backed="r")
    source.cleanup.callback(adata.file.close)
    return Annotated(adata)


@contextmanager
def opened_annotated(file: str | None) -> Iterator[Annotated | None]:
    """The AnnData at a path. Anything else gives None, and no pipe is read from."""
    if file in (None, "-"):
        yield None
        return
    path = Path(os.path.expanduser(str(file)))
    with ExitStack() as stack:
        tree = None
        with naming(str(file)):
            if is_zarr(path):
                tree = stack.enter_context(zarr_tree(path, None))
            elif path.is_file():
                source = stack.enter_context(opened(path, None))
                if source.format == "netcdf":
                    tree = annotated_in(source.seekable(), source)
        yield tree if isinstance(tree, Annotated) else None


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
            options = {"decode_times": False, "decode_timedelta": False, "consolidated": False}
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
