"""Give the expected loss of each of some clusterings over a set of draws.

jaxclust score labels.csv chain.csv --loss all
jaxclust score candidates.npy chain.csv --loss pear,vi -o scores.csv
"""

import argparse
from typing import Any

from jaxclust._cli import devices, options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("candidates", metavar="CANDIDATES", help=options.CLUSTERINGS)
    parser.add_argument("draws", nargs="+", metavar="DRAWS", help="the draws, a file a chain")
    results.add_output_options(parser, "the table as CSV, with every digit")
    options.add_memory_option(parser)
    options.add_loss_options(parser, several=True)
    devices.add_device_options(parser)
    add_input_options(parser)
    add_clustering_options(parser, "candidates", "CANDIDATES", partial=True)


def run(args: argparse.Namespace) -> None:
    with devices.joined(args) as writes:
        results.check_outputs(args, [args.candidates, *args.draws])
        results.output_format(args.output)
        columns = _columns(args, quiet=not writes)
    if writes:
        results.give_table(args, list(columns), list(zip(*columns.values(), strict=True)))


def _columns(args: argparse.Namespace, quiet: bool) -> dict[str, Any]:
    losses: list[Any] = options.chosen_losses(args)
    candidates = load_clusterings(args, "candidates")
    draws = load_draws(args.draws, args, quiet=quiet)
    check_items(candidates, draws, args.candidates, ", ".join(args.draws))
    if draws.has_missing and len(losses) == len(options.LOSSES):
        losses = [loss for loss in losses if loss.name not in ("pear_psm", "vi_lb")]
        if not quiet:
            say("Note: pear_psm and vi_lb are left out, since the draws have absent items.")

    from jaxclust import expected_loss
    from jaxclust._search.clusterings import on_items_of

    columns: dict[str, Any] = {
        "candidate": range(len(candidates)),
        "n_clusters": candidates.n_labels.tolist(),
    }
    machine = options.given(args, "memory_limit", "devices")
    if not candidates.has_missing:
        return columns | {
            x.name: expected_loss(candidates, draws, x, **machine).tolist() for x in losses
        }
    if not quiet:
        say("Note: each candidate is scored on the items that it labels.")
    for row in range(len(candidates)):
        labels, held = on_items_of(candidates, row, draws)
        for loss in losses:
            columns.setdefault(loss.name, []).append(expected_loss(labels, held, loss, **machine))
    return columns | {"n_items": candidates.n_present.tolist()}
