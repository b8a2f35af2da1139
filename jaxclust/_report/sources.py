"""Take the report's data, map and annotation from an AnnData, by their names."""

from typing import Any

import numpy as np

from jaxclust._data.table import read_table
from jaxclust._io.readers.annotated import Annotated, find_path
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Place

_MAPS = ("X_umap", "spatial", "X_tsne")


def data_in(
    source: Annotated, side: str, table: str | None, coordinates: Any, annotation: Any
) -> dict[str, Any]:
    """Keywords for `write_report`. What is not given as a name is passed on as it is."""
    data = None
    if table is not None or "X" in source.matrices():
        data = read_table(source, variable=table, items_in_rows=side == "obs", quiet=True)
    if coordinates is None or isinstance(coordinates, str):
        coordinates = map_in(source, side, coordinates)
    if isinstance(annotation, str):
        annotation = column_in(source, side, annotation)
    return {"data": data, "coordinates": coordinates, "annotation": annotation}


def map_in(source: Annotated, side: str, name: str | None) -> Any:
    """An entry of `obsm`, or the two columns "x,y" of `obs`. By default a usual map, if any."""
    entries = source.entries(side)
    for wanted in _MAPS if name is None else [name]:
        if path := find_path(entries, wanted):
            return read_table(source, variable=path, quiet=True)
    if name is None:
        return None
    if len(columns := name.split(",")) != 2 or not set(columns) <= set(source.columns(side)):
        raise InputError(
            "no_map",
            f"There is no map {name!r}. Choose from {some(entries, 8) or 'no entry of obsm'}, or "
            f"name two columns of {side}, as in 'x,y'.",
        )
    return read_table(source, variable=side, columns=columns, quiet=True)


def column_in(source: Annotated, side: str, name: str) -> Any:
    """A column of `obs` or `var`, as a series."""
    import pandas

    if name not in (columns := source.columns(side)):
        found = f"There is no annotation {name!r}: {side} has {some(columns, 12)}."
        raise InputError("no_column", found, place=Place(column=name))
    return pandas.Series(np.asarray(source.column(side, name), object), source.item_names(side))


def side_of(source: Annotated, n_items: int) -> str:
    """The genes if only they are as many as the items, and otherwise the cells."""
    return "var" if len(source.names("obs")) != n_items == len(source.names("var")) else "obs"
