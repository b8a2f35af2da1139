"""The options that say how to read a table, shared by every command that takes one."""

import argparse
from typing import TYPE_CHECKING, Any

from jaxclust._cli import inputs

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable


def add_reading_options(parser: argparse.ArgumentParser, more: str = "") -> Any:
    """Add the flags that `read_as_is` takes, and return their group."""
    group = parser.add_argument_group(
        "the table", f"Items are in rows. A first column of text names them.{more}"
    )
    group.add_argument(
        "--variable", metavar="NAME", help="the table or sheet, if there are several"
    )
    group.add_argument(
        "--items-in-rows",
        action=argparse.BooleanOptionalAction,
        help="whether each row is an item (the default), rather than each column",
    )
    group.add_argument(
        "--columns",
        type=inputs.column_names,
        action="extend",
        metavar="COLUMNS",
        help="columns to use, with commas between: names, patterns such as 't*', numbers",
    )
    inputs.add_text_options(group)
    group.add_argument(
        "--missing",
        metavar="VALUE",
        help="codes for a gap, with commas between; NA says that no number is one",
    )
    return group


def read_as_is(args: argparse.Namespace, text: str) -> "DataTable":
    """Read `args.data` as the flags say. `text` is as for `read_table`."""
    from jaxclust._data.table import read_table

    missing = args.missing and [*map(inputs.missing_value, args.missing.split(","))]
    chosen = {name: getattr(args, name) for name in ("variable", "items_in_rows", "columns")}
    chosen |= inputs.text_options(args)
    return read_table(
        args.data, text=text, missing=missing, memory_limit=args.memory_limit, **chosen
    )
