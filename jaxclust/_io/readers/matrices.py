"""A matrix with names along its sides, from any format, in the guise of an AnnData."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxclust._io.headings import is_count
from jaxclust._io.readers.annotated import Annotated
from jaxclust._io.sheet import Reading
from jaxclust._io.tree import Array, flatten
from jaxclust._io.variables import tables_among

_CELL = re.compile(r"[ACGT]{8}|^(?i:cell)[_. -]?\d")


@dataclass(frozen=True)
class Side:
    """The cells, or the genes: their names, columns about them, and their places on maps."""

    names: Sequence[str] | None = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)


class NamedMatrix(Annotated):
    """Matrices of cells by genes, by path, each read when it is first needed."""

    def __init__(
        self,
        loaders: Mapping[str, Callable[[], Any]],
        shape: tuple[int, ...],
        obs: Side,
        var: Side,
        notes: Sequence[str] = (),
    ) -> None:
        self._loaders, self._loaded = loaders, dict[str, Any]()
        self._sides, self._lengths = {"obs": obs, "var": var}, {"obs": shape[0], "var": shape[1]}
        self._is_stored, self.notes = False, notes

    def names(self, side: str) -> list[str]:
        return [*(self._sides[side].names or map(str, range(1, self._lengths[side] + 1)))]

    def item_names(self, side: str) -> list[str] | None:
        return super().item_names(side) if self._sides[side].names else None

    def columns(self, side: str) -> list[str]:
        return [*self._sides[side].columns]

    def column(self, side: str, name: str) -> Any:
        return self._sides[side].columns[name]

    def entries(self, side: str) -> list[str]:
        return [f"{side}m/{name}" for name in self._sides[side].maps]

    def matrices(self) -> list[str]:
        return [*self._loaders]

    def array(self, path: str) -> Any:
        if path not in self._loaders:
            return self._sides[path[:3]].maps[path.partition("/")[2]]
        if path not in self._loaded:
            self._loaded[path] = self._loaders[path]()
        return self._loaded[path]


@dataclass(frozen=True)
class SparseArray(Array):
    """A sparse matrix among the variables of R, MATLAB or SciPy. `load` makes it dense."""

    matrix: Any = None

    @staticmethod
    def holding(matrix: Any, reserve: Callable[[float, str], None], **details: Any) -> Array:
        def load() -> np.ndarray:
            reserve(8 * matrix.shape[0] * matrix.shape[1], "a sparse matrix as a dense one")
            return matrix.toarray()

        return SparseArray(matrix.shape, load, matrix=matrix, **details)


def are_cells(names: Sequence[str]) -> bool:
    """Whether `names` are barcodes, or like cell1."""
    return bool(names) and all(map(_CELL.search, names))


def sparse_frame(frame: Any) -> NamedMatrix | None:
    """A pandas data frame whose columns are all sparse, and leave out their zeros."""
    is_sparse = hasattr(frame, "iloc") and frame.ndim == 2 and hasattr(frame, "sparse")
    if not is_sparse or any(getattr(dtype, "fill_value", None) != 0 for dtype in frame.dtypes):
        return None
    rows, columns = (Side(None if is_count(index) else [*map(str, index)]) for index in frame.axes)
    return NamedMatrix({"X": frame.sparse.to_coo().tocsr}, frame.shape, rows, columns)


def sparse_table(tree: Any, reading: Reading) -> NamedMatrix | None:
    """The table that `reading` asks of `tree`, if that is a sparse matrix."""
    found = tables_among(list(flatten(tree)), reading)
    if len(found) != 1 or not isinstance(leaf := found[0].leaves[0], SparseArray):
        return None
    if found[0].is_vector and not reading.variable:
        return None
    matrix, sides, name = leaf.matrix, [Side(leaf.along(axis)) for axis in (0, 1)], found[0].name
    notes = [f"variable {name}"] * bool(name)
    # Seurat and Bioconductor keep an assay with its cells in the columns.
    has_cells = are_cells(leaf.along(1) or []) or "assays/" in name
    if has_cells and reading.items_in_rows is None:
        matrix, sides = matrix.T, sides[::-1]
        notes.append("its columns are cells, and were taken as the items")
    return NamedMatrix(
        {reading.variable or "X": lambda: matrix}, matrix.shape, sides[0], sides[1], notes
    )
