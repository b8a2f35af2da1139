"""Cluster the rows of a table: sample a mixture model, check the chains, and estimate.

  jaxclust fit genes.csv -o results
  jaxclust fit cells.csv.gz -o results --exclude gate --standardize --pca 5
  jaxclust fit survey.csv -o results --categorical region,job --counts visits

The folder gets labels.csv, draws.npz (which every command that takes draws reads) and
report.html. A run that is stopped goes on from its checkpoint when it is given again.
"""

import argparse
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxclust._cli import (
    estimate,
    families,
    measurements,
    merging,
    options,
    results,
    sampling,
    time_courses,
)
from jaxclust._cli.messages import say
from jaxclust._io.write import check_output, remove_partials
from jaxclust._runtime.checks import warn

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust._draws import Draws
    from jaxclust._search.result import Estimate
    from jaxclust._uncertainty.chains.comparison import ChainComparison

LABELS, DRAWS, REPORT, CHECKPOINT = "labels.csv", "draws.npz", "report.html", "checkpoint.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="delimited text or .npy; - is standard input")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder for the results"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each item's support, confidence and runner-up cluster to labels.csv",
    )
    options.add_progress_option(parser)
    measurements.add_table_options(parser)
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--model",
        choices=("auto", *families.MODELS, time_courses.MODEL),
        default="auto",
        help="the components: normal with this covariance, or for such columns; mixed judges each "
        "column by its values (default: full; diagonal with gaps or over 12 columns)",
    )
    families.add_options(model)
    sampling.add_prior_options(model)
    merging.add_options(parser)
    time_courses.add_options(parser)
    sampling.add_sampler_options(parser)
    options.add_loss_options(parser)
    options.add_search_options(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    is_course, place, finish = args.model == time_courses.MODEL, partial(inside, args), None
    table, family = families.load(args, complete=is_course or merging.needs_complete_rows(args))
    reference = merging.load_reference(table, args)
    if is_course:
        family = time_courses.family(table, args)
        finish = partial(time_courses.write_profiles, table, family, args, place)
    prepare_folder(args)
    if time_courses.agglomerates(args):
        return time_courses.agglomerate(table, family, args, place, LABELS)
    posterior = sampling.draw(table, family, args, inside(args, CHECKPOINT))
    posterior.save(inside(args, DRAWS))
    say(f"Wrote {inside(args, DRAWS)}.")
    merged = merging.merge(posterior, reference, args, place) if args.merge else None
    draws, columns, more = merged or (posterior, {}, {})
    status = conclude(draws, table, args, columns, finish, run=posterior.run, **more)
    if not status:
        with suppress(FileNotFoundError):
            os.remove(inside(args, CHECKPOINT))
    return status


def inside(args: argparse.Namespace, name: str) -> str:
    """The path of one of the results."""
    return os.path.join(os.path.expanduser(args.output), name)


def _check_flags(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail only after the sampling."""
    results.output_folder(args.output)
    from jaxclust._search.methods import as_method

    as_method(options.chosen_method(args.method))
    options.chosen_losses(args)
    sampling.chosen_prior(args)
    sampling.chosen_sampler(args)
    families.check_flags(args)
    merging.check_flags(args)
    time_courses.check_flags(args)


def prepare_folder(args: argparse.Namespace) -> None:
    """Make the folder, and see that each result can be written in it."""
    os.makedirs(os.path.expanduser(args.output), exist_ok=True)
    sampled = () if time_courses.agglomerates(args) else (DRAWS, REPORT, CHECKPOINT)
    names = (LABELS, *sampled, *merging.outputs(args), *time_courses.outputs(args))
    for name in names:
        check_output(inside(args, name), [args.data, args.reference, args.basis])
        remove_partials(inside(args, name))
    for name in (DRAWS, REPORT, *merging.FILES, *time_courses.FILES):
        if name not in names and os.path.exists(inside(args, name)):
            say(f"Note: {inside(args, name)} is from another run, and is left as it is.")


def conclude(
    draws: "Draws",
    table: "DataTable",
    args: argparse.Namespace,
    extra_columns: Mapping[str, Any],
    finish: Callable[[Any], None] | None,
    **more: Any,
) -> int:
    """Estimate, check the chains, and write the labels and the report.

    `extra_columns` join the labels and `more` the JSON. `finish` is given the labels at the end.
    """
    from jaxclust import write_report

    fit = estimate.search(draws, args)
    to_labels = argparse.Namespace(**vars(args) | {"output": inside(args, LABELS)})
    if fit.stop_reason == "interrupted":
        return estimate.present(fit, to_labels, **more)
    check = _checked_chains(fit, draws, args)
    verdict = "not checked" if check is None else "agree" if check.ok else "do not agree"
    columns = estimate.confidence_columns(fit, draws, args) if args.confidence else {}
    columns |= extra_columns
    more["chains_agree"] = None if check is None else check.ok
    status = estimate.present(fit, to_labels, {"Chains": verdict}, columns, **more)
    warnings = write_report(
        inside(args, REPORT),
        fit,
        draws,
        data=table,
        title=f"Clustering of {os.path.basename(args.data)}",
        chains=check,
        memory_limit=args.memory_limit,
    )
    for warning in warnings[len(check.warnings) :] if check and not check.ok else ():
        warn(warning)  # such as the modes that the chains are stuck in
    say(f"Wrote {inside(args, REPORT)}.")
    if finish is not None:
        finish(fit.labels)
    return status


def _checked_chains(
    fit: "Estimate", draws: "Draws", args: argparse.Namespace
) -> "ChainComparison | None":
    """The comparison, whose findings are said. None if the chains are too short to judge."""
    from jaxclust._uncertainty.chains.comparison import compare_chains, obstacle

    if reason := obstacle(draws):
        warn(f"The chains were not checked: {reason}.")
        return None
    check = compare_chains(fit, draws, seed=args.seed, memory_limit=args.memory_limit)
    for warning in check.warnings:
        warn(warning)
    if not check.ok:
        say("Note: --burn-in, --draws and --thin lengthen the chains.")
        if args.model != time_courses.MODEL:
            say(
                "Note: On a real table they may never meet. For its groups, without a posterior, "
                "use `jaxclust cluster`."
            )
    for note in check.notes:
        say(f"Note: {note}")
    return check
