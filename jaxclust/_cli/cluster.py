"""Find the groups among the rows of a table, by many short runs on subsamples.

  jaxclust cluster cells.csv.gz --exclude gate -o results
  jaxclust cluster genes.tsv --standardize-rows --n-clusters 5 -o results
  jaxclust cluster cells.csv.gz --restrict-to results/labels.csv 0,3 -o finer

The folder gets labels.csv, report.html, and clustering.npz for `jaxclust predict`. With
--restrict-to, labels.csv also has each item's `name`: its earlier label, or a part such as "0-3,1".
"""

import argparse
import os
from typing import TYPE_CHECKING, Any

from jaxclust._cli import measurements, options, page, restrict, results, table_runs
from jaxclust._cli.messages import reason, say
from jaxclust._io.folder import result_folder
from jaxclust._io.write_csv import write_labels
from jaxclust._runtime.checks import held_warnings, naming

if TYPE_CHECKING:
    from jaxclust._cluster.clustering import Clustering

LABELS, REPORT = "labels.csv", "report.html"

_LEVELS_SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="TABLE", help="the measurements; - is standard input")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder for the results"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    options.add_progress_option(parser)
    group = table_runs.add_options(parser)
    group.add_argument(
        "--n-clusters", type=options.whole(1), metavar="N", help="exactly so many clusters"
    )
    restrict.add_options(parser, group)
    page.add_page_options(parser)


def run(args: argparse.Namespace) -> None:
    inputs = [args.data, args.map, args.annotation, *(args.restrict_to or ())[:1]]
    with result_folder(args.output, "cluster", inputs=inputs) as folder:
        from jaxclust import cluster, summarize, write_report
        from jaxclust._cluster.clustering import FILE_NAME
        from jaxclust._cluster.restricting import Restriction
        from jaxclust._io.source import name_of

        labels, saved, report = map(folder.path, (LABELS, FILE_NAME, REPORT))
        side = "var" if args.items_in_rows is False else "obs"
        extras = page.load_page_inputs(args, args.data, side)
        earlier, column = restrict.read_earlier(args) if args.restrict_to else (None, [])
        args.exclude = [*(args.exclude or ()), *extras.columns, *column]
        table = measurements.read_as_is(args, "categories")
        page.check_page_inputs(extras, table.values.shape[0], table.item_names)
        restrict_to = None if earlier is None else restrict.argument(args, earlier, table)
        chosen: dict[str, Any] = table_runs.given(args) | {"restrict_to": restrict_to}
        with naming(name_of(args.data)), held_warnings() as doubts:
            result = cluster(table, n_clusters=args.n_clusters, **chosen)
        for note in result.notes:
            say(note)

        warnings = [reason(doubt, vars(args)) for doubt in doubts]
        summary = summarize(result, result.draws, memory_limit=args.memory_limit)
        result.save(saved)
        more = {"support": summary.items.support.round(6)}
        if restrict_to is not None:
            more["name"] = Restriction.of(restrict_to, len(result.labels)).names(result.labels)
        write_labels(labels, result, more)
        of_page = write_report(
            report,
            result,
            result.draws,
            data=page.page_data(args, table),
            coordinates=extras.coordinates,
            annotation=extras.annotation,
            notes=[*warnings, *result.notes],
            title=f"Clustering of {os.path.basename(args.data)}",
            chains=result._halves,
            summary=summary,
            memory_limit=args.memory_limit,
        )
    print(_as_json(result, warnings) if args.json else _describe(result), flush=True)
    for warning in [*warnings, *(text for text in of_page if text not in result._halves.warnings)]:
        say(f"Warning: {warning}")
    say(f"Wrote {', '.join(folder.written)}.")


def _describe(result: "Clustering") -> str:
    lines = results.size_lines(result.sizes)
    lines["Repeatability"] = (
        f"{result.agreement:.3f} (adjusted Rand index between halves of the runs)"
    )
    if len(levels := result.tree.levels[1:][:_LEVELS_SHOWN]) > 1:
        shown = "  ".join(f"{level.n_clusters}: {level.stability:.2f}" for level in levels)
        lines["Levels"] = f"{shown} (the runs' agreement with each choice of --n-clusters)"
    lines["Time"] = f"{result.estimate.seconds:.2f} s"
    return results.titled(lines)


def _as_json(result: "Clustering", warnings: list[str]) -> str:
    more = {"agreement": result.agreement, "notes": result.notes, "warnings": warnings}
    return results.as_json(result.estimate, levels=result.tree.levels.to_dict(), **more)
