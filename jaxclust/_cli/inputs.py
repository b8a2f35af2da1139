"""The options that say how to read draws, shared by every command that takes them."""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxclust._draws import Draws


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add the reading options to a command."""
    group = parser.add_argument_group("reading draws")
    group.add_argument("--variable", metavar="NAME")
    group.add_argument("--burn-in", type=int, default=0, metavar="N")
    group.add_argument("--thin", type=int, default=1, metavar="N")
    group.add_argument("--missing", type=float, metavar="VALUE")


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    """The parsed options as keywords for `read_draws`. They can be written as JSON."""
    return {name: getattr(args, name) for name in ("variable", "burn_in", "thin", "missing")}


def load_draws(paths: Sequence[str], args: argparse.Namespace) -> "Draws":
    """Read `paths` as chains, and say on standard error what was read."""
    from jaxclust._io.read import read_draws

    return read_draws(paths, log=lambda line: print(line, file=sys.stderr), **input_options(args))
