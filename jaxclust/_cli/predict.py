"""Give new rows the clusters that `jaxclust cluster` found.

  jaxclust predict results new_cells.csv -o new_labels.csv

Columns are matched by name (with --no-header, by position), and prepared as the table's were.
Each row gets its cluster, its support, and whether it is unusual: unlike nearly all the rows
that were clustered.
"""

import argparse

from jaxclust._cli import devices, measurements, options, results
from jaxclust._cli.messages import say
from jaxclust._io.write import STANDARD_OUTPUT, check_output
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import counted, naming
from jaxclust._runtime.errors import InputError, Option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="the -o of `cluster`, or a saved Clustering")
    parser.add_argument("data", metavar="NEW", help="the table of new rows; - is standard input")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        default=STANDARD_OUTPUT,
        help="a .csv or .tsv file (default: standard output)",
    )
    options.add_progress_option(parser)
    options.add_memory_option(parser)
    devices.add_devices_flag(parser, "share the rows among")
    measurements.add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    results.output_format(args.output)
    from jaxclust._cluster.clustering import Clustering, file_of
    from jaxclust._data.schema import lacking
    from jaxclust._io.source import name_of

    check_output(args.output, [args.data, file_of(args.result)])
    result = Clustering.load(args.result)
    if args.columns or args.header is False:
        table = measurements.read_as_is(args, "categories")
    else:
        args.columns = list(result._predictor.preparation.schema.names)
        try:
            table = measurements.read_as_is(args, "categories")
        except InputError as error:
            if error.cause != "no_column":
                raise
            advice = " If it has no header, ", Option("header", False), " matches by position."
            raise lacking(error.place.column, *advice).within(name_of(args.data)) from None
    with naming(name_of(args.data)):
        found = result.predict(
            table,
            memory_limit=args.memory_limit,
            devices=args.devices and devices.local(args.devices),
            progress=args.progress,
        )
    rows = (
        (item, cluster, round(share, 6), int(unusual)) for item, cluster, share, unusual in found
    )
    write_csv(args.output, found.columns, rows)
    if unusual := int(found.unusual.sum()):
        say(
            f"Note: {unusual:,} of {counted(len(found), 'row')} {'is' if unusual == 1 else 'are'} "
            "unlike those that were clustered, and may belong to no cluster."
        )
    results.announce(args.output)
