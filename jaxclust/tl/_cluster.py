"""`tl.cluster`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._cluster.cluster import cluster as cluster_table
from jaxclust._cluster.restricting import Restriction
from jaxclust._data.table import DataTable, read_table
from jaxclust._io.readers.annotated import Annotated, find_path
from jaxclust._runtime.checks import bad_value, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust.tl._results import as_source, check_arguments, seed_of, store

_FEW_GENES = 50
"""Up to so many, `X` is used even where there are components, as in `scanpy.pp.neighbors`."""


def cluster(
    adata: Any,
    *,
    n_clusters: int | None = None,
    restrict_to: tuple[str, Sequence[Any]] | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    layer: str | None = None,
    key_added: str = "jaxclust",
    axis: str = "obs",
    random_state: Any = 0,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Find the groups among the cells, with `jaxclust.cluster`. It needs no graph of neighbours.

    It writes what `consensus` does, with "notes" in `uns[key_added]` on what was done to the data,
    and its runs in `obsm[key_added + "_runs"]`.

    Args:
        adata: An AnnData.
        n_clusters: Exactly so many clusters. By default, as many as are found.
        restrict_to: A column of `obs`, and a list of its labels. Only those cells are clustered,
            and the parts of "3" are named "3,0", "3,1" and so on. The others keep their labels.
        use_rep: "X", or an entry of `obsm`. By default "X_pca" if there is one and `X` has over 50
            genes, and otherwise "X". An entry is used whole, with its columns' own scales.
        n_pcs: Use only so many of that entry's first columns.
        layer: A layer, or "raw", to use in place of `X`.
        key_added: Where to write. With `restrict_to`, the default becomes "jaxclust_R".
        axis: "obs" for cells, or "var" for genes.
        random_state: A whole number, None or a NumPy generator.
        copy: Whether to write to a copy, and return it. Otherwise None is returned.
        options: Those of `jaxclust.cluster`, such as `base` and `n_runs`.

    >>> from anndata import AnnData
    >>> rows = np.random.default_rng(0).normal(size=(200, 2)) + np.repeat([[0], [9]], 100, 0)
    >>> cluster(AnnData(rows), copy=True).obs.jaxclust.value_counts().to_dict()
    {'0': 100, '1': 100}
    """
    source, seed = as_source(adata), seed_of(random_state)
    check_arguments(key_added, axis, copy, options)
    path = _representation(source, use_rep, layer, axis)
    table = read_table(source, variable=path, items_in_rows=axis == "obs", quiet=True)
    if n_pcs is not None:
        table = _first_columns(table, whole_number(n_pcs, "n_pcs", 1), path, source)
    earlier = None if restrict_to is None else _earlier(adata, restrict_to, axis)
    result = cluster_table(table, n_clusters=n_clusters, restrict_to=earlier, seed=seed, **options)
    names: list[str] = []
    if restrict_to is not None:
        named = Restriction.of(earlier, len(result.labels)).names(result.labels)
        names = named[np.unique(result.labels, return_index=True)[1]].tolist()
        key_added += "_R" * (key_added == "jaxclust")

    adata, runs = adata.copy() if copy else adata, f"{key_added}_runs"
    params: dict[str, Any] = {
        "use_rep": path.removeprefix(f"{axis}m/"),
        "n_pcs": n_pcs,
        "n_clusters": n_clusters,
    }
    params |= {"axis": axis, "random_state": seed, "restrict_to": restrict_to, **options}
    record = {"runs": [f"{axis}m/{runs}"], "notes": [f"The data were {path}.", *result.notes]}
    store(
        adata,
        key_added,
        result.estimate,
        result.draws,
        result.agreement,
        params,
        names=names,
        **record,
    )
    getattr(adata, f"{axis}m")[runs] = result.draws.block().T
    return adata if copy else None


def _earlier(adata: Any, restrict_to: Any, axis: str) -> tuple[np.ndarray, Any]:
    """scanpy's `restrict_to` as `jaxclust.cluster` takes it."""
    frame = getattr(adata, axis)
    is_pair = isinstance(restrict_to, tuple | list) and len(restrict_to) == 2
    if not (is_pair and isinstance(restrict_to[0], str) and restrict_to[0] in frame):
        wanted = f"a column of {axis} and a list of its labels, such as ('leiden', ['0'])"
        raise bad_value("restrict_to", wanted, restrict_to)
    return frame[restrict_to[0]].to_numpy(object).astype(str), restrict_to[1]


def _representation(source: Annotated, use_rep: str | None, layer: str | None, axis: str) -> str:
    """The path of the table to cluster."""
    if layer is not None and use_rep not in (None, "X"):
        given = Option("use_rep", use_rep), " and ", Option("layer", layer)
        raise InputError("conflict", *given, " name two tables. Give one of them.")
    matrices, entries = source.matrices(), source.entries(axis)
    if layer is None and use_rep is None:
        is_wide = "X" not in matrices or len(source.names("var")) > _FEW_GENES
        use_rep = "X_pca" if is_wide and "obsm/X_pca" in entries else "X"
    name, wanted = ("use_rep", str(use_rep)) if layer is None else ("layer", layer)
    paths = entries + matrices if layer is None else matrices
    if not (path := find_path(paths, wanted)):
        held = ", ".join(paths) or "no table"
        raise InputError("no_variable", Option(name), f" is {wanted!r}, but `adata` has {held}.")
    return path


def _first_columns(table: DataTable, n_pcs: int, path: str, source: Annotated) -> DataTable:
    if path in source.matrices():
        other = f" is for an entry of obsm. For components of {path}, give "
        raise InputError("conflict", Option("n_pcs"), other, Option("pca", n_pcs), ".")
    if n_pcs > (width := len(table.column_names)):
        raise InputError(
            "too_many_components", Option("n_pcs"), f" is {n_pcs}, but {path} has {width} columns."
        )
    return replace(table, values=table.values[:, :n_pcs], column_names=table.column_names[:n_pcs])
