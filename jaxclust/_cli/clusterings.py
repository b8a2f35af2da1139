"""The flags that say how to read a file of clusterings. Its role, such as init, is their prefix."""

import argparse
from typing import TYPE_CHECKING, Any

from jaxclust._cli.inputs import column_names, missing_value
from jaxclust._cli.options import given

if TYPE_CHECKING:
    from jaxclust._draws import Draws

_SWITCHES = {
    "header": "whether its first row names the columns",
    "row_names": "whether its first column names the rows",
    "items_in_rows": "whether each row is an item",
}


def add_clustering_options(
    parser: argparse.ArgumentParser, role: str, title: str, *, partial: bool = False
) -> None:
    """Add the flags of `role`. A `partial` clustering may leave items unassigned."""
    group = parser.add_argument_group(f"reading {title}")
    group.add_argument(f"--{role}-variable", metavar="NAME", help="its variable or column")
    for name, meaning in _SWITCHES.items():
        flag = f"--{role}-{name.replace('_', '-')}"
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)
    group.add_argument(
        f"--{role}-exclude",
        type=column_names,
        action="extend",
        metavar="COLUMNS",
        help="its columns to leave out",
    )
    if role == "data":
        group.add_argument("--data-missing", metavar="VALUE", help="its value that marks a gap")
    if partial:
        group.add_argument(
            f"--{role}-missing",
            metavar="VALUE",
            help="leave out the items with this label, such as NA or -1",
        )


def clustering_options(args: argparse.Namespace, role: str) -> dict[str, Any]:
    """The flags of `role` that were set, as keywords for `read_clusterings`."""
    flags = given(args, *(f"{role}_{name}" for name in ("variable", "exclude", *_SWITCHES)))
    if (missing := getattr(args, f"{role}_missing", None)) is not None:
        flags["missing"] = missing_value(missing)
    return {name.removeprefix(f"{role}_"): value for name, value in flags.items()}


def load_clusterings(args: argparse.Namespace, role: str) -> "Draws":
    """The clusterings in the file that the argument `role` names."""
    from jaxclust._search.clusterings import read_clusterings

    options = clustering_options(args, role)
    return read_clusterings(getattr(args, role), role, memory_limit=args.memory_limit, **options)


def check_items(a: "Draws", b: "Draws", a_file: str, b_file: str) -> None:
    """Settle how the items of `a` and `b` are matched, or refuse the two files by name."""
    from jaxclust._draws import item_order
    from jaxclust._search.clusterings import forget_numbers

    forget_numbers(a, b)
    item_order(a, b, a_file, b_file)
