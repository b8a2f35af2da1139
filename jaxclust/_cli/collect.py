"""Merge the results of a batch into DIR/summary.csv, average them, and list what is unfinished.

  jaxclust collect results
  jaxclust collect results --by separation,n

The means and standard errors of each setting and group go to DIR/means.csv and DIR/means.png.
It is safe while shards are running. The exit status is 1 unless every problem is done.
"""

import argparse
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from jaxclust._cli import results, status
from jaxclust._cli.messages import say
from jaxclust._runtime.checks import counted

if TYPE_CHECKING:
    from jaxclust._batch.folder import Folder
    from jaxclust._batch.means import Means

_PRINTED = 200
"""The most rows of means that are printed."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the -o folder of `jaxclust batch`")
    parser.add_argument(
        "--by",
        type=lambda text: [] if text == "none" else [name.strip() for name in text.split(",")],
        metavar="COLUMN[,...]|none",
        help="what makes a group: columns of the manifest, id or seed (default: the manifest's "
        "columns, but for those that number the replicates or name each problem)",
    )


def run(args: argparse.Namespace) -> int:
    from jaxclust._batch import means, outputs, summary
    from jaxclust._batch.folder import Folder

    folder = Folder.open(args.folder)
    outputs.check_free(folder, [outputs.SUMMARY, outputs.MEANS, outputs.PICTURE])
    table = folder.place(outputs.SUMMARY)
    rows = summary.summarize(folder, folder.plan.problems, table, trust_absent=True)
    by = means.default_groups(folder.plan) if args.by is None else args.by
    averages = means.average(folder.plan, rows, by)
    for row in rows:
        if row["status"] != summary.OK:
            print(f"{row['status']}: {line(row)}")
    if strays := summary.strays(folder, rows):
        say(
            f"Note: left out {counted(strays, 'record')} of other problems or options than the "
            "latest batch's. Give every shard the same files and options."
        )
    code = tally(rows, table)
    _give_means(averages, folder)
    return code


def _give_means(averages: "Means", folder: "Folder") -> None:
    from jaxclust._batch import figure, means, outputs

    table, picture = folder.place(outputs.MEANS), folder.place(outputs.PICTURE)
    means.write(table, averages)
    with suppress(FileNotFoundError):
        os.remove(picture)  # or an earlier one could pass for this table's
    if not any(cell.n_results for cell in averages.cells):
        return
    if len(averages.cells) <= _PRINTED:
        print(f"\n{results.aligned(means.for_reading(averages))}\n")
    over = ", ".join(["problems", *averages.pooled])
    print(f"The means (and standard errors) over {over} are in {table}.")
    if any(cell.n_missing for cell in averages.cells):
        say("Note: the means leave out what is not ok, so rows may be of different problems.")
    if averages.by and all(cell.n_problems <= 1 for cell in averages.cells):
        say("Note: each group has one problem. To average over more, give --by fewer columns.")
    if figure.has_room(averages):
        results.save_figure(picture, figure.size(averages), lambda _, on: figure.draw(averages, on))
    else:
        say(
            f"Note: {picture} was not written, since it has room for {figure.MOST_GROUPS} groups "
            f"and {figure.MOST_SETTINGS} settings. --by can make fewer groups."
        )


def line(row: Mapping[str, Any]) -> str:
    message = row["message"].removeprefix(row["id"] + ":").lstrip()
    return f"{row['id']} ({row['setting']}): {message}"


def tally(rows: Sequence[Mapping[str, Any]], table: str) -> int:
    """Print how many rows are in each state, and return the exit status."""
    from jaxclust._batch.summary import FAILED, OK, UNFINISHED

    states = Counter(row["status"] for row in rows)
    listed = ", ".join(f"{states[state]:,} {state}" for state in (OK, FAILED, UNFINISHED))
    print(f"{listed}. The summary is in {table}.")
    if capped := sum(bool(row.get("at_max_clusters")) for row in rows):
        say(
            f"Note: the limit on clusters was reached in {counted(capped, 'answer')} (see the "
            "column at_max_clusters). Lift it with --max-clusters none."
        )
    return 0 if states[OK] == len(rows) else status.FAILED
