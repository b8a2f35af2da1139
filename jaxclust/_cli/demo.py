"""Generate draws with a known truth, find their best clustering, and write a report on it.

jaxclust demo
jaxclust demo --items 100000 --clusters 20
jaxclust demo --save-draws draws.csv    # a file to try the other commands on

It never writes over a file.
"""

import argparse
import os
import tempfile
from itertools import count
from typing import Any

from jaxclust._cli import estimate, options, results
from jaxclust._cli.messages import say
from jaxclust._io.write import STANDARD_OUTPUT, check_output, write_array
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option

_REPORT = "jaxclust-demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the generated draws")
    for noun, default in (("items", 2000), ("draws", 500), ("clusters", 6)):
        group.add_argument(
            f"--{noun}",
            type=options.whole(1),
            default=default,
            metavar="N",
            help=f"default: {default}",
        )
    group.add_argument("--save-draws", metavar="FILE", help="write them too, as CSV or .npy")
    parser.add_argument(
        "--report",
        action=argparse.BooleanOptionalAction,
        help=f"whether to write {_REPORT}.html here (default: yes, unless --json is given)",
    )
    estimate.add_estimate_options(parser)


def run(args: argparse.Namespace) -> int:
    import jaxclust as jc

    _check(args)
    draws, truth = jc.simulate_draws(
        n_draws=args.draws, n_items=args.items, n_clusters=args.clusters, seed=args.seed
    )
    say(
        f"Generated {counted(args.draws, 'draw')} of {counted(args.items, 'item')} "
        f"from {counted(args.clusters, 'true cluster')}."
    )
    if args.save_draws is not None:
        _save(draws, args.save_draws)
    fit = estimate.search(draws, args)
    if fit.stop_reason == "interrupted":
        return estimate.present(fit, args)
    agreement = jc.adjusted_rand(fit.labels, truth)
    typical = jc.adjusted_rand(draws, truth).mean()
    line = f"adjusted Rand index {agreement:.3f}; a single draw averages {typical:.3f}"
    status = estimate.present(fit, args, {"Truth": line}, truth_adjusted_rand=agreement)
    if not args.json if args.report is None else args.report:
        path = _report(fit, draws, truth, args)
        say(f"Wrote {path}. Open it in a browser to see how sure this clustering is.")
    return status


def _check(args: argparse.Namespace) -> None:
    estimate.check(args, [])
    if args.clusters > args.items:
        most = " must be at most ", Option("items"), f", {args.items:,}, got {args.clusters:,}."
        raise InputError("too_many_clusters", Option("clusters"), *most)
    if (path := args.save_draws) is not None:
        if path == STANDARD_OUTPUT or os.path.realpath(path) == os.path.realpath(args.output or ""):
            raise InputError("output_clash", Option("save_draws"), " needs a file of its own.")
        check_output(path)
    for name in ("save_draws", "output"):
        if os.path.isfile(os.path.expanduser(path := getattr(args, name) or "")):
            raise InputError(
                "output_exists",
                f"{path} exists, and the demo writes over no file. Give ",
                Option(name),
                " a new name.",
            )


def _report(fit: Any, draws: Any, truth: Any, args: argparse.Namespace) -> str:
    """Write the report under a name that no file has, and return that."""
    from jaxclust import write_report

    folder = "" if os.access(".", os.W_OK) else tempfile.mkdtemp()
    names = (os.path.join(folder, f"{_REPORT}{f'-{k}' * (k > 1)}.html") for k in count(1))
    path = next(name for name in names if not os.path.lexists(name))
    write_report(
        path,
        fit,
        draws,
        annotation=truth if args.items > 1 else None,
        notes="The draws were generated around a known truth, which is the annotation here.",
        title="The jaxclust demo",
        n_resamples=0,
        memory_limit=args.memory_limit,
    )
    return path


def _save(draws: Any, path: str) -> None:
    if results.output_format(path, ".npy") == ".npy":
        write_array(path, draws)
    else:
        names = [f"z[{item + 1}]" for item in range(draws.shape[1])]
        write_csv(path, names, (draw.tolist() for draw in draws))
    say(f"Wrote {path}.")
