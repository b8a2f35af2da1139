"""`tl.report`."""

import re
from collections.abc import Mapping
from typing import Any

from jaxclust._cluster.preparation import prepare
from jaxclust._data.recipe import Choices
from jaxclust._data.table import DataTable
from jaxclust._draws import Draws
from jaxclust._draws.annotated import runs_by_keys
from jaxclust._io.write import PathLike
from jaxclust._report.sources import data_in
from jaxclust._report.write import write_report
from jaxclust._runtime.checks import counted, held_warnings, some
from jaxclust.tl._results import FORMAT_VERSION, as_source, is_ours

_STEPS = ("counts", "log", "standardize_rows")


def report(
    adata: Any,
    path: PathLike,
    *,
    key: str = "jaxclust",
    basis: str | None = None,
    annotation: str | None = None,
    layer: str | None = None,
    title: str = "Clustering report",
) -> list[str]:
    """Write one web page on what `tl.cluster` or `tl.consensus` found, to send to someone.

    Args:
        adata: The AnnData that holds the result. Its clusters may have been renamed since.
        path: The .html file.
        key: The tool's `key_added`.
        basis: The map, an entry of `obsm`. By default "umap", "spatial" or "tsne", if there is one.
        annotation: A column of `obs` with known classes.
        layer: Where to look for markers: a layer, or "raw". By default the values that were
            clustered, or `X` if those were an embedding.
        title: The page's heading.

    Returns:
        The page's warnings, as sentences.

    >>> from anndata import AnnData
    >>> from jaxclust import tl
    >>> adata = AnnData(obs={"run1": list("aabb"), "run2": list("xxyy"), "kind": list("BBTT")})
    >>> tl.consensus(adata, "run")
    >>> report(adata, "report.html", annotation="kind")
    []
    """
    source = as_source(adata)
    if not is_ours(adata, key):
        known = some([name for name in adata.uns if is_ours(adata, name)]) or "none"
        raise ValueError(
            f"`key` is {key!r}, but the results in `adata` are {known}. Run tl.cluster or "
            "tl.consensus first."
        )
    record = adata.uns[key]
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(f"uns[{key!r}] is from jaxclust {record['jaxclust_version']}. Upgrade.")
    axis, used = record["params"]["axis"], list(record["runs"])
    if key not in source.columns(axis):
        raise ValueError(f"{axis} no longer has the column {key!r}. Run the tool again.")
    notes = list(record.get("notes", ()))
    if (unlabelled := getattr(adata, axis)[key].isna().to_numpy()).any():
        source = as_source(adata[~unlabelled] if axis == "obs" else adata[:, ~unlabelled])
        notes.append(f"This page leaves out {counted(unlabelled.sum(), 'item')} without a label.")
    runs = runs_by_keys(source, used, axis, record["params"].get("missing"))[0]
    names = source.item_names(axis)
    draws = Draws(runs.labels, missing=runs.missing, item_names=names, independent=True)
    labels = getattr(adata, axis)[key][~unlabelled].to_numpy(str)
    if all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in set(labels)):
        labels = labels.astype(int)  # so that 10 follows 9
    if "notes" not in record:
        notes.insert(0, f"This is the consensus of {counted(len(draws), 'run')}: {some(used, 3)}.")
    clustered = record["params"].get("use_rep")
    is_own = layer is None and clustered in source.matrices()
    extras = data_in(source, axis, clustered if is_own else layer, basis, annotation)
    if is_own:
        extras["data"] = _as_clustered(extras["data"], record["params"])
    return write_report(path, labels, draws, **extras, notes=notes, title=title)


def _as_clustered(table: DataTable, params: Mapping[str, Any]) -> DataTable:
    """The table after the logs and the scaling of rows that `tl.cluster` chose for it."""
    asked = {name: bool(params[name]) for name in _STEPS if name in params}
    with held_warnings():  # tl.cluster has given them
        return prepare(table, Choices(**asked), (), True)[0].shown(table)
