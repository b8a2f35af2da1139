"""Find the clustering with the least expected loss over a set of draws.

  jaxclust estimate chain.csv -o labels.csv
  jaxclust estimate chain1.rds chain2.rds --burn-in 500 --loss vi

Ctrl-C stops the search and gives the best clustering so far, marked as not converged.
"""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from jaxclust._cli import options, results
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say
from jaxclust._cli.status import INTERRUPTED
from jaxclust._io.write import STANDARD_OUTPUT, write_array, write_labels

if TYPE_CHECKING:
    from jaxclust._estimate import Estimate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "draws", nargs="+", metavar="FILE", help="the draws, a file a chain; - is standard input"
    )
    group = add_estimate_options(parser)
    group.add_argument(
        "--init", metavar="FILE", help="a clustering to start from, such as an earlier -o"
    )
    group.add_argument("--init-variable", metavar="NAME", help="its variable or column")
    add_input_options(parser)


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
    results.check_outputs(args, [*args.draws, args.init])
    init = None
    if args.init is not None:
        from jaxclust._cli.clusterings import load_clusterings

        init = load_clusterings(args.init, args, "init_variable")
    return present(search(load_draws(args.draws, args), args, init), args)


def search(draws: Any, args: argparse.Namespace, init: Any = None) -> "Estimate":
    """Run `estimate` as the flags say. After Ctrl-C, return the best so far."""
    from jaxclust import Interrupted, estimate

    (loss,) = options.chosen_losses(args)
    try:
        return estimate(
            draws, loss, init=init, progress=args.progress, **options.search_options(args)
        )
    except Interrupted as stop:
        return stop.estimate


def present(fit: "Estimate", args: argparse.Namespace, **more: Any) -> int:
    """Write and print `fit`, and return the exit status. `more` joins the JSON object."""
    if args.output is not None:
        _write(fit, args.output)
    if args.json:
        print(results.as_json(fit, **more))
    else:
        print(results.describe(fit), file=summary_stream(args))
    sys.stdout.flush()
    if fit.at_max_clusters:
        source = ", the most that any draw has" * (args.max_clusters == "draws")
        say(
            f"Note: the answer sits at the limit of {results.count(fit.n_clusters, 'cluster')}"
            f"{source}. More might lower the loss: raise the limit with --max-clusters N, or lift "
            "it with --max-clusters none."
        )
    if fit.stop_reason == "interrupted":
        say("Interrupted: this is the best clustering so far, not converged.")
    if args.output not in (None, STANDARD_OUTPUT):
        say(f"Wrote {args.output}.")
    return INTERRUPTED if fit.stop_reason == "interrupted" else 0


def summary_stream(args: argparse.Namespace) -> Any:
    """Standard output, unless the labels go there."""
    return sys.stderr if args.output == STANDARD_OUTPUT else sys.stdout


def _write(fit: "Estimate", path: str) -> None:
    if path.lower().endswith(".npz"):
        fit.save(path)
    elif path.lower().endswith(".npy"):
        write_array(path, fit.labels)
    else:
        write_labels(path, fit)
