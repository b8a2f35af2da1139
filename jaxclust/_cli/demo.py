"""Generate draws with a known truth, and find their best clustering.

  jaxclust demo
  jaxclust demo --items 100000 --clusters 20
  jaxclust demo --save-draws draws.csv    # a file to try the other commands on
"""

import argparse

from jaxclust._cli import estimate, options, results
from jaxclust._cli.messages import say
from jaxclust._io.write import check_output, write_array, write_csv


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
    from jaxclust import adjusted_rand, simulate_draws

    results.check_outputs(args, [])
    if args.clusters > args.items:
        raise ValueError(f"`clusters` must be at most `items`, {args.items}, got {args.clusters}.")
    if args.save_draws is not None:
        if args.save_draws in ("-", args.output) or args.save_draws.lower().endswith(".npz"):
            raise ValueError("`save_draws` needs a .csv, .tsv or .npy file of its own.")
        check_output(args.save_draws)
    draws, truth = simulate_draws(
        n_draws=args.draws, n_items=args.items, n_clusters=args.clusters, seed=args.seed
    )
    say(
        f"Generated {results.count(args.draws, 'draw')} of {results.count(args.items, 'item')} "
        f"from {results.count(args.clusters, 'true cluster')}."
    )
    if args.save_draws is not None:
        if args.save_draws.lower().endswith(".npy"):
            write_array(args.save_draws, draws)
        else:
            names = [f"z[{item + 1}]" for item in range(args.items)]
            write_csv(args.save_draws, names, (draw.tolist() for draw in draws))
        say(f"Wrote {args.save_draws}.")

    fit = estimate.search(draws, args)
    agreement = adjusted_rand(fit.labels, truth)
    typical = adjusted_rand(draws, truth).mean()
    status = estimate.present(fit, args, truth_adjusted_rand=agreement)
    if not args.json:
        print(
            f"{'Truth':<15}adjusted Rand index {agreement:.3f}; a single draw averages {typical:.3f}",
            file=estimate.summary_stream(args),
        )
    return status
