"""Give the indices of agreement between two clusterings, or between two files of them.

  jaxclust compare labels.csv truth.csv
  jaxclust compare labels.csv chain.npy --index adjusted_rand -o ari.csv

Items are matched by name if both files name them, and otherwise by position.
"""

import argparse
from itertools import product
from typing import TYPE_CHECKING

from jaxclust._cli import options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings

if TYPE_CHECKING:
    from jaxclust._draws import Draws

INDICES = (
    "adjusted_rand",
    "rand",
    "jaccard",
    "fowlkes_mallows",
    "variation_of_information",
    "normalized_mutual_information",
    "matching_index",
)
"""Each is the public function of its name."""

_CELL_BYTES = 200
"""What a cell of the table takes until it is printed."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help=options.CLUSTERINGS)
    parser.add_argument("b", metavar="B", help="the same")
    parser.add_argument(
        "--index",
        type=options.names_from(INDICES, "index"),
        action="extend",
        metavar="I[,I...]",
        help=f"all (the default), or any of {', '.join(INDICES)}",
    )
    parser.add_argument(
        "--paired", action="store_true", help="compare row against row, not every pair"
    )
    results.add_output_options(parser, "the table as CSV, with every digit")
    options.add_memory_option(parser)
    add_clustering_options(parser, "a", "A", partial=True)
    add_clustering_options(parser, "b", "B", partial=True)


def run(args: argparse.Namespace) -> None:
    from jaxclust._runtime.memory import require
    from jaxclust._search.clusterings import forget_numbers

    results.check_outputs(args, [args.a, args.b])
    results.output_format(args.output)
    a, b = load_clusterings(args, "a"), load_clusterings(args, "b")
    forget_numbers(b, a)
    check_items(a, b, args.a, args.b)
    if args.paired and len(a) != len(b):
        raise ValueError(
            f"--paired needs as many clusterings in each file, but {args.a} has {len(a):,} and "
            f"{args.b} has {len(b):,}. Leave it out to compare every pair."
        )
    names = list(dict.fromkeys(args.index or INDICES))
    header = ["a", "b", "n_clusters_a", "n_clusters_b", *names]
    n_rows = len(a) if args.paired else len(a) * len(b)
    require(_CELL_BYTES * len(header) * n_rows, args.memory_limit, f"A table of {n_rows:,} pairs")

    pairs = enumerate(range(n_rows)) if args.paired else product(range(len(a)), range(len(b)))
    columns = _columns(a, b, names, args.paired)
    header += ["n_items"] * (len(columns) - len(names))
    rows = [
        [i, j, int(a.n_labels[i]), int(b.n_labels[j]), *values]
        for (i, j), *values in zip(pairs, *columns, strict=True)
    ]
    upright = list(zip(header[2:], rows[0][2:], strict=True)) if n_rows == 1 else None
    results.give_table(args, header, rows, upright)


def _columns(a: "Draws", b: "Draws", names: list[str], paired: bool) -> list[list]:
    """Each index of each pair. With unassigned items, also how many both of a pair label."""
    import jaxclust as jc
    from jaxclust._search.clusterings import on_items_of

    if not (a.has_missing or b.has_missing):
        return [getattr(jc, name)(a, b, paired=paired).ravel().tolist() for name in names]
    columns: list[list] = [[] for _ in range(len(names) + 1)]
    for row in range(len(a)):
        labels, others = on_items_of(a, row, b.select(row) if paired else b)
        found = [*(getattr(jc, name)(labels, others) for name in names), others.n_present]
        for column, values in zip(columns, found, strict=True):
            column += values.tolist()
    return columns
