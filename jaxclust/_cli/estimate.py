"""Find the clustering with the least expected loss over a set of draws.

  jaxclust estimate chain.csv -o labels.csv
  jaxclust estimate chain1.rds chain2.rds --burn-in 500 --loss vi

Ctrl-C stops the search and gives the best clustering so far, marked as not converged.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxclust._cli import devices, options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say
from jaxclust._cli.status import INTERRUPTED
from jaxclust._io.write import STANDARD_OUTPUT, write_array
from jaxclust._io.write_csv import write_labels
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option

if TYPE_CHECKING:
    from jaxclust._search.result import Estimate

_BINARY = (".npy", ".npz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "draws", nargs="+", metavar="FILE", help="the draws, a file a chain; - is standard input"
    )
    group = add_estimate_options(parser)
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each item's support and runner-up cluster to the CSV of -o",
    )
    group.add_argument(
        "--init", metavar="FILE", help="a clustering to start from, such as an earlier -o"
    )
    group.add_argument(
        "--fixed",
        metavar="FILE",
        help="labels that are known: equal ones stay together, different ones apart; -1 is free",
    )
    group.add_argument(
        "--descent",
        choices=("auto", "device", "host"),
        help="greedy: move all items at once on the device, or one at a time on the host's CPU "
        "(default: auto, which is device on a GPU)",
    )
    devices.add_device_options(parser)
    add_input_options(parser)
    add_clustering_options(parser, "init", "--init")
    add_clustering_options(parser, "fixed", "--fixed")


def add_estimate_options(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that `search` and `present` read. Returns the search's group."""
    results.add_output_options(
        parser,
        "the labels as CSV (- is standard output) or .npy, or the whole estimate as .npz",
    )
    options.add_progress_option(parser)
    options.add_loss_options(parser)
    return options.add_search_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.confidence and (
        not args.output or results.output_format(args.output, *_BINARY) != "text"
    ):
        advice = " adds columns to a table. Give -o a .csv file, or -."
        raise InputError("no_table", Option("confidence"), advice)
    if args.descent and args.method != "greedy":
        raise InputError(
            "not_greedy", Option("descent"), " is for ", Option("method", "greedy"), "."
        )
    with devices.joined(args) as writes:
        check(args, [*args.draws, args.init, args.fixed])
        given = {
            role: load_clusterings(args, role) for role in options.given(args, "init", "fixed")
        }
        draws = load_draws(args.draws, args, quiet=not writes)
        for role, labels in given.items():
            check_items(labels, draws, getattr(args, role), ", ".join(args.draws))
        fit = search(draws, args, **given)
    if not writes:
        return 0
    wanted = args.confidence and fit.stop_reason != "interrupted"  # Ctrl-C is answered at once
    columns = confidence_columns(fit, draws, args) if wanted else None
    return present(fit, args, columns=columns)


def confidence_columns(fit: "Estimate", draws: Any, args: argparse.Namespace) -> dict[str, Any]:
    """The columns `support` and `runner_up`, which is empty where there is none."""
    from jaxclust import summarize

    summary = summarize(fit, draws, memory_limit=args.memory_limit, devices=args.devices)
    for warning in summary.warnings:
        say(f"Warning: {warning}")
    items = summary.items
    rivals = [None if cluster < 0 else cluster for cluster in items.runner_up.tolist()]
    return {"support": items.support, "runner_up": rivals}


def check(args: argparse.Namespace, inputs: Sequence[str | None]) -> None:
    """Refuse what `search` or `present` would, before the draws are read."""
    results.check_outputs(args, inputs)
    results.output_format(args.output, *_BINARY)
    options.loss_costs(args)


def search(draws: Any, args: argparse.Namespace, init: Any = None, fixed: Any = None) -> "Estimate":
    """Run `estimate` as the flags say. After Ctrl-C, return the best so far."""
    from jaxclust import Greedy, Interrupted, estimate

    (loss,) = options.chosen_losses(args)
    chosen = {"devices": getattr(args, "devices", None), **options.search_options(args)}
    if descent := getattr(args, "descent", None):
        chosen["method"] = Greedy(descent=descent)
    try:
        return estimate(draws, loss, init=init, fixed=fixed, progress=args.progress, **chosen)
    except Interrupted as stop:
        return stop.estimate
    except KeyboardInterrupt:
        say("No clustering had been scored yet, so there is none to give.")
        raise


def present(
    fit: "Estimate",
    args: argparse.Namespace,
    lines: Mapping[str, str] | None = None,
    columns: Mapping[str, Any] | None = None,
    **more: Any,
) -> int:
    """Write and print `fit`, and return the exit status.

    `lines` join the summary for a person, `columns` the CSV, and `more` the JSON object.
    """
    if args.output is not None:
        _write(fit, args.output, columns)
    interrupted = fit.stop_reason == "interrupted"
    if args.json:
        print(results.as_json(fit, **more))
    else:
        print(results.describe(fit, lines), file=summary_stream(args))
    sys.stdout.flush()
    if interrupted:
        say("Interrupted: this is the best clustering so far, not converged.")
    elif fit.at_max_clusters and not fit.border:
        source = ", the most that any draw has" * (args.max_clusters == "draws")
        say(
            f"Note: the answer sits at the limit of {counted(fit.n_clusters, 'cluster')}"
            f"{source}. More might lower the loss: raise the limit with --max-clusters N, or lift "
            "it with --max-clusters none."
        )
    results.announce(args.output)
    return INTERRUPTED if interrupted else 0


def summary_stream(args: argparse.Namespace) -> Any:
    """Standard output, unless the labels go there."""
    return sys.stderr if args.output == STANDARD_OUTPUT else sys.stdout


def _write(fit: "Estimate", path: str, columns: Mapping[str, Any] | None) -> None:
    kind = results.output_format(path, *_BINARY)
    if kind == ".npz":
        fit.save(path)
    elif kind == ".npy":
        write_array(path, fit.labels)
    else:
        write_labels(path, fit, columns)
