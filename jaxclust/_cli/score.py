"""Give the expected loss of each of some clusterings over a set of draws.

jaxclust score labels.csv chain.csv --loss all
jaxclust score candidates.npy chain.csv --loss pear,vi -o scores.csv
"""

import argparse
from typing import Any

from jaxclust._cli import options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings
from jaxclust._cli.inputs import add_input_options, load_draws


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("candidates", metavar="CANDIDATES", help=options.CLUSTERINGS)
    parser.add_argument("draws", nargs="+", metavar="DRAWS", help="the draws, a file a chain")
    results.add_output_options(parser, "the table as CSV, with every digit")
    options.add_machine_options(parser)
    options.add_loss_options(parser, several=True)
    add_input_options(parser)
    add_clustering_options(parser, "candidates", "CANDIDATES")


def run(args: argparse.Namespace) -> None:
    results.check_outputs(args, [args.candidates, *args.draws])
    results.output_format(args.output)
    losses: list[Any] = options.chosen_losses(args)
    candidates, draws = load_clusterings(args, "candidates"), load_draws(args.draws, args)
    check_items(candidates, draws, args.candidates, ", ".join(args.draws))

    from jaxclust import expected_loss

    columns = {"candidate": range(len(candidates)), "n_clusters": candidates.n_labels.tolist()}
    for loss in losses:
        values = expected_loss(candidates, draws, loss, memory_limit=args.memory_limit)
        columns[loss.name] = values.tolist()
    results.give_table(args, list(columns), list(zip(*columns.values(), strict=True)))
