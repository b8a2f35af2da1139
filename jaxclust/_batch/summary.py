"""The state of each problem and loss, and the table of them."""

import glob
import os
import re
from collections import UserString
from collections.abc import Sequence
from typing import Any

from jaxclust._batch.folder import Folder, unchanged
from jaxclust._batch.problems import Problem
from jaxclust._io.write_csv import write_csv

OK, FAILED, UNFINISHED = "ok", "failed", "unfinished"

Row = dict[str, Any]

_FIRST = ("id", "loss", "status", "expected_loss", "n_clusters", "seconds")
_TRUTH = ("ari", "vi", "true_n_clusters")
_LAST = ("converged", "at_max_clusters", "n_items", "n_draws", "labels", "version", "message")
_SIGNED = re.compile(r"[+-]\d*\.?\d+([eE][+-]?\d+)?")


def row(folder: Folder, problem: Problem, loss: str, *, trust_absent: bool = False) -> Row:
    """One row of the summary. A result counts only while its options, inputs and labels stand.

    With `trust_absent`, an input that is no longer there is taken to be unchanged.
    """
    record, paths = folder.record(problem, loss), folder.plan.inputs(problem)
    if record is None:
        why = "not started"
    elif record["options"] != folder.plan.options(problem, loss):
        why = "the options have changed"
    elif not all(
        unchanged(path, earlier) or (trust_absent and not os.path.exists(path))
        for path, earlier in zip(paths, record["inputs"], strict=True)
    ):
        why = "an input has changed"
    elif "labels" in record and not unchanged(
        folder.place(record["row"]["labels"]), record["labels"]
    ):
        why = "its labels were removed or changed"
    else:
        return {"id": problem.id, "loss": loss, **record["row"]}
    return {"id": problem.id, "loss": loss, "status": UNFINISHED, "message": why}


def summarize(
    folder: Folder, problems: Sequence[Problem], path: str, *, trust_absent: bool = False
) -> list[Row]:
    """Write a row for each of `problems` and each loss, and return the rows."""
    plan = folder.plan
    known = any(map(plan.truth_file, plan.problems))
    own = [*_FIRST, *(_TRUTH if known else ()), *_LAST]
    copied = list(plan.problems[0].columns)
    header = list(own)
    for name in copied:
        while name in header:
            name = f"manifest_{name}"
        header.append(name)
    rows, table = [], []
    for problem in problems:
        extra = [_as_given(problem.columns[name]) for name in copied]
        for loss in plan.losses:
            rows.append(row(folder, problem, loss, trust_absent=trust_absent))
            table.append([*map(rows[-1].get, own), *extra])
    write_csv(path, header, table)
    return rows


def _as_given(text: str) -> Any:
    """A signed number is no formula, so it needs no apostrophe in a spreadsheet."""
    return UserString(text) if _SIGNED.fullmatch(text) else text


def strays(folder: Folder) -> int:
    """How many records are of problems or losses that the plan does not have."""
    plan = folder.plan
    planned = {folder.record_path(p, loss) for p in plan.problems for loss in plan.losses}
    found = glob.glob("records/*/*.json", root_dir=folder.path)
    return len({folder.place(name.replace(os.sep, "/")) for name in found} - planned)
