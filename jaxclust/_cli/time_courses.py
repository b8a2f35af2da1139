"""`fit --model time-course`: regressions on a basis, by agglomeration or by sampling."""

import argparse
import json
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxclust._cli import options, results, sampling
from jaxclust._cli.messages import say
from jaxclust._cli.times import parse_times, times_in
from jaxclust._io.write_csv import write_csv, write_labels
from jaxclust._runtime.checks import counted, some

if TYPE_CHECKING:
    import numpy as np

    from jaxclust._data.table import DataTable
    from jaxclust.models._time_courses.regression import BasisFamily
    from jaxclust.priors import Prior

MODEL = "time-course"
FILES = PROFILES, FIGURE, PATH = "profiles.csv", "profiles.png", "path.csv"

_FORMAT = 1
_BASES = ("spline", "fourier", "wavelet")
_FLAGS = ("times", "basis", "basis_size", "period", "hyperparameters", "shrinkage", "inference")
_SAMPLING = ("n_chains", "n_draws", "burn_in", "thin", "truncation")
_SEARCH = ("loss", "split_cost", "merge_cost", "time_limit")


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        f"--model {MODEL}", f"Columns are times, and 0 means no response. Adds {PROFILES} and .png."
    )
    group.add_argument(
        "--times",
        type=parse_times,
        metavar="T,T,...",
        help="one for each column (default: the numbers in their names, as in t0, t10)",
    )
    group.add_argument(
        "--basis",
        metavar="NAME|FILE",
        help=f"{', '.join(_BASES)}, or a table with a row for each time (default: spline)",
    )
    group.add_argument(
        "--basis-size",
        type=options.whole(1),
        metavar="N",
        help="the number of splines, of harmonics, or of wavelet levels",
    )
    group.add_argument("--period", type=options.positive, help="of the fourier basis; implies it")
    group.add_argument(
        "--hyperparameters",
        choices=("proportional", "fixed"),
        help="whether they grow with a cluster's size (default: proportional)",
    )
    group.add_argument(
        "--shrinkage", type=options.positive, metavar="G", help="noise to signal (default: 0.01)"
    )
    group.add_argument(
        "--inference",
        choices=("agglomerate", "sample"),
        help=f"merge greedily and write {PATH}, or sample and write the draws and the report "
        "(default: agglomerate, under the factorial prior unless another is asked for)",
    )


def agglomerates(args: argparse.Namespace) -> bool:
    return args.model == MODEL and args.inference != "sample"


def check_flags(args: argparse.Namespace) -> None:
    if args.model != MODEL:
        return options.refuse(args, f"needs --model {MODEL}.", *_FLAGS)
    options.refuse(args, f"does not go with --model {MODEL}. Leave it out.", "pca", "merge")
    if args.basis not in (None, "fourier"):
        options.refuse(args, "is for --basis fourier. Leave it out.", "period")
    if args.basis not in (None, *_BASES):
        options.refuse(args, "is not for a basis from a file. Leave it out.", "basis_size")
        if not os.path.exists(os.path.expanduser(args.basis)):
            raise ValueError(f"--basis must be {', '.join(_BASES)} or a file, got {args.basis!r}.")
    if agglomerates(args):
        defaults = {"confidence": False, "sampler": "auto", "method": "greedy"}
        defaults |= {"effort": "default", "max_clusters": "draws"}
        options.refuse(
            args, "needs draws. Add --inference sample.", *_SAMPLING, *_SEARCH, **defaults
        )


def outputs(args: argparse.Namespace) -> tuple[str, ...]:
    return FILES[: 2 + agglomerates(args)] if args.model == MODEL else ()


def _times(table: "DataTable", args: argparse.Namespace) -> list[float]:
    if args.times is not None and len(args.times) != len(table.column_names):
        raise ValueError(
            f"--times has {len(args.times)} numbers, but {len(table.column_names)} columns are "
            f"used: {some(table.column_names)}. Give one for each."
        )
    return args.times or times_in(table.column_names)


def family(table: "DataTable", args: argparse.Namespace) -> "BasisFamily":
    """The regression that the flags describe, for `table`."""
    from jaxclust import models
    from jaxclust._data.table import read_table

    times, name = _times(table, args), args.basis or ("fourier" if args.period else "spline")
    if name in _BASES:
        build = getattr(models, f"{name}_basis")
        try:
            basis = build(times, args.basis_size, **options.given(args, "period"))
        except ValueError as error:
            raise ValueError(str(error).replace("`n_functions`", "--basis-size")) from None
    else:
        basis = read_table(name).values
    kind = models.Regression if args.hyperparameters == "fixed" else models.ProportionalRegression
    made = kind(basis, **options.given(args, "shrinkage")).for_data(table.values)
    shown = ", ".join(f"{time:g}" for time in times)
    say(f"Times: {shown}. Basis: {name}, of {counted(basis.shape[1], 'function')}.")
    return made


def _fixed_prior(args: argparse.Namespace) -> "Prior | None":
    if not options.given(args, "prior", "concentration", "discount", "components"):
        return None
    return sampling.chosen_prior(args).at({"concentration": args.concentration or 1.0})


def agglomerate(
    table: "DataTable",
    family: Any,
    args: argparse.Namespace,
    place: Callable[[str], str],
    labels: str,
) -> int:
    """Search, write the results with the labels under the name `labels`, and print a summary."""
    from jaxclust import models

    tree: Any = models.agglomerate(
        table.values,
        family,
        _fixed_prior(args),
        item_names=table.item_names,
        progress=args.progress,
    )
    write_labels(place(labels), tree)
    n = len(tree.path)
    steps = zip(
        range(n, 0, -1),
        tree.path[::-1].tolist(),
        [(None, None), *tree.merges.tolist()],
        strict=True,
    )
    header = ("n_clusters", "log_posterior", "first", "second")
    write_csv(place(PATH), header, ((k, height, *pair) for k, height, pair in steps))
    say(f"Wrote {place(labels)} and {place(PATH)}.")
    if args.json:
        fields = {"labels": tree.labels.tolist(), "sizes": tree.sizes.tolist()}
        fields |= {
            name: getattr(tree, name) for name in ("n_clusters", "item_names", "log_posterior")
        }
        print(json.dumps({"format_version": _FORMAT, **fields, "times": _times(table, args)}))
    else:
        height = {"Log posterior": f"{tree.log_posterior:.6g}"}
        print(results.titled(results.size_lines(tree.sizes) | height))
    write_profiles(table, family, args, place, tree.labels)
    return 0


def write_profiles(
    table: "DataTable",
    family: Any,
    args: argparse.Namespace,
    place: Callable[[str], str],
    labels: "np.ndarray",
) -> None:
    """Each cluster's posterior curve, as a table and a figure."""
    from jaxclust.models import cluster_profiles

    curves, times = cluster_profiles(labels, table.values, family), _times(table, args)
    rows = (
        (k, size, curves.noise[k], *point)
        for k, size in enumerate(curves.sizes)
        for point in zip(times, curves.means[k], curves.lower[k], curves.upper[k], strict=True)
    )
    write_csv(place(PROFILES), ("cluster", "size", "noise", "time", "mean", "lower", "upper"), rows)
    say(f"Wrote {place(PROFILES)}.")
    results.save_figure(
        place(FIGURE),
        (13, 8) if len(curves.sizes) > 6 else (8, 4.5),
        lambda plot, figure: plot.time_courses(
            labels, table.values, family, times=times, figure=figure
        ),
    )
