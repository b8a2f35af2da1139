"""Find modules of genes that rise and fall together, in a table of genes by samples.

  jaxclust gene-modules counts.csv -o modules
  jaxclust gene-modules counts.csv -o modules --traits samples.csv --gene-sets kegg.gmt
  jaxclust gene-modules counts.csv -o modules --traits samples.csv --covariates batch

The folder gets report.html, genes.csv, modules.csv, eigengenes.csv, modules.gmt and modules.npz,
and traits.csv, enrichment.csv and preservation.csv if their files are given.
"""

import argparse
import os
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxclust._cli import devices, inputs, measurements, options, results
from jaxclust._cli.messages import say
from jaxclust._io.folder import result_folder
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import offering, some
from jaxclust._runtime.errors import InputError, Option

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust._genes.result import GeneModules
    from jaxclust._uncertainty.table import Table

_TABLES = ("genes", "modules", "eigengenes", "traits", "enrichment", "preservation")
_FILES = ("report.html", *(f"{name}.csv" for name in _TABLES), "modules.gmt", "modules.npz")
_PASSED_ON = (
    *("counts", "log", "signed", "min_size", "min_support"),
    *("n_runs", "average_replicates", "seed", "memory_limit", "progress"),
)

_MODULES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    either = argparse.BooleanOptionalAction
    parser.add_argument("data", metavar="TABLE", help="counts, TPM or logs; - is standard input")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder for the results"
    )
    options.add_progress_option(parser)

    group = parser.add_argument_group("what to test the modules against")
    group.add_argument("--traits", metavar="FILE", help="a table with a named row for each sample")
    group.add_argument("--gene-sets", metavar="FILE", help="a GMT file")
    group.add_argument("--preservation", metavar="TABLE", help="the same genes in other samples")

    group = measurements.add_reading_options(parser, " The items are the genes.")
    group.add_argument(
        "--gene-names", metavar="COLUMN", help="a column of text, such as symbols, to name them by"
    )
    group.add_argument("--counts", action=either, help="whether the numbers are raw counts")
    group.add_argument("--log", action=either, help="whether to scale samples and take logarithms")
    group.add_argument(
        "--average-replicates", action=either, help="count technical replicates once (the default)"
    )
    group.add_argument(
        "--covariates",
        metavar="FILE|COLUMNS",
        help="effects to remove, such as batch: a table like --traits, or some of its columns",
    )

    group = parser.add_argument_group("the modules")
    group.add_argument(
        "--signed", action=either, help="keep a gene and its opposite apart (the default)"
    )
    group.add_argument(
        "--min-size", type=options.whole(3), metavar="N", help="the fewest genes (default: 5)"
    )
    group.add_argument(
        "--min-support",
        type=options.share,
        metavar="SHARE",
        help="of the runs; a lower one places more genes, less surely (default: 0.5)",
    )
    group.add_argument(
        "--n-runs", type=options.whole(2), metavar="N", help="more are steadier (default: 24)"
    )
    options.add_seed_option(group, {"--seed": {"help": "(default: 0)"}})
    options.add_memory_option(group)
    devices.add_devices_flag(group, "share the runs among")


def run(args: argparse.Namespace) -> None:
    beside = [args.traits, args.gene_sets, args.preservation, args.covariates]
    with result_folder(args.output, "gene-modules", [args.data, *beside]) as folder:
        paths = {name: folder.path(name) for name in _FILES}
        from jaxclust._io.write import atomic_write
        from jaxclust._report.gene_page import gene_page

        result, traits, tests = _analyse(args)
        tables = {"genes": result.genes, "modules": result.modules, **tests}
        for name, table in tables.items():
            write_csv(paths[f"{name}.csv"], table.columns, (map(_cell, row) for row in table))
        _write_eigengenes(paths["eigengenes.csv"], result)
        result.write_gmt(paths["modules.gmt"])
        result.save(paths["modules.npz"])
        title = f"Gene modules of {os.path.basename(args.data)}"
        with atomic_write(paths["report.html"]) as file:
            file.write(gene_page(title, result, traits, tests))
    print(_describe(result), flush=True)
    say(f"Wrote {', '.join(folder.written)}.")


def _analyse(
    args: argparse.Namespace,
) -> "tuple[GeneModules, DataTable | None, dict[str, Table]]":
    """The modules, the traits in the order of the samples, and each test that was asked for."""
    from jaxclust._genes.expression import expression_table, is_annotated
    from jaxclust._genes.gene_modules import gene_modules
    from jaxclust._genes.gene_sets import as_gene_sets

    chosen: dict[str, Any] = options.given(args, *_PASSED_ON)
    chosen["devices"] = args.devices and devices.local(args.devices)
    if args.items_in_rows is None and is_annotated(args.data):
        args.items_in_rows = False
    sets = args.gene_sets and as_gene_sets(args.gene_sets)
    table = _read(args)
    with _offering({"genes_in_rows": "items_in_rows"}):
        table = expression_table(table, "data", args.items_in_rows is not None or None)
    traits, covariates = _about_samples(args, table)

    result = gene_modules(table, covariates=covariates, genes_in_rows=True, **chosen)
    for note in result.notes:
        say(note)
    tests = {}
    if traits is not None:
        with _offering({"samples": "traits"}):
            tests["traits"] = result.traits(traits)
    if sets:
        tests["enrichment"] = result.enrichment(sets)
    if args.preservation:
        shared = {
            name: chosen[name] for name in ("seed", "memory_limit", "devices") if name in chosen
        }
        with _offering({"other": "preservation", "memory_limit": "memory_limit"}):
            tests["preservation"] = result.preservation(args.preservation, **shared)
    return result, traits, tests


def _read(args: argparse.Namespace) -> "DataTable":
    """The table, with its genes named as asked. One with no such name keeps its own."""
    if column := args.gene_names:
        args.columns = [*(args.columns or ["*"]), column]
    table = replace(measurements.read_as_is(args, "categories"), notes=())  # they have been said
    if not column:
        return table
    if column not in table.levels:
        text = f" must name a column of text, but {column!r} is none."
        raise InputError("no_column", Option("gene_names"), text)
    codes = table.values[:, table.column_names.index(column)].tolist()
    own = table.item_names or map(str, range(len(codes)))
    words = (table.levels[column][int(code)] if code == code else None for code in codes)
    return replace(table, item_names=tuple(a or b for a, b in zip(words, own, strict=True)))


def _offering(flags: dict[str, str]) -> AbstractContextManager[None]:
    """Name these options by their `flags`, and leave out advice on any other."""
    return offering(lambda o: Option(flags[o.name], o.value) if o.name in flags else None)


def _about_samples(
    args: argparse.Namespace, table: "DataTable"
) -> "tuple[DataTable | None, DataTable | None]":
    """The traits and the covariates, each with a row for each sample of `table`."""
    from jaxclust._genes.samples import sample_table, with_columns

    def read(flag: str) -> "DataTable":
        with _offering({flag: flag}):
            return sample_table(
                getattr(args, flag), flag, table.column_names, table.values.shape[1]
            )

    traits = read("traits") if args.traits else None
    if not args.covariates:
        return traits, None
    if traits is None or os.path.exists(os.path.expanduser(args.covariates)):
        return traits, read("covariates")
    named = inputs.column_names(args.covariates)
    if unknown := [name for name in named if name not in traits.column_names]:
        text = f" names {some(unknown)}, which is no file and none of the traits: "
        raise InputError(
            "no_column", Option("covariates"), f"{text}{some(traits.column_names, 20)}."
        )
    rest = [name for name in traits.column_names if name not in named]
    return with_columns(traits, rest) if rest else None, with_columns(traits, named)


def _cell(value: Any) -> Any:
    """Six digits are more than the data hold, and NaN is an empty cell."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.6g}") if value == value else None


def _write_eigengenes(path: str, result: "GeneModules") -> None:
    """A row for each sample, so that the file can be joined to a table of their traits."""
    rows = result.eigengenes.T.tolist()
    names = result.sample_names or range(len(rows))
    header = ["sample", *(f"module_{module}" for module in range(result.n_modules))]
    write_csv(path, header, ([n, *map(_cell, row)] for n, row in zip(names, rows, strict=True)))


def _describe(result: "GeneModules") -> str:
    from jaxclust._uncertainty.table import cell_text

    rows = [["module", "size", "explained", "hubs"]]
    for row in result.modules[:_MODULES_SHOWN]:
        hubs = " ".join(map(cell_text, result.hubs(row.module, 4).gene.tolist()))
        rows.append([row.module, row.size, f"{row.explained:.0%}", hubs])
    lines = [result._headline(), *[results.aligned(rows)] * bool(result.n_modules)]
    if result.n_modules > _MODULES_SHOWN:
        lines.append(f"These are the {_MODULES_SHOWN} largest. modules.csv has them all.")
    return "\n".join(lines)
