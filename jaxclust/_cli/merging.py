"""`fit --merge`: join each draw's components into curved clusters."""

import argparse
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxclust._cli import options, results
from jaxclust._cli.clusterings import add_clustering_options, check_items, load_clusterings
from jaxclust._cli.messages import say

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust._draws import Draws
    from jaxclust.models import Merged, Posterior

FILES = MERGED, FIGURE = "merged.npz", "epsilon.png"

_FORMAT = 1
_RULES = ("stability", "silhouette", "predictive", "adjusted_rand")
_STRAYS = 0.05

_MOST_PREDICTIVE_COLUMNS = 20
"""Beyond this the predictive index, whose cost grows as the square, is given only if asked for."""


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "curved clusters",
        f"Adds {MERGED}, {FIGURE}, and the columns same_cluster and boundary to the labels.",
    )
    group.add_argument(
        "--merge",
        type=str.lower,
        choices=("kl", "l2", "hellinger"),
        help="join components whose densities are within epsilon by this distance",
    )
    group.add_argument(
        "--epsilon",
        type=_epsilon,
        metavar="E",
        help=f"a number, or what chooses it: {', '.join(_RULES)} (default: stability)",
    )
    group.add_argument(
        "--strays",
        type=options.share,
        metavar="SHARE",
        help="the smallest components, up to this share of the items, bridge no clusters "
        f"(default: {_STRAYS})",
    )
    group.add_argument(
        "--reference",
        metavar="FILE",
        help="a known clustering, for the criterion adjusted_rand",
    )
    add_clustering_options(parser, "reference", "--reference")


def _epsilon(text: str) -> float | str:
    if text.lower() in _RULES:
        return text.lower()
    if not 0 <= options.number(text) < math.inf:
        raise argparse.ArgumentTypeError(
            f"must be a number of at least 0, or one of {', '.join(_RULES)}; got {text!r}"
        )
    return float(text)


def check_flags(args: argparse.Namespace) -> None:
    if args.merge is None:
        options.refuse(args, "needs --merge kl, l2 or hellinger.", "epsilon", "strays", "reference")
    elif args.epsilon == "adjusted_rand" and args.reference is None:
        raise ValueError("--epsilon adjusted_rand needs --reference, a file of known labels.")
    elif (args.n_chains, args.n_draws) == (1, 1):
        raise ValueError("--merge needs at least two draws. Raise --draws.")


def outputs(args: argparse.Namespace) -> tuple[str, ...]:
    return () if args.merge is None else FILES


def needs_complete_rows(args: argparse.Namespace) -> bool:
    return args.epsilon in ("silhouette", "predictive")


def load_reference(table: "DataTable", args: argparse.Namespace) -> "Draws | None":
    """The clustering of `--reference`, checked against the table before any sampling."""
    from jaxclust._draws import Draws

    if args.reference is None:
        return None
    if len(reference := load_clusterings(args, "reference")) > 1:
        raise ValueError(f"{args.reference} holds {len(reference):,} clusterings. Give one.")
    items = Draws([[0] * len(table.values)], item_names=table.item_names)
    check_items(reference, items, args.reference, args.data)
    return reference


def merge(
    posterior: "Posterior", reference: Any, args: argparse.Namespace, place: Callable[[str], str]
) -> tuple["Merged", dict[str, Any], dict[str, Any]]:
    """Merge, and write the files. Also gives the labels' new columns, and an entry for the JSON."""
    import numpy as np

    from jaxclust._io import store
    from jaxclust.models import ComponentTree

    strays = _STRAYS if args.strays is None else args.strays
    tree = ComponentTree(
        posterior, args.merge, strays=strays, seed=args.seed, memory_limit=args.memory_limit
    )
    epsilon = "stability" if args.epsilon is None else args.epsilon
    merged = tree.merge(epsilon, reference=reference if epsilon == "adjusted_rand" else None)
    chosen = f"chosen by {merged.rule}" if merged.rule else "as given"
    say(
        f"Merged within epsilon {merged.epsilon:.4g} ({args.merge}, {chosen}): a draw has "
        f"{merged.n_labels.mean():.1f} clusters on average, of {posterior.n_labels.mean():.1f} "
        f"components. Items on a boundary: {merged.boundary.sum():,}."
    )
    narrow = posterior.data.shape[1] <= _MOST_PREDICTIVE_COLUMNS or merged.rule == "predictive"
    rules = _RULES[: 1 if np.isnan(posterior.data).any() else 2 + narrow]
    scores = tree.scores(*rules, reference=reference)

    fields = {"distance": args.merge, "epsilon": merged.epsilon, "rule": merged.rule}
    fields |= {"strays": strays, "scores": {name: scores[name].tolist() for name in scores.columns}}
    arrays = {"draws": merged.labels.reshape(posterior.n_chains, -1, merged.n_items)}
    if merged.item_names is not None:
        arrays["item_names"] = np.array(merged.item_names)
    store.save(place(MERGED), "merged", _FORMAT, arrays, fields)
    say(f"Wrote {place(MERGED)}.")
    results.save_figure(
        place(FIGURE),
        (6.4, 4.4),
        lambda plot, figure: plot.epsilon_scores(merged, scores, ax=figure.subplots()),
    )
    columns = {
        "same_cluster": merged.same_cluster_probability.round(12),
        "boundary": merged.boundary.astype(int),
    }
    return merged, columns, {"merge": fields}
