"""Give results: an estimate's summary, tables, JSON and figures."""

import argparse
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from jaxclust._cli.messages import say
from jaxclust._io.write import STANDARD_OUTPUT, check_output
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option

if TYPE_CHECKING:
    from jaxclust._search.result import Estimate

TABLE_FORMAT_VERSION = 1

_NOT_TEXT = re.compile(r"\.(np[yz]|json|parquet|rds|rda|rdata|mat|nc|h5|xlsx?|zip|bz2|xz|zst)")
_SIZES_SHOWN = 12
_STOPS = {
    "time_limit": "stopped at the time limit",
    "memory_limit": "stopped at the memory limit",
    "interrupted": "interrupted",
    "finished": "moving one item would still lower the loss",
}


def add_output_options(parser: argparse.ArgumentParser, what: str) -> None:
    """Add `-o`, which writes `what`, and `--json`."""
    parser.add_argument("-o", "--output", metavar="OUT", help=f"write {what}")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")


def check_outputs(args: argparse.Namespace, inputs: Sequence[str | None]) -> None:
    """Refuse a bad `-o` before the work starts."""
    if args.output == STANDARD_OUTPUT and getattr(args, "json", False):
        both = " and -o - both ask for standard output. Give -o a file's name."
        raise InputError("output_clash", Option("json"), both)
    if args.output is not None:
        check_output(args.output, [*inputs, getattr(args, "names", None)])


def announce(path: str | None) -> None:
    """Say that a file was written, unless there was none or it was standard output."""
    if path not in (None, STANDARD_OUTPUT):
        say(f"Wrote {path}.")


def output_format(path: str | None, *binary: str) -> str:
    """The one of the `binary` endings that `path` has, or else "text".

    A name that promises another format is refused, since the file would not be what it says.

    >>> output_format("a.NPY", ".npy"), output_format("a.tsv.gz", ".npy")
    ('.npy', 'text')
    """
    name = (path or "").lower()
    ending = os.path.splitext(name.removesuffix(".gz"))[1]
    if ending in binary and not name.endswith(".npz.gz"):
        return ending
    if _NOT_TEXT.fullmatch(ending):
        endings = ", ".join([*binary, ".csv", ".tsv"])
        raise ValueError(f"Cannot write {path} as {ending}. End its name in {endings} or .csv.gz.")
    return "text"


def describe(fit: "Estimate", more: Mapping[str, str] | None = None) -> str:
    """A few lines for a person, and any `more` by their titles."""
    options = fit.options
    costs = [
        f"{k.replace('_', ' ')} {v:g}" for k, v in options["loss_parameters"].items() if v != 1
    ]
    lines = size_lines(fit.sizes, fit.border)
    if fit.groups_supported is False:
        lines["No groups"] = "the draws support no grouping, so these clusters are no finding"
    if fit.loss == "pear":
        lines["PEAR"] = f"{1 - fit.expected_loss:.6f} (mean adjusted Rand index with the draws)"
    lines["Expected loss"] = f"{fit.expected_loss:.6g} ({', '.join([fit.loss, *costs])})"
    stop = _STOPS.get(fit.stop_reason, fit.stop_reason)
    state = "converged" if fit.converged else f"not converged: {stop}"
    lines["Search"] = f"{options['method']}, {options['effort']} effort, {state}"
    if fit.lower_bound is not None:
        bound = f"no clustering has a loss below {fit.lower_bound:.6g}"
        lines["Proven"] = "this is the optimum" if fit.optimal else bound
        if fit.proven_up_to:
            lines["Proven"] += (
                f", among clusterings of at most {counted(fit.proven_up_to, 'cluster')}"
            )
    is_host = all(name.lower().startswith(("cpu", "tfrt_cpu")) for name in fit.devices)
    where = "" if is_host and len(fit.devices) < 2 else f", with {', '.join(fit.devices)}"
    lines["Time"] = f"{fit.seconds:.2f} s{where}"
    return titled({**lines, **(more or {})})


def size_lines(sizes: Any, border: Sequence[int] = ()) -> dict[str, str]:
    """The first lines of a summary, for groups of these falling `sizes`.

    >>> import numpy as np
    >>> print(titled(size_lines(np.array([60, 40, 2, 1]), border=(2, 3))))
    Clusters       2, of 100 items
    Sizes          60  40
    Border items   3, which the draws put in one cluster or another (labels 2, 3)
    """
    between = sizes[list(border)].sum()
    sizes = sizes[sorted(set(range(len(sizes))) - set(border))]
    shown = "  ".join(f"{size:,}" for size in sizes[:_SIZES_SHOWN])
    if rest := sizes[_SIZES_SHOWN:].tolist():
        span = f"{rest[-1]:,} to " * (rest[0] != rest[-1]) + f"{rest[0]:,}"
        shown += f"  and {len(rest):,} more of {span}"
    lines = {"Clusters": f"{len(sizes):,}, of {counted(sizes.sum(), 'item')}", "Sizes": shown}
    if border:
        lines["Border items"] = (
            f"{between:,}, which the draws put in one cluster or another "
            f"(label{'s' * (len(border) > 1)} {some(border)})"
        )
    return lines


def titled(lines: Mapping[str, str]) -> str:
    return "\n".join(f"{name:<15}{text}" for name, text in lines.items())


def as_json(fit: "Estimate", **more: Any) -> str:
    """The fields of `fit`, and any `more`, as one object."""
    from jaxclust._io.store import plain
    from jaxclust._search.result import FORMAT_VERSION

    values = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return json.dumps({"format_version": FORMAT_VERSION, **values, **more}, default=plain)


def aligned(rows: Sequence[Sequence[Any]]) -> str:
    """A table for a person.

    >>> print(aligned([["name", "loss"], ["a", 1 / 3]]))
    name  loss
    a     0.333333
    """
    cells = [[f"{v:.6g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def give_table(
    args: argparse.Namespace,
    header: Sequence[str],
    rows: Sequence[Sequence[Any]],
    shown: Any = None,
) -> None:
    """Write a table to `-o`, and print it as JSON, or for a person in the form `shown`."""
    if args.output is not None:
        write_csv(args.output, header, rows)
        announce(args.output)
    if args.json:
        records = [dict(zip(header, row, strict=True)) for row in rows]
        print(json.dumps({"format_version": TABLE_FORMAT_VERSION, "rows": records}))
    elif args.output is None:
        print(aligned(shown or [header, *rows]))


def save_figure(path: str, size: tuple[float, float], draw: Callable[[Any, Any], Any]) -> None:
    """`write_figure`, and a word that the file was written, if matplotlib was there to do it."""
    from jaxclust._fit.figure import write_figure

    if write_figure(path, size, draw):
        announce(path)
