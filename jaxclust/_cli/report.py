"""Write one web page on the best clustering of a set of draws, and on how sure it is.

  jaxclust report chain.csv -o report.html
  jaxclust report chain1.rds chain2.rds --labels labels.csv --data genes.csv -o report.html
  jaxclust report cells.h5ad --variable leiden --annotation cell_type -o report.html

The page needs no other file.
"""

import argparse
import os
from typing import Any

from jaxclust._cli import estimate, options, results
from jaxclust._cli.clusterings import (
    add_clustering_options,
    check_items,
    clustering_options,
    load_clusterings,
)
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say
from jaxclust._cli.page import add_page_options, load_page_inputs
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("draws", nargs="+", metavar="DRAWS", help="the draws, a file a chain")
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="an .html file; - is standard output"
    )
    parser.add_argument(
        "--labels",
        metavar="FILE",
        help="the clustering to report on, such as an -o file of `estimate` (default: search)",
    )
    parser.add_argument(
        "--data",
        metavar="FILE",
        help="a table with a row for each item, for the clusters' profiles and markers (default: "
        "X, if the draws are an AnnData's)",
    )
    parser.add_argument("--title", help="the page's heading (default: the draws' file)")
    parser.add_argument(
        "--n-resamples",
        type=options.whole(0),
        metavar="N",
        help="estimate again on so many resamples, to see whether more draws would change the "
        "answer (default: 10 on small chains)",
    )
    add_page_options(parser)
    options.add_progress_option(parser)
    options.add_loss_options(parser)
    options.add_search_options(parser)
    add_input_options(parser)
    add_clustering_options(parser, "labels", "--labels")
    add_clustering_options(parser, "data", "--data")


def _load_extras(args: argparse.Namespace, n_items: int) -> dict[str, Any]:
    """The data, the map and the annotation. An AnnData of draws has them too."""
    from jaxclust._io.formats import opened_annotated
    from jaxclust._report.sources import side_of

    with opened_annotated(args.data or args.draws[0]) as source:
        table = args.data or (args.draws[0] if source else None)
        side = side_of(source, n_items) if source else "obs"
        has_data = args.data_variable or ("X" in source.matrices() if source else table)
    page = load_page_inputs(args, table, side)
    data = _read_data(args, table, page.columns, side) if table and has_data else None
    for flag, name, found in ("data", table, data), ("map", args.map, page.coordinates):
        if found is not None and (n_rows := found.values.shape[0]) != n_items:
            raise InputError(
                "row_count",
                f"{name or table} has {counted(n_rows, 'row')}, but the draws have "
                f"{counted(n_items, 'item')}. Give --{flag} a row for each item.",
            )
    return {"data": data, "coordinates": page.coordinates, "annotation": page.annotation}


def _read_data(args: argparse.Namespace, path: str, taken: list[str], side: str) -> Any:
    from jaxclust._data.table import read_table
    from jaxclust._search.clusterings import in_role

    flags: dict[str, Any] = {"items_in_rows": False if side == "var" else None}
    flags |= clustering_options(args, "data")
    flags["exclude"] = [*flags.get("exclude", ()), *taken]
    with in_role(path, "data"):
        return read_table(path, memory_limit=args.memory_limit, **flags)


def run(args: argparse.Namespace) -> None:
    results.check_outputs(args, [*args.draws, args.labels, args.data, args.map, args.annotation])
    options.loss_costs(args)
    labels: Any = None if args.labels is None else load_clusterings(args, "labels")
    draws = load_draws(args.draws, args)
    extras = _load_extras(args, draws.n_items)
    if labels is None:
        labels = estimate.search(draws, args)
        if labels.stop_reason == "interrupted":
            raise KeyboardInterrupt
    elif len(labels) > 1:
        raise ValueError(f"{args.labels} holds {len(labels):,} clusterings. Give --labels one.")
    else:
        check_items(labels, draws, args.labels, ", ".join(args.draws))

    from jaxclust import write_report

    title = args.title or f"Clustering of {', '.join(map(os.path.basename, args.draws))}"
    extras["n_resamples"] = args.n_resamples
    for warning in write_report(
        args.output, labels, draws, title=title, memory_limit=args.memory_limit, **extras
    ):
        say(f"Warning: {warning}")
    results.announce(args.output)
