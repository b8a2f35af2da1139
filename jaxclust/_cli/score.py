"""Give the expected loss of each of some clusterings over a set of draws.

  jaxclust score labels.csv chain.csv --loss all
  jaxclust score candidates.npy chain.csv --loss pear,vi -o scores.csv
"""

import argparse

from jaxclust._cli import options, results
from jaxclust._cli.inputs import add_input_options, load_draws


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "candidates",
        metavar="CANDIDATES",
        help="an -o file of `estimate`, a column of labels, or a clustering in each row",
    )
    parser.add_argument("draws", nargs="+", metavar="DRAWS", help="the draws, a file a chain")
    parser.add_argument(
        "--candidates-variable", metavar="NAME", help="the variable or column of CANDIDATES to read"
    )
    results.add_output_options(parser, "the table as CSV, with every digit")
    options.add_machine_options(parser)
    options.add_loss_options(parser, several=True)
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxclust._cli.clusterings import load_clusterings

    results.check_outputs(args, [args.candidates, *args.draws])
    candidates = load_clusterings(args.candidates, args, "candidates_variable")
    draws = load_draws(args.draws, args)

    from jaxclust import expected_loss
    from jaxclust._draws import item_order

    item_order(candidates, draws, args.candidates, ", ".join(args.draws))  # refuses by file name
    machine = options.given(args, "memory_limit", "devices")
    columns = {
        "candidate": list(range(len(candidates))),
        "n_clusters": candidates.n_labels.tolist(),
    }
    for loss in options.chosen_losses(args):
        columns[loss.name] = expected_loss(candidates, draws, loss, **machine).tolist()
    results.give_table(args, list(columns), list(zip(*columns.values(), strict=True)))
