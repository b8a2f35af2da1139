"""Merge the results of a batch's shards into DIR/summary.csv, and list what is unfinished.

  jaxclust collect results

It is safe while shards are running. The exit status is 1 unless every problem is done.
"""

import argparse
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jaxclust._checks import counted
from jaxclust._cli import status
from jaxclust._cli.messages import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the -o folder of `jaxclust batch`")


def run(args: argparse.Namespace) -> int:
    from jaxclust._batch import summary
    from jaxclust._batch.folder import Folder

    folder = Folder.open(args.folder)
    table = folder.place("summary.csv")
    rows = summary.summarize(folder, folder.plan.problems, table, trust_absent=True)
    for row in rows:
        if row["status"] != summary.OK:
            print(f"{row['status']}: {line(row)}")
    if strays := summary.strays(folder):
        say(
            f"Note: left out {counted(strays, 'record')} that the latest batch did not ask for. "
            "Give every shard the same files and losses."
        )
    return tally(rows, table)


def line(row: Mapping[str, Any]) -> str:
    message = row["message"].removeprefix(row["id"] + ":").lstrip()
    return f"{row['id']} ({row['loss']}): {message}"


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
