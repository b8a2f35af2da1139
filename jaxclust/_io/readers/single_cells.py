"""Counts of single cells: Matrix Market with its lists of names, 10x Genomics' HDF5, and loom."""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxclust._io.lines import Lines
from jaxclust._io.readers.matrices import NamedMatrix, Side, are_cells
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source, opened, parsing
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, naming, some
from jaxclust._runtime.errors import InputError

_MATRIX = re.compile(r"(.*?)(?:(?:matrix|counts?)[._-]?)*\.mtx(?:\.(?:gz|bz2|xz))?", re.IGNORECASE)
_LISTS = {"obs": "barcodes|cells|cell_metadata|cols", "var": "features|(all_)?genes|peaks|rows"}
_GENES = "Gene Expression"
_LOOM_NAMES = {
    "col_attrs": ("CellID", "obs_names", "cell_names", "Barcode", "CellName"),
    "row_attrs": ("Gene", "var_names", "gene_names", "Accession", "GeneID"),
}
_BLOCK = 2**22
"""The entries of a dense matrix that are read at once."""


def matrix_in(folder: Path) -> Path | None:
    """The Matrix Market file in a folder, or else one level down, where Cell Ranger 2 puts it."""
    for pattern in "[!.]*", "[!.]*/[!.]*":
        paths = [path for path in sorted(folder.glob(pattern)) if _MATRIX.fullmatch(path.name)]
        found = [path for path in paths if path.with_name(f"{path.name}.gz") not in paths]
        if len(found) > 1:
            names = some([str(path.relative_to(folder)) for path in found])
            raise InputError("several_tables", f"holds the matrices {names}. Give one of them.")
        if found:
            return found[0]
    return None


def read_matrix_market(source: Source, path: Path | None, encoding: str | None) -> NamedMatrix:
    """The matrix, named by the lists of barcodes and genes that lie beside `path`."""
    from scipy.io import mmread

    start = source.head()
    head = start.removeprefix(codecs.BOM_UTF8).split(b"\n", 1000)[:-1]
    if start.startswith(codecs.BOM_UTF8):
        source = replace(source, path=None)
        source.stream.read(len(codecs.BOM_UTF8))
    with parsing("a Matrix Market file"):
        sizes = next(line for line in head if line.strip() and not line.startswith(b"%"))
        n, d, *stored = map(int, sizes.split())

    def load() -> Any:
        source.reserve(32 * stored[0] if stored else 8 * n * d, "the matrix")
        with parsing("a Matrix Market file"):
            matrix = mmread(source.path or source.stream, spmatrix=False)
        matrix = matrix.T if is_turned else matrix
        return matrix.tocsr() if stored else matrix

    cells, genes = (_listed(path, side, (n, d), encoding) for side in _LISTS)
    if are_cells([row[0] for row in genes]):  # alevin's rows are cells, and others' are genes
        cells, genes = genes, cells
    if n != d and cells and genes and len(cells) == len(genes):
        raise InputError("names_do_not_fit", f"is {n:,} x {d:,}, but its lists are of one length.")
    is_10x = any(line.startswith(b"%metadata_json") for line in head)
    is_turned = len(cells) == d if cells else len(genes) == n if genes else is_10x
    obs = Side([row[0] for row in cells] or None)
    names = [row[min(1, len(row) - 1)] for row in genes]  # an ID, a symbol, and a type
    kinds = [row[2] for row in genes if len(row) > 2]
    return _of_genes(load, (d, n) if is_turned else (n, d), obs, names, kinds)


def _listed(
    path: Path | None, side: str, shape: tuple[int, int], encoding: str | None
) -> list[list[str]]:
    """The rows of the list that shares the matrix's prefix, as in GSM1_barcodes.tsv.gz."""
    if path is None or not (match := _MATRIX.fullmatch(path.name)):
        return []
    stem = re.escape(match[1].rstrip("._-"))
    pattern = rf"{stem}([._-]?(matrix|counts?|mtx))*[._-]?({_LISTS[side]})(\.(tsv|txt|csv|bed))?"
    pattern += r"(\.(gz|bz2|xz))?"
    found = [n for n in sorted(os.listdir(path.parent)) if re.fullmatch(pattern, n, re.IGNORECASE)]
    if not found:
        return []
    with naming(found[0]), opened(path.with_name(found[0]), None) as source:
        mark = "," if ".csv" in found[0].lower() else "\t"
        lines = [line.text for line in Lines(source, Reading(encoding=encoding)) if line.text]
        rows = [[cell.strip('"') for cell in line.split(mark)] for line in lines]
        if ".bed" in found[0].lower():
            rows = [[f"{row[0]}:{'-'.join(row[1:3])}"] for row in rows]
        if len(rows) not in shape and len(rows) - 1 not in shape:
            raise InputError(
                "names_do_not_fit",
                f"has {counted(len(rows), 'name')}, but the matrix is {shape[0]:,} x {shape[1]:,}. "
                "Give the files of one run.",
            )
    return rows if len(rows) in shape else rows[1:]  # below a header


def _of_genes(
    load: Callable[[], Any], shape: tuple[int, int], obs: Side, names: list[str], kinds: list[str]
) -> NamedMatrix:
    """The genes alone, since antibodies, guides and peaks are counted on other scales."""
    if _GENES not in kinds or len({*kinds}) == 1 or len(kinds) != len(names):
        return NamedMatrix({"X": load}, shape, obs, Side(names or None))
    genes, others = np.flatnonzero(np.array(kinds) == _GENES), sorted({*kinds} - {_GENES})
    notes = [f"left out {counted(shape[1] - len(genes), 'feature')} of the type {some(others)}"]
    var = Side([names[gene] for gene in genes])
    return NamedMatrix({"X": lambda: load()[:, genes]}, (shape[0], len(genes)), obs, var, notes)


def cells_in(file: Any, source: Source) -> NamedMatrix | None:
    """The counts in an open HDF5 file, if it is loom or from Cell Ranger."""
    if all(name in file for name in ("matrix", *_LOOM_NAMES)):
        with parsing("a loom file"):
            return _loom(file, source)
    groups = [g for g in file.values() if hasattr(g, "keys") and {"barcodes", "indptr"} <= {*g}]
    with parsing("a file from Cell Ranger"):
        return _cell_ranger(groups, source) if groups else None


def _cell_ranger(groups: Sequence[Any], source: Source) -> NamedMatrix:
    """Version 2 has a group for each genome, over the same cells. Later ones have one."""
    from scipy import sparse

    def load() -> Any:
        source.reserve(24 * sum(len(group["data"]) for group in groups), "the matrix")
        with parsing("a file from Cell Ranger"):
            parts = [
                sparse.csr_array(
                    (g["data"][()], g["indices"][()], g["indptr"][()]), g["shape"][()][::-1]
                )
                for g in groups
            ]
            for part in parts:
                part.check_format()
            return sparse.hstack(parts, "csr")

    def listed(*paths: str) -> list[str]:
        return [name for g in groups for path in paths if path in g for name in _texts(g[path])]

    obs, names = Side(_texts(groups[0]["barcodes"])), listed("features/name", "gene_names")
    shape = len(groups[0]["barcodes"]), len(names)
    return _of_genes(load, shape, obs, names, listed("features/feature_type"))


def _loom(file: Any, source: Source) -> NamedMatrix:
    """Its matrices are dense, with a row for each gene."""

    def side(group: str) -> Side:
        arrays = {name: array for name, array in file[group].items() if not array.dtype.names}
        key = next((name for name in _LOOM_NAMES[group] if name in arrays), None)
        columns = {
            name: array[()] if array.dtype.kind in "biuf" else np.array(_texts(array), object)
            for name, array in arrays.items()
            if array.ndim == 1 and name != key
        }
        maps = {name: array[()] for name, array in arrays.items() if array.ndim == 2}
        return Side(_texts(arrays[key]) if key else None, columns, maps)

    layers = {f"layers/{name}": array for name, array in file.get("layers", {}).items()}
    matrices = {"X": file["matrix"]} | layers
    loaders = {path: partial(_by_cell, array, source) for path, array in matrices.items()}
    return NamedMatrix(loaders, file["matrix"].shape[::-1], side("col_attrs"), side("row_attrs"))


def _by_cell(matrix: Any, source: Source) -> Any:
    """The transpose, read a block at a time. It is sparse if most of it is 0."""
    from scipy import sparse

    blocks, (n_genes, n_cells) = [], matrix.shape
    for span in spans(n_cells, max(64, _BLOCK // max(n_genes, 1))):
        with parsing("a loom file"):
            blocks.append(sparse.csr_array(matrix[:, span].T.astype(np.result_type(matrix, "f4"))))
        source.reserve(24 * sum(block.nnz for block in blocks), "the matrix so far")
    whole = sparse.vstack(blocks, "csr")
    return whole if 2 * whole.nnz <= n_genes * n_cells else whole.toarray()


def _texts(array: Any) -> list[str]:
    return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in array[()]]
