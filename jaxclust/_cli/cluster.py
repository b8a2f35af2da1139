"""Find the groups among the rows of a table, by many short runs on subsamples.

  jaxclust cluster cells.csv.gz --exclude gate -o results
  jaxclust cluster genes.tsv --standardize-rows --n-clusters 5 -o results

The folder gets labels.csv, report.html, and clustering.npz for `jaxclust predict`.
"""

import argparse
import os
from typing import TYPE_CHECKING, Any

from jaxclust._cli import devices, inputs, measurements, options, page, results
from jaxclust._cli.messages import as_flags, say
from jaxclust._io.write import check_output, remove_partials
from jaxclust._io.write_csv import write_labels
from jaxclust._runtime.checks import held_warnings, naming

if TYPE_CHECKING:
    from jaxclust._cluster.clustering import Clustering

LABELS, REPORT = "labels.csv", "report.html"

_PASSED_ON = (
    *("n_clusters", "n_runs", "seed", "memory_limit", "progress"),
    *("counts", "log", "standardize_rows", "standardize", "pca", "categorical"),
)

_LEVELS_SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="TABLE", help="the measurements; - is standard input")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder for the results"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    options.add_progress_option(parser)
    measurements.add_reading_options(parser, " Other columns of text are categories.")
    _add_preparation_options(parser)
    group = parser.add_argument_group("the runs")
    group.add_argument(
        "--n-clusters", type=options.whole(1), metavar="N", help="exactly so many clusters"
    )
    group.add_argument(
        "--n-runs", type=options.whole(2), metavar="N", help="more are steadier (default: 48)"
    )
    group.add_argument("--seed", type=options.whole(0), default=0, metavar="N", help="(default: 0)")
    options.add_memory_option(group)
    devices.add_devices_flag(group, "share the runs among")
    page.add_page_options(parser)


def _add_preparation_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "preparing the table", "Steps run in this order. By default, each is chosen from the table."
    )
    either = argparse.BooleanOptionalAction
    group.add_argument(
        "--categorical",
        type=inputs.column_names,
        action="extend",
        metavar="COLUMNS",
        help="columns of numbers that stand for categories, with commas between",
    )
    group.add_argument("--counts", action=either, help="whether the numbers are raw counts")
    group.add_argument("--log", action=either, help="whether to take logarithms")
    group.add_argument(
        "--standardize-rows",
        action="store_true",
        help="give each item mean 0 and variance 1, to cluster profiles by shape",
    )
    group.add_argument("--standardize", action=either, help="whether to put columns on one scale")
    group.add_argument(
        "--pca",
        type=options.whole(0),
        metavar="N",
        help="use N principal components; 0 for none",
    )


def run(args: argparse.Namespace) -> None:
    folder = results.output_folder(args.output)
    from jaxclust import cluster, summarize, write_report
    from jaxclust._cluster.clustering import FILE_NAME
    from jaxclust._io.source import name_of

    extras = page.load_page_inputs(args, args.data, "var" if args.items_in_rows is False else "obs")
    args.exclude = [*(args.exclude or ()), *extras.columns]
    table = measurements.read_as_is(args, "categories")
    if not args.columns and not args.categorical and not hasattr(table.values, "toarray"):
        measurements.warn_of_codes(table)
    page.check_page_inputs(extras, table.values.shape[0], table.item_names)
    chosen: dict[str, Any] = options.given(args, *_PASSED_ON)
    chosen["devices"] = args.devices and devices.local(args.devices)

    paths = [os.path.join(folder, name) for name in (LABELS, FILE_NAME, REPORT)]
    with results.made_folder(folder), held_warnings() as held:
        for path in paths:
            check_output(path, [args.data, args.map, args.annotation])
            remove_partials(path)
        with naming(name_of(args.data)):
            result = cluster(table, **chosen)
    for note in result.notes:
        say(note)

    summary = summarize(result, result.draws, memory_limit=args.memory_limit)
    result.save(paths[1])
    write_labels(paths[0], result, {"support": summary.items.support.round(6)})
    warnings = write_report(
        paths[2],
        result,
        result.draws,
        data=page.page_data(args, table),
        coordinates=extras.coordinates,
        annotation=extras.annotation,
        notes=[*(as_flags(text, vars(args)) for text in result.warnings), *result.notes],
        title=f"Clustering of {os.path.basename(args.data)}",
        chains=result._halves,
        summary=summary,
        memory_limit=args.memory_limit,
    )
    print(_as_json(result) if args.json else _describe(result), flush=True)
    for warning in [*held, *(text for text in warnings if text not in result._halves.warnings)]:
        say(f"Warning: {as_flags(warning, vars(args))}")
    say(f"Wrote {', '.join(paths)}.")


def _describe(result: "Clustering") -> str:
    lines = results.size_lines(result.sizes)
    lines["Agreement"] = f"{result.agreement:.3f} (adjusted Rand index between halves of the runs)"
    if len(levels := result.tree.levels[1:][:_LEVELS_SHOWN]) > 1:
        shown = "  ".join(f"{level.n_clusters}: {level.stability:.2f}" for level in levels)
        lines["Stability"] = f"{shown} (of each choice of --n-clusters)"
    lines["Time"] = f"{result.estimate.seconds:.2f} s"
    return results.titled(lines)


def _as_json(result: "Clustering") -> str:
    more = {name: getattr(result, name) for name in ("agreement", "notes", "warnings")}
    return results.as_json(result.estimate, levels=result.tree.levels.to_dict(), **more)
