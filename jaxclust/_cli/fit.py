"""Cluster the rows of a table: sample a mixture model, check the chains, and estimate.

  jaxclust fit genes.csv -o results
  jaxclust fit cells.csv.gz -o results --exclude gate --standardize --pca 5
  jaxclust fit survey.csv -o results --categorical region,job --counts visits

The folder gets labels.csv, draws.npz (which every command that takes draws reads) and
report.html. A run that is stopped goes on from its checkpoint when it is given again.
"""

import argparse
import json
import os
from typing import TYPE_CHECKING, Any

from jaxclust._cli import fit_options, measurements, options, results
from jaxclust._cli.clusterings import check_items, load_clusterings
from jaxclust._cli.messages import say
from jaxclust._io.folder import result_folder
from jaxclust._io.write import remove_partials
from jaxclust._runtime.errors import InputError, Option, Place

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust._draws import Draws
    from jaxclust._fit.result import Fit

_AGGLOMERATION_FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a table in any format that we read; - is standard input")
    add("-o", "--output", metavar="DIR", required=True, help="the folder for the results")
    add("--json", action="store_true", help="print one JSON object instead")
    add(
        "--confidence",
        action="store_true",
        help="add each item's support and runner-up cluster to labels.csv",
    )
    add(
        "--keep-data",
        action="store_true",
        help="store the table's rows in draws.npz, and draw them in profiles.png",
    )
    options.add_progress_option(parser)
    fit_options.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from jaxclust._fit.fitting import fit
    from jaxclust._fit.options import require_draws
    from jaxclust._fit.result import file_names, write_files

    chosen, samples = fit_options.arguments(args), fit_options.samples(args)
    extras = {"confidence": args.confidence, "keep_data": args.keep_data}
    if not samples:
        require_draws({"confidence": args.confidence})
    with result_folder(args.output, "fit", [args.data, args.reference, args.basis]) as folder:
        is_course = args.model == fit_options.COURSE
        for name in file_names(samples=samples, merges=bool(args.merge), is_course=is_course):
            folder.path(name)
        table = _table(args)
        checkpoint = folder.root / "checkpoint.npz" if samples else None
        if checkpoint:
            remove_partials(checkpoint)
        try:
            found = fit(table, reference=_reference(table, args), checkpoint=checkpoint, **chosen)
            title = f"Clustering of {os.path.basename(args.data)}"
            write_files(found, folder, title=title, memory_limit=args.memory_limit, **extras)
        except KeyboardInterrupt:
            if checkpoint and checkpoint.exists():
                say("Run the same command again to go on from where the chains stopped.")
            raise
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    print(_of_draws(found, args.json) if samples else _of_agglomeration(found, args.json))
    say(f"Wrote {', '.join(folder.written)}.")
    return 0


def _table(args: argparse.Namespace) -> "DataTable":
    from jaxclust._fit.fitting import is_discrete

    has_text = is_discrete(args.model, {kind: getattr(args, kind) for kind in fit_options.KINDS})
    table = measurements.read_as_is(args, "categories" if has_text else "refuse")
    if hasattr(table.values, "toarray") and not (args.columns or args.pca):
        raise InputError(
            "sparse",
            "has a sparse matrix, and a model needs a dense one. Choose components, as with ",
            Option("variable", "X_pca"),
            ", or some genes with ",
            Option("columns"),
            "; or use `jaxclust cluster`.",
            place=Place(args.data),
        )
    return table


def _reference(table: "DataTable", args: argparse.Namespace) -> "Draws | None":
    from jaxclust._draws import Draws

    if args.reference is None:
        return None
    reference = load_clusterings(args, "reference")
    if args.gaps != "drop":  # then the items are not known yet, and `fit` matches them
        items = Draws([[0] * table.values.shape[0]], item_names=table.item_names)
        check_items(reference, items, args.reference, args.data)
    return reference


def _of_draws(found: "Fit", as_json: bool) -> str:
    from jaxclust._fit.result import merge_fields

    assert found.estimate is not None
    assert found.posterior is not None
    agree = None if found.chains is None else found.chains.ok
    if as_json:
        more: dict[str, Any] = {"run": found.posterior.run}
        more |= {} if found.merged is None else {"merge": merge_fields(found)}
        return results.as_json(
            found.estimate, **more, chains_agree=agree, no_groups=found.no_groups
        )
    lines = {"No groups": found.no_groups} if found.no_groups else {}
    lines["Chains"] = "not checked" if agree is None else "agree" if agree else "do not agree"
    return results.describe(found.estimate, lines)


def _of_agglomeration(found: "Fit", as_json: bool) -> str:
    from jaxclust._io.store import plain

    assert found.agglomeration is not None
    height = found.agglomeration.log_posterior
    if not as_json:
        return results.titled(results.size_lines(found.sizes) | {"Log posterior": f"{height:.6g}"})
    names = ("labels", "sizes", "n_clusters", "item_names", "times")
    fields = {name: getattr(found, name) for name in names} | {"log_posterior": height}
    return json.dumps({"format_version": _AGGLOMERATION_FORMAT, **fields}, default=plain)
