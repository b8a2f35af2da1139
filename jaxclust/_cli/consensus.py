"""See how clearly a table divides into each number of clusters, by the consensus of many runs.

  jaxclust consensus cells.csv
  jaxclust consensus tumours.tsv --no-items-in-rows --n-clusters 2-12 -o pac.csv --figure pac.png

PAC is the share of the pairs of items that some runs join and others part. Lower is clearer.
"""

import argparse
from typing import Any

from jaxclust._cli import measurements, options, results, table_runs
from jaxclust._io.write import check_output
from jaxclust._runtime.checks import bad_value, naming

_MOST_CLUSTERS = 10_000


def _numbers(text: str) -> list[int]:
    """Whole numbers and ranges of them.

    >>> _numbers("2-4,8")
    [2, 3, 4, 8]
    """
    found: list[int] = []
    for part in text.split(","):
        ends = [*map(options.whole(2), part.split("-"))]
        if len(ends) > 2 or not ends[0] <= ends[-1] <= _MOST_CLUSTERS:
            raise argparse.ArgumentTypeError(f"must be like 2-8 or 2,4,8, got {text!r}")
        found += range(ends[0], ends[-1] + 1)
    return found


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="TABLE", help="the measurements; - is standard input")
    results.add_output_options(parser, "the table of PAC as CSV")
    parser.add_argument("--figure", metavar="OUT.png", help="draw the curves (needs matplotlib)")
    options.add_progress_option(parser)
    table_runs.add_options(parser).add_argument(
        "--n-clusters", type=_numbers, metavar="KS", help="such as 2,4,8 (default: 2-8)"
    )


def run(args: argparse.Namespace) -> None:
    results.check_outputs(args, [args.data])
    results.output_format(args.output)
    if args.figure is not None:
        if not args.figure.lower().endswith(".png"):
            raise bad_value("figure", "a name that ends in .png", args.figure)
        check_output(args.figure, [args.data, args.output])
    from jaxclust import consensus_cdf, consensus_runs
    from jaxclust._io.source import name_of

    table = measurements.read_as_is(args, "categories")
    with naming(name_of(args.data)):
        runs = consensus_runs(table, **options.given(args, "n_clusters"), **table_runs.given(args))
    found = consensus_cdf(runs, seed=args.seed, memory_limit=args.memory_limit)
    if args.output is not None or args.json:
        results.give_table(args, found.table.columns, [*map(tuple, found.table)])
    else:
        print(found)

    def draw(plot: Any, figure: Any) -> None:
        curves, shares = figure.subplots(1, 2)
        plot.consensus_cdf(found, ax=curves)
        plot.pac(found, ax=shares)

    if args.figure is not None:
        results.save_figure(args.figure, (9, 4), draw)
