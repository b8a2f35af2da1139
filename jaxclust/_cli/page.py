"""The flags for the report's map and annotation, shared by the commands that write one."""

import argparse
import math
import os
from contextlib import suppress
from typing import Any, NamedTuple

from jaxclust._cli.clusterings import add_clustering_options, clustering_options
from jaxclust._cli.options import given
from jaxclust._runtime.checks import naming
from jaxclust._runtime.errors import InputError, Option


class PageInputs(NamedTuple):
    """Two arguments of `write_report`, and the table's `columns` that they came from.

    Those columns are no measurements, so leave them out when the table is read.
    """

    coordinates: Any
    annotation: Any
    columns: list[str]


def add_page_options(parser: argparse.ArgumentParser) -> None:
    """Add `--map` and `--annotation` to a command. `load_page_inputs` reads what they name."""
    group = parser.add_argument_group("the report")
    group.add_argument(
        "--map",
        metavar="FILE|X,Y|NAME",
        help="the items' places, such as a UMAP: a file of two columns, two columns of the table, "
        "or an entry of an AnnData's obsm (default: its UMAP, or else a diagram)",
    )
    group.add_argument(
        "--annotation",
        metavar="FILE|COLUMN",
        help="known classes to set against the clusters: a file, or a column of the table or obs",
    )
    add_clustering_options(parser, "annotation", "a file of --annotation")


def load_page_inputs(args: argparse.Namespace, table: str | None, side: str = "obs") -> PageInputs:
    """Read the map and the annotation. A name that is no file is looked for in `table`.

    If that is an AnnData, its `side` "obs" has the items, or else "var".
    """
    from jaxclust._data.table import read_table
    from jaxclust._draws.labels import read_labels
    from jaxclust._io.formats import opened_annotated
    from jaxclust._report.sources import column_in, map_in
    from jaxclust._search.clusterings import in_role, read_clusterings

    if table == "-":  # it can be read only once
        table = None
    is_file = {
        flag: os.path.exists(os.path.expanduser(name))
        for flag, name in given(args, "map", "annotation").items()
    }
    if table is None and (lost := [flag for flag in is_file if not is_file[flag]]):
        raise InputError(
            "no_file",
            Option(lost[0]),
            f" names {getattr(args, lost[0])!r}, which is no file, and there is no "
            "table's file in which it could be a column.",
        )
    text: Any = {name: getattr(args, name, None) for name in ("delimiter", "decimal")}
    coordinates: Any = None
    annotation: Any = None
    columns: list[str] = []
    with opened_annotated(table) as source:
        with naming("--map"):
            if is_file.get("map"):
                with opened_annotated(args.map) as own:
                    coordinates = own and map_in(own, side, None)
                with in_role(args.map, "map"):
                    coordinates = coordinates or read_table(args.map)
            elif source:
                coordinates = map_in(source, side, args.map)
            elif args.map:
                coordinates = read_table(table, columns=args.map.split(","), quiet=True, **text)
                columns += coordinates.column_names
        with naming("--annotation"):
            if is_file.get("annotation"):
                options = clustering_options(args, "annotation") | {"missing": math.nan}
                annotation = read_clusterings(args.annotation, "annotation", **options)
            elif args.annotation and source:
                annotation = column_in(source, side, args.annotation)
            elif args.annotation:
                annotation = read_labels(table, args.annotation, missing=math.nan, **text)
                columns.append(args.annotation)
    return PageInputs(coordinates, annotation, columns)


def check_page_inputs(page: PageInputs, n_items: int, item_names: Any) -> None:
    """Refuse, before there are clusters, a map or an annotation that the report would."""
    import numpy as np

    from jaxclust._draws import Draws
    from jaxclust._report.layout.maps import own_map
    from jaxclust._uncertainty.meaning.annotation import Annotation
    from jaxclust._uncertainty.subject import Subject

    if n_items < 2 or (page.coordinates is None and page.annotation is None):
        return
    alike = np.zeros(n_items, int)
    subject = Subject.of(alike, Draws([alike], item_names=item_names))
    if page.coordinates is not None:
        with naming("--map"):
            own_map(page.coordinates, subject)
    if page.annotation is not None:
        Annotation.of(page.annotation, subject)


def page_data(args: argparse.Namespace, table: Any) -> Any:
    """The `table` that was clustered; or if it is an AnnData's components, that AnnData's `X`.

    A reader wants to know which genes mark a cluster, and not which components.
    """
    from jaxclust._data.table import read_table
    from jaxclust._io.formats import opened_annotated
    from jaxclust._io.readers.annotated import find_path

    with opened_annotated(args.data if args.variable else None) as source:
        if source and find_path(source.entries("obs"), args.variable) and "X" in source.matrices():
            with suppress(MemoryError):  # the components will do
                return read_table(source, memory_limit=args.memory_limit, quiet=True)
    return table
