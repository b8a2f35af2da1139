"""An AnnData, in memory or in an .h5ad file or a Zarr store, read one element at a time."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from jaxclust._io.arrays import is_anndata
from jaxclust._io.source import extra, parsing

_SIDES = {"obs": "obsm", "var": "varm"}


class Annotated:
    """Elements have paths, such as "X", "layers/counts" and "obsm/X_pca".

    A side is "obs", for the cells, or "var", for the genes.
    """

    notes: Sequence[str] = ()
    """What the reader left out or chose."""

    def __init__(self, root: Any) -> None:
        """`root` is an AnnData, or the h5py or Zarr group that holds one."""
        self._root, self._is_stored = root, not is_anndata(root)
        if self._is_stored:
            self._io = extra("anndata.io", "anndata", "AnnData")

    def reading(self) -> AbstractContextManager[None]:
        """Wrap each read in this, so that a damaged store gets a plain refusal."""
        return parsing("an AnnData") if self._is_stored else nullcontext()

    def _node(self, path: str) -> Any:
        node, parts = self._root, path.split("/", 1)
        for part in parts:
            if isinstance(node, Mapping) or self._is_stored:
                node = node[part] if node is not None and part in node else None
            else:
                try:
                    node = getattr(node, part, None)
                except KeyError:  # a backed AnnData looks in its file
                    node = None
            if self._is_stored and node is not None and node.attrs.get("encoding-type") == "null":
                node = None
        return node

    def sides(self, items_in_rows: bool | None) -> list[str]:
        """Those whose entries may be the items, the likelier first."""
        return ["obs", "var"] if items_in_rows is None else ["obs" if items_in_rows else "var"]

    def names(self, side: str) -> list[str]:
        """Those of the cells or the genes. The side "raw/var" has the genes of `raw`."""
        with self.reading():
            frame = self._node(side)
            if not self._is_stored:
                return [*map(str, frame.index)]
            return [*map(str, self._io.read_elem(frame[frame.attrs["_index"]]))]

    def item_names(self, side: str) -> list[str] | None:
        """`names`, if the source has any of its own."""
        return self.names(side)

    def columns(self, side: str) -> list[str]:
        """The headings of `obs` or `var`."""
        with self.reading():
            frame = self._node(side)
            if hasattr(frame, "to_memory"):  # `read_lazy` gives another order in each process
                return sorted(map(str, frame.columns))
            return [*map(str, frame.attrs["column-order"] if self._is_stored else frame.columns)]

    def column(self, side: str, name: str) -> Any:
        """One column of `obs` or `var`: a NumPy array, or one of pandas."""
        with self.reading():
            frame = self._node(side)
            if self._is_stored:
                return self._io.read_elem(frame[name])
            if hasattr(frame, "to_memory"):  # from `read_lazy`
                return frame[[name]].to_memory()[name].values
            return frame.iloc[:, self.columns(side).index(name)].values

    def entries(self, side: str) -> list[str]:
        """The paths of the arrays in `obsm` or `varm`."""
        return self._members(_SIDES[side])

    def matrices(self) -> list[str]:
        """The paths of the arrays of cells by genes."""
        own = [path for path in ("X", "raw/X") if self._node(path) is not None]
        return [*own, *self._members("layers")]

    def _members(self, group: str) -> list[str]:
        node = self._node(group)
        return [] if node is None else [f"{group}/{key}" for key in node if key is not None]

    def array(self, path: str) -> Any:
        """A data frame, or an array, dense or sparse, that is read when it is sliced."""
        node = self._node(path)
        if hasattr(node, "to_memory") and hasattr(node, "iloc"):  # a frame from `read_lazy`
            return node.to_memory()
        if hasattr(node, "dask"):
            return node.compute()
        if not self._is_stored:
            return node
        with self.reading():
            kind = node.attrs.get("encoding-type")
            if kind in ("csr_matrix", "csc_matrix"):
                return self._io.sparse_dataset(node)
            return node if kind == "array" else self._io.read_elem(node)

    def n_stored(self, path: str) -> int | None:
        """The entries that a sparse array holds; None if it is dense."""
        array = self.array(path)
        if hasattr(array, "group"):
            return int(array.group["data"].shape[0])
        return getattr(array, "nnz", None)


def find_path(paths: list[str], wanted: str) -> str | None:
    """The one of `paths` that is `wanted`, whole or by its last part, or as scanpy abbreviates it.

    >>> paths = ["X", "raw/X", "layers/counts", "obsm/X_pca"]
    >>> [find_path(paths, name) for name in ("X", "raw", "counts", "pca", "umap")]
    ['X', 'raw/X', 'layers/counts', 'obsm/X_pca', None]
    """
    for name in wanted, f"X_{wanted}", f"{wanted}/X":
        if found := [path for path in paths if name in (path, path.partition("/")[2])]:
            return name if name in found else found[0]
    return None


def as_annotated(value: Any) -> Annotated | None:
    """`value`, if it is an AnnData or an open group that holds one."""
    if isinstance(value, Annotated):
        return value
    is_group = type(value).__module__.startswith(("h5py", "zarr")) and hasattr(value, "attrs")
    holds_one = is_group and value.attrs.get("encoding-type") == "anndata"
    return Annotated(value) if holds_one or is_anndata(value) else None


def is_early(group: Any) -> bool:
    """Whether a group holds an AnnData from before anndata 0.8, which marked none as such."""
    return "encoding-type" not in group.attrs and "obs" in group and "var" in group
