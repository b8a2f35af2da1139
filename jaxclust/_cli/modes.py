"""Find a few clusterings with weights that best stand for a set of draws.

  jaxclust modes chain.csv
  jaxclust modes chain1.rds chain2.rds --n-modes 3 -o modes.csv --figure modes.png

Without --n-modes it gives as many as are distinct, which may be one.
"""

import argparse
import json
import os
from typing import TYPE_CHECKING, Any

from jaxclust._cli import options, results
from jaxclust._cli.estimate import summary_stream
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._io.write import STANDARD_OUTPUT, check_output
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import bad_value
from jaxclust._runtime.errors import InputError

if TYPE_CHECKING:
    from jaxclust._draws import Draws
    from jaxclust._uncertainty.modes.modes import Modes

FORMAT_VERSION = 1
"""Of the object that `--json` prints."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "draws", nargs="+", metavar="FILE", help="the draws, a file a chain; - is standard input"
    )
    results.add_output_options(
        parser, "each item's cluster in each mode, group in the meet and share of the VI, as CSV"
    )
    parser.add_argument("--assignment", metavar="OUT", help="write each draw's mode as CSV")
    parser.add_argument("--figure", metavar="OUT.png", help="draw the modes (needs matplotlib)")
    options.add_progress_option(parser)
    options.add_loss_options(parser, default="vi")
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--n-modes",
        type=options.whole(1),
        metavar="N",
        help="how many (default: as many as are distinct)",
    )
    options.add_effort_option(group)
    options.add_seed_option(group)
    options.add_memory_option(group)
    add_input_options(parser)


def _check(args: argparse.Namespace) -> None:
    results.check_outputs(args, args.draws)
    results.output_format(args.output)
    results.output_format(args.assignment)
    if args.figure is not None and not args.figure.lower().endswith(".png"):
        raise bad_value("figure", "a name that ends in .png", args.figure)
    if args.assignment == STANDARD_OUTPUT:
        raise bad_value("assignment", "a file's name, as only -o takes -", args.assignment)
    paths = [path for path in (args.output, args.assignment, args.figure) if path is not None]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("output_clash", "Two outputs name the same file. Give each its own.")
    for path in paths[args.output is not None :]:
        check_output(path, [*args.draws, args.names])


def _write(path: str | None, columns: dict[str, Any]) -> None:
    if path is not None:
        write_csv(path, list(columns), zip(*(c.tolist() for c in columns.values()), strict=True))
        results.announce(path)


def _as_json(found: "Modes", draws: "Draws") -> str:
    from jaxclust._io.store import plain

    names = "n_modes n_distinct loss distance weights labels meet assignment warnings"
    values = {name: getattr(found, name) for name in names.split()}
    more = {"distances": found.curve.distance, "vi": found.items.vi, "item_names": draws.item_names}
    return json.dumps({"format_version": FORMAT_VERSION, **values, **more}, default=plain)


def run(args: argparse.Namespace) -> None:
    _check(args)
    from jaxclust import modes
    from jaxclust._uncertainty.subject import as_distance

    loss = as_distance(*options.chosen_losses(args))
    draws = load_draws(args.draws, args)
    chosen = options.given(args, "effort", "seed", "memory_limit", "progress")
    found = modes(draws, args.n_modes, loss, **chosen)
    labels = {f"mode_{mode}": row for mode, row in enumerate(found.labels)}
    _write(args.output, {"item": found.items.item, **labels} | found.items.to_dict())
    _write(args.assignment, {"draw": draws.index, "chain": draws.chain, "mode": found.assignment})
    text = _as_json(found, draws) if args.json else f"{found}\n\n{found.curve}"
    print(text, file=summary_stream(args))
    if args.figure is not None:

        def draw(plot: Any, figure: Any) -> None:
            views = "labels", "distance", "items", "draws"
            for view, ax in zip(views, figure.subplots(2, 2).flat, strict=True):
                plot.modes(found, of=view, ax=ax)

        results.save_figure(args.figure, (11, 6), draw)
