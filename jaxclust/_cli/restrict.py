"""`--restrict-to`: the earlier labels of a table's items, and those of them to cluster again."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from jaxclust._cli.clusterings import add_clustering_options, clustering_options
from jaxclust._cli.inputs import column_names

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust._draws import Draws


def add_options(parser: argparse.ArgumentParser, group: Any) -> None:
    group.add_argument(
        "--restrict-to",
        nargs=2,
        metavar=("FILE|COLUMN", "LABELS"),
        help="earlier labels, and those to cluster again, with commas between; the others are kept",
    )
    add_clustering_options(parser, "earlier", "a file of --restrict-to")


def read_earlier(args: argparse.Namespace) -> "tuple[Draws, list[str]]":
    """The earlier labels, and the table's column that they came from, if they did."""
    from jaxclust._io.formats import opened_annotated
    from jaxclust._search.clusterings import read_clusterings

    name, own = args.restrict_to[0], clustering_options(args, "earlier")
    if os.path.exists(os.path.expanduser(name)) or args.data == "-":
        return read_clusterings(name, "earlier", **own), []
    text = {key: getattr(args, key) for key in ("delimiter", "decimal", "encoding")}
    earlier = read_clusterings(args.data, "earlier", **{"variable": name} | text | own)
    with opened_annotated(args.data) as source:
        return earlier, [] if source else [name]


def argument(args: argparse.Namespace, earlier: "Draws", table: "DataTable") -> tuple[Any, Any]:
    """`restrict_to` for `cluster`, with the labels in the order of the table's rows."""
    import numpy as np

    from jaxclust._draws import Draws, item_order
    from jaxclust._runtime.errors import InputError, Option
    from jaxclust._search.clusterings import forget_numbers

    name, chosen = args.restrict_to
    if len(earlier) > 1:
        found = f"{name} holds {len(earlier):,} clusterings. Choose one with "
        raise InputError("several", found, Option("earlier_variable"), ".")
    rows = Draws(np.zeros((1, table.values.shape[0]), int), item_names=table.item_names)
    forget_numbers(earlier, rows)
    codes = earlier.block(0, item_order(earlier, rows, name, args.data))[0]
    labels = np.append(earlier.original_labels(0).astype(str), "NA")[codes]
    return labels, [chosen] if chosen in labels else column_names(chosen)
