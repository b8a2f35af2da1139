"""The flags of the commands that prepare a table and make runs on it: `cluster` and `consensus`."""

import argparse
from typing import Any

from jaxclust._cli import devices, inputs, measurements, options

_PASSED_ON = (
    *("n_runs", "seed", "memory_limit", "progress"),
    *("counts", "log", "standardize_rows", "standardize", "pca", "categorical"),
)


def add_options(parser: argparse.ArgumentParser) -> Any:
    """Add the flags for reading, preparing and running, and return the last group."""
    measurements.add_reading_options(parser, " Other columns of text are categories.")
    _add_preparation_options(parser)
    group = parser.add_argument_group("the runs")
    group.add_argument(
        "--n-runs", type=options.whole(2), metavar="N", help="more depend less on the seed"
    )
    group.add_argument("--seed", type=options.whole(0), default=0, metavar="N", help="(default: 0)")
    options.add_memory_option(group)
    devices.add_devices_flag(group, "share the runs among")
    return group


def given(args: argparse.Namespace) -> dict[str, Any]:
    """Those flags, as keyword arguments."""
    chosen = args.devices and devices.local(args.devices)
    return options.given(args, *_PASSED_ON) | {"devices": chosen}


def _add_preparation_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "preparing the table", "Steps run in this order. By default, each is chosen from the table."
    )
    either = argparse.BooleanOptionalAction
    group.add_argument(
        "--categorical",
        type=inputs.column_names,
        action="extend",
        metavar="COLUMNS",
        help="columns of numbers that stand for categories, with commas between",
    )
    group.add_argument("--counts", action=either, help="whether the numbers are raw counts")
    group.add_argument("--log", action=either, help="whether to take logarithms")
    group.add_argument(
        "--standardize-rows",
        action="store_true",
        help="give each item mean 0 and variance 1, to cluster profiles by shape",
    )
    group.add_argument("--standardize", action=either, help="whether to put columns on one scale")
    group.add_argument(
        "--pca",
        type=options.whole(0),
        metavar="N",
        help="use N principal components; 0 for none",
    )
