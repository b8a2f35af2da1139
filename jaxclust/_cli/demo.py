"""Generate draws with a known truth, and find their best clustering.

jaxclust demo
jaxclust demo --items 100000 --clusters 20
jaxclust demo --save-draws draws.csv    # a file to try the other commands on
"""

import argparse
import os
from typing import Any

from jaxclust._cli import estimate, options, results
from jaxclust._cli.messages import say
from jaxclust._io.write import STANDARD_OUTPUT, check_output, write_array
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import counted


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
    estimate.add_estimate_options(parser)


def run(args: argparse.Namespace) -> int:
    import jaxclust as jc

    estimate.check(args, [])
    if args.clusters > args.items:
        raise ValueError(f"`clusters` must be at most --items, {args.items}, got {args.clusters}.")
    draws, truth = jc.simulate_draws(
        n_draws=args.draws, n_items=args.items, n_clusters=args.clusters, seed=args.seed
    )
    say(
        f"Generated {counted(args.draws, 'draw')} of {counted(args.items, 'item')} "
        f"from {counted(args.clusters, 'true cluster')}."
    )
    if args.save_draws is not None:
        _save(draws, args.save_draws, args.output)
    fit = estimate.search(draws, args)
    if fit.stop_reason == "interrupted":
        return estimate.present(fit, args)
    agreement = jc.adjusted_rand(fit.labels, truth)
    typical = jc.adjusted_rand(draws, truth).mean()
    line = f"adjusted Rand index {agreement:.3f}; a single draw averages {typical:.3f}"
    return estimate.present(fit, args, {"Truth": line}, truth_adjusted_rand=agreement)


def _save(draws: Any, path: str, output: str | None) -> None:
    if path == STANDARD_OUTPUT or os.path.realpath(path) == os.path.realpath(output or ""):
        raise ValueError("`save_draws` needs a file of its own.")
    check_output(path)
    if results.output_format(path, ".npy") == ".npy":
        write_array(path, draws)
    else:
        names = [f"z[{item + 1}]" for item in range(draws.shape[1])]
        write_csv(path, names, (draw.tolist() for draw in draws))
    say(f"Wrote {path}.")
