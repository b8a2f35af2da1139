"""The options that say how to read draws, shared by every command that takes them."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxclust._cli.options import given, whole

if TYPE_CHECKING:
    from jaxclust._draws import Draws

_TEXT_OPTIONS = ("header", "row_names", "exclude", "skip_incomplete", "delimiter", "decimal")
_DRAW_OPTIONS = (
    "variable",
    "burn_in",
    "thin",
    "independent",
    "missing",
    "items_in_rows",
    "text_labels",
)


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def column_names(text: str) -> list[str]:
    return re.split(r",(?![\d, ]*\])", text)  # not within mu[1,2]


def missing_value(text: str) -> Any:
    """The number or word that a flag such as --missing gives; NaN for NA."""
    from jaxclust._io.dialect import Dialect

    return float("nan") if (value := Dialect(",", ".").cell(text)) is None else value


def add_text_options(group: "argparse._ActionsContainer") -> None:
    """Add the options that apply to any delimited text, draws or measurements."""
    either = argparse.BooleanOptionalAction
    group.add_argument("--header", action=either, help="whether the first row names the columns")
    group.add_argument(
        "--row-names", action=either, help="whether the first column names or counts the rows"
    )
    group.add_argument(
        "--exclude",
        type=column_names,
        action="extend",
        metavar="COLUMNS",
        help="columns to leave out, with commas between: names, variables or numbers from 1",
    )
    group.add_argument(
        "--skip-incomplete", action="store_true", help="leave out a last line that was cut short"
    )
    group.add_argument(
        "--delimiter",
        type=_delimiter,
        metavar="CHAR",
        help="what separates cells: a character, tab or space (default: as the file shows)",
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--encoding", metavar="NAME", help="that of a text file, such as shift_jis")


def text_options(args: argparse.Namespace) -> dict[str, Any]:
    """The parsed `add_text_options`, as keywords for `read_draws` and `read_table`."""
    # An unset encoding is left out, so that a batch begun without that option resumes.
    return {name: getattr(args, name) for name in _TEXT_OPTIONS} | given(args, "encoding")


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading draws to a command."""
    group = parser.add_argument_group(
        "reading draws",
        "Text, .npy, .npz, R, MATLAB, Parquet and netCDF files are told by their content, and - is "
        "standard input. Where a file can be read two ways, the error names the option to give.",
    )
    group.add_argument(
        "--variable",
        metavar="NAME",
        help="the variable that holds the labels; z also finds the columns z[1], z.1 or z1",
    )
    group.add_argument(
        "--burn-in",
        type=whole(0),
        default=0,
        metavar="N",
        help="leave out each chain's first N draws",
    )
    group.add_argument("--thin", type=whole(1), default=1, metavar="N", help="keep every N-th draw")
    group.add_argument(
        "--independent",
        action=argparse.BooleanOptionalAction,
        help="the draws are separate runs, as of k-means or Leiden, and no Markov chain",
    )
    group.add_argument(
        "--missing",
        metavar="VALUE",
        help="the value, such as -1 or NA, that marks an item absent from a draw",
    )
    group.add_argument("--names", metavar="FILE", help="the items' names, one a line")
    group.add_argument(
        "--items-in-rows",
        action=argparse.BooleanOptionalAction,
        help="whether each row is an item and each column a draw",
    )
    group.add_argument(
        "--text-labels", action="store_true", help="take words among numbers as labels"
    )
    add_text_options(group)


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    """The parsed options, as keywords for `read_draws`."""
    options = {name: getattr(args, name) for name in _DRAW_OPTIONS} | text_options(args)
    if args.missing is not None:
        options["missing"] = missing_value(args.missing)
    return options | {"item_names": args.names, "memory_limit": getattr(args, "memory_limit", None)}


def load_draws(paths: Sequence[str], args: argparse.Namespace, *, quiet: bool = False) -> "Draws":
    """Read `paths` as chains, and say on standard error what was read."""
    from jaxclust._draws.read import read_draws

    devices = getattr(args, "devices", None)
    return read_draws(list(paths), quiet=quiet, devices=devices, **input_options(args))
