"""The flags of `fit`, and the arguments of `jaxclust.fit` that they stand for."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from jaxclust._cli import devices, inputs, measurements, options
from jaxclust._cli.clusterings import add_clustering_options
from jaxclust._runtime.errors import InputError, Option

if TYPE_CHECKING:
    from jaxclust.priors import Prior

COURSE = "time-course"
KINDS = {
    "counts": "raw counts",
    "binary": "0 and 1, or two words",
    "categorical": "unordered categories, as text or codes",
}
_RULES = ("stability", "silhouette", "predictive", "adjusted_rand")

_AS_THEY_ARE = (
    *("model", *KINDS, "drop_constant", "gaps", "standardize_rows", "standardize", "pca"),
    *("merge", "epsilon", "strays", "times", "basis", "basis_size", "period", "hyperparameters"),
    *("shrinkage", "inference", "n_chains", "n_draws", "burn_in", "thin", "progress"),
)
_SEARCH_DEFAULTS = {"method": "greedy", "effort": "default", "max_clusters": "draws"}


def add_options(parser: argparse.ArgumentParser) -> None:
    _add_table_options(parser)
    _add_model_options(parser)
    _add_merge_options(parser)
    _add_course_options(parser)
    _add_sampler_options(parser)
    options.add_loss_options(parser)
    options.add_search_options(parser)


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    add = measurements.add_reading_options(parser, " Steps run in this order.").add_argument
    add("--drop-constant", action="store_true", help="leave out columns that do not vary")
    add(
        "--gaps",
        choices=("keep", "fill", "drop"),
        help="take gaps as missing at random, fill them with the column's mean, or leave their "
        "rows out (default: keep; fill under --pca; interpolate a time course)",
    )
    add(
        "--standardize-rows",
        action="store_true",
        help="give each item mean 0 and variance 1, to cluster profiles by shape",
    )
    add("--standardize", action="store_true", help="do so for each column")
    add("--pca", type=options.whole(1), metavar="N", help="use the first N principal components")


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        choices=("auto", "spherical", "diagonal", "full", *KINDS, "mixed", COURSE),
        default="auto",
        help="the components: normal with this covariance, or for such columns; mixed judges each "
        "column by its values (default: counts or binary for such a table; else full; "
        "over 12 columns, diagonal or, if they are correlated, full on principal components)",
    )
    for kind, meaning in KINDS.items():
        text = f"columns of {meaning}; --model is for the rest"
        add(f"--{kind}", type=inputs.column_names, action="extend", metavar="COLUMNS", help=text)
    add(
        "--prior",
        choices=("dirichlet-process", "pitman-yor", "finite"),
        help="on partitions (default: dirichlet-process, or the one that a flag below implies)",
    )
    add(
        "--concentration",
        type=options.positive,
        metavar="ALPHA",
        help="fix it; more gives more clusters (default: sampled under Gamma(4, 2))",
    )
    add("--discount", type=float, metavar="D", help="pitman-yor's (default: 0.25)")
    add("--components", type=options.whole(1), metavar="N", help="finite: the most clusters")


def _add_merge_options(parser: argparse.ArgumentParser) -> None:
    adds = "Adds merged.npz, epsilon.png, and the columns same_cluster and boundary to the labels."
    add = parser.add_argument_group("curved clusters", adds).add_argument
    add(
        "--merge",
        type=str.lower,
        choices=("kl", "l2", "hellinger"),
        help="join components whose densities are within epsilon by this distance",
    )
    add(
        "--epsilon",
        type=_epsilon,
        metavar="E",
        help=f"a number, or what chooses it: {', '.join(_RULES)} (default: stability)",
    )
    add(
        "--strays",
        type=options.share,
        metavar="SHARE",
        help="the smallest components, up to this share of the items, bridge no clusters "
        "(default: 0.05)",
    )
    add("--reference", metavar="FILE", help="a known clustering, for the criterion adjusted_rand")
    add_clustering_options(parser, "reference", "--reference")


def _epsilon(text: str) -> float | str:
    if text.lower() in _RULES:
        return text.lower()
    if not 0 <= options.number(text) < math.inf:
        raise argparse.ArgumentTypeError(
            f"must be a number of at least 0, or one of {', '.join(_RULES)}; got {text!r}"
        )
    return float(text)


def _add_course_options(parser: argparse.ArgumentParser) -> None:
    about = "Columns are times, and 0 means no response. Adds profiles.csv and .png."
    add = parser.add_argument_group(f"--model {COURSE}", about).add_argument
    add(
        "--times",
        type=_times,
        metavar="T,T,...",
        help="one for each column (default: the numbers in their names, as in t0, t10)",
    )
    add(
        "--basis",
        metavar="NAME|FILE",
        help="spline, fourier, wavelet, or a table with a row for each time (default: spline)",
    )
    add(
        "--basis-size",
        type=options.whole(1),
        metavar="N",
        help="the number of splines, of harmonics, or of wavelet levels",
    )
    add("--period", type=options.positive, help="of the fourier basis; implies it")
    add(
        "--hyperparameters",
        choices=("proportional", "fixed"),
        help="whether they grow with a cluster's size (default: proportional)",
    )
    add("--shrinkage", type=options.positive, metavar="G", help="noise to signal (default: 0.01)")
    add(
        "--inference",
        choices=("agglomerate", "sample"),
        help="merge greedily and write path.csv, or sample and write the draws and the report "
        "(default: agglomerate, under the factorial prior unless another is asked for)",
    )


def _times(text: str) -> list[float]:
    times = [options.number(part) for part in text.split(",")]
    if not all(map(math.isfinite, times)) or len(set(times)) < 2:
        raise argparse.ArgumentTypeError(
            f"must be numbers with commas between, not all equal, such as 0,10,30; got {text!r}"
        )
    return times


def _add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the sampler")
    group.add_argument(
        "--sampler",
        choices=("auto", "collapsed", "blocked"),
        default="auto",
        help="default: collapsed up to 2,000 items and 20,000 values, and blocked beyond",
    )
    for flag, name, least, text in (
        ("--chains", "n_chains", 1, "default: 4"),
        ("--draws", "n_draws", 1, "kept from each chain (default: 250 collapsed, 125 blocked)"),
        ("--burn-in", "burn_in", 0, "sweeps left out (default: 1000 collapsed, 500 blocked)"),
        ("--thin", "thin", 1, "sweeps to a draw (default: 10 collapsed, 4 blocked)"),
        ("--truncation", "truncation", 2, "blocked: the most components (default: up to 256)"),
    ):
        group.add_argument(flag, dest=name, type=options.whole(least), metavar="N", help=text)
    devices.add_devices_flag(group, "deal the blocked sampler's chains, and the search, among")


def samples(args: argparse.Namespace) -> bool:
    """Whether the run has draws."""
    return args.model != COURSE or args.inference == "sample"


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `fit`, but for those that need a file to be read."""
    chosen = {"devices": args.devices and devices.local(args.devices)}  # before JAX starts
    chosen |= {name: getattr(args, name) for name in _AS_THEY_ARE}
    chosen |= {"prior": _prior(args), "sampler": _sampler(args)}
    search = options.search_options(args)
    chosen |= {
        k: v for k, v in search.items() if k not in _SEARCH_DEFAULTS or v != _SEARCH_DEFAULTS[k]
    }
    if options.given(args, "loss", "split_cost", "merge_cost"):
        (chosen["loss"],) = options.chosen_losses(args)
    return chosen


def _prior(args: argparse.Namespace) -> "Prior | None":
    from jaxclust import priors
    from jaxclust.models._sample import CONCENTRATION

    owners = {"discount": "pitman-yor", "components": "finite"}
    if not options.given(args, "prior", "concentration", *owners):
        return None
    given = options.given(args, *owners)
    name = args.prior or next((owners[flag] for flag in given), "dirichlet-process")
    for flag in given:
        if owners[flag] != name:
            owner = Option("prior", owners[flag])
            raise InputError("option_conflict", Option(flag), " is for ", owner, f", not {name}.")
    concentration = args.concentration or (CONCENTRATION if samples(args) else 1.0)
    if name == "pitman-yor":
        return priors.PitmanYor(concentration, **given)
    if name == "finite":
        if args.components is None:
            needs = Option("prior", name), " needs ", Option("components")
            raise InputError("option_conflict", *needs, ", the most clusters.")
        return priors.FiniteDirichlet(args.components, concentration)
    return priors.DirichletProcess(concentration)


def _sampler(args: argparse.Namespace) -> Any:
    from jaxclust.models import Blocked

    if args.truncation is None:
        return None if args.sampler == "auto" else args.sampler
    if args.sampler == "collapsed" or not samples(args):
        raise InputError("option_conflict", Option("truncation"), " is for the blocked sampler.")
    return Blocked(truncation=args.truncation)
