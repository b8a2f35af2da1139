"""Write the posterior similarity matrix: the share of draws in which two items are together.

  jaxclust psm chain.csv -o psm.npy
  jaxclust psm chain.csv -o pairs.csv --threshold 0.5

The matrix is made and written a block of rows at a time, so it need not fit in memory.
"""

import argparse

from jaxclust._cli import options, results
from jaxclust._cli.inputs import add_input_options, load_draws
from jaxclust._cli.messages import say
from jaxclust._runtime.checks import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("draws", nargs="+", metavar="DRAWS", help="the draws, a file a chain")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a .npy, .csv, .tsv or .csv.gz file; - is standard output",
    )
    parser.add_argument(
        "--threshold",
        type=options.share,
        metavar="P",
        help="write only the pairs above P, each once, as item_a,item_b,similarity",
    )
    parser.add_argument(
        "--dtype", choices=("float64", "float32"), help="of a .npy file (default: float64)"
    )
    options.add_memory_option(parser)
    options.add_progress_option(parser)
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    results.check_outputs(args, args.draws)
    binary = results.output_format(args.output, ".npy") == ".npy"
    if binary and args.threshold is not None:
        raise ValueError("--threshold gives a table of pairs. Give -o a .csv or .tsv file.")
    if args.dtype and not binary:
        raise ValueError("--dtype is for a .npy file. Text keeps every digit.")
    draws = load_draws(args.draws, args)

    from jaxclust import psm
    from jaxclust._io import matrix

    similarity = psm(draws, memory_limit=args.memory_limit)
    blocks = matrix.Blocks(
        similarity.block, draws.n_items, draws.item_names, args.memory_limit, args.progress
    )
    if args.threshold is not None:
        n_pairs = matrix.write_pairs(args.output, blocks, args.threshold)
        what = f"{counted(n_pairs, 'pair')} above {args.threshold:g}"
    else:
        if binary:
            matrix.write_binary(args.output, blocks, args.dtype or "float64")
        else:
            matrix.write_text(args.output, blocks)
        what = f"the {draws.n_items:,} x {draws.n_items:,} matrix"
    say(f"Wrote {what}{f' to {args.output}' * (args.output != '-')}.")
