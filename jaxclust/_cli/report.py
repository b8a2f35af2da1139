"""Write one web page on the best clustering of a set of draws, and on how sure it is.

  jaxclust report chain.csv -o report.html
  jaxclust report chain1.rds chain2.rds --labels labels.csv --data genes.csv -o report.html

The page needs no other file.
"""

import argparse
import os
from typing import Any

from jaxclust._checks import counted
from jaxclust._cli import estimate, options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say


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
        help="a table with a row for each item, for the clusters' profiles",
    )
    parser.add_argument(
        "--data-exclude",
        type=lambda text: text.split(","),
        default=(),
        metavar="COLUMNS",
        help="its columns to leave out, with commas between",
    )
    parser.add_argument("--title", help="the page's heading (default: the draws' file)")
    options.add_progress_option(parser)
    options.add_loss_options(parser)
    options.add_search_options(parser)
    add_input_options(parser)
    add_clustering_options(parser, "labels", "--labels")


def _read_data(args: argparse.Namespace, n_items: int) -> Any:
    from jaxclust._io.table import read_table

    try:
        table = read_table(args.data, exclude=args.data_exclude, memory_limit=args.memory_limit)
    except ValueError as error:  # the reader's advice names the flag that is for draws
        advice = str(error).replace("`exclude` (--exclude", "`data_exclude` (--data-exclude")
        raise ValueError(advice) from None
    if len(table.values) != n_items:
        raise ValueError(
            f"{args.data} has {counted(len(table.values), 'row')}, but the draws have "
            f"{counted(n_items, 'item')}. Give --data a row for each item."
        )
    return table


def run(args: argparse.Namespace) -> None:
    results.check_outputs(args, [*args.draws, args.labels, args.data])
    options.loss_costs(args)
    labels: Any = None if args.labels is None else load_clusterings(args, "labels")
    draws = load_draws(args.draws, args)
    data = None if args.data is None else _read_data(args, draws.n_items)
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
    for warning in write_report(
        args.output, labels, draws, data=data, title=title, memory_limit=args.memory_limit
    ):
        say(f"Warning: {warning}")
    results.announce(args.output)
