"""The state of each problem and setting, and the table of them."""

import glob
import os
import re
from collections import UserString
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from jaxclust._batch.fingerprints import unchanged
from jaxclust._batch.folder import Folder, Kept, Plan
from jaxclust._batch.problems import Problem
from jaxclust._batch.settings import Setting
from jaxclust._io.write_csv import write_csv
from jaxclust._search import methods

OK, FAILED, UNFINISHED = "ok", "failed", "unfinished"

Row = dict[str, Any]

_FIRST = ("id", "loss", "status", "expected_loss", "n_clusters", "seconds")
_TRUTH = ("ari", "vi", "true_n_clusters")
_LAST = ("converged", "at_max_clusters", "n_items", "n_draws", "labels", "version", "message")
_RAN = (*Setting._fields[1:], "time_limit", "code", "warm_seconds")
_SIGNED = re.compile(r"[+-]\d*\.?\d+([eE][+-]?\d+)?")


def row(folder: Folder, problem: Problem, setting: Setting, *, trust_absent: bool = False) -> Row:
    """One row of the summary. A result counts only while its options, inputs and labels stand.

    With `trust_absent`, an input that is no longer there is taken to be unchanged.
    """
    return _row(folder, folder.plan, problem, setting, folder.find(problem, setting), trust_absent)


def earlier_rows(
    folder: Folder, problem: Problem, *, trust_absent: bool = False
) -> Iterator[tuple[Kept, Row]]:
    """Those of the settings that earlier batches ran, and this one does not ask for."""
    for plan, kept in folder.earlier(problem):
        assert kept.setting is not None
        yield kept, _row(folder, plan, problem, kept.setting, kept, trust_absent)


def _row(
    folder: Folder, plan: Plan, problem: Problem, setting: Setting, kept: Kept, trust_absent: bool
) -> Row:
    if (record := kept.record) is None:
        why = "not started"
    elif record["options"] != plan.options(problem, setting):
        why = "the options have changed"
    elif not all(
        unchanged(path, earlier) or (trust_absent and not os.path.exists(path))
        for path, earlier in zip(plan.inputs(problem), record["inputs"], strict=True)
    ):
        why = "an input has changed"
    elif kept.has_result and not unchanged(folder.place(record["row"]["labels"]), record["labels"]):
        why = "its labels were removed or changed"
    else:
        return labelled(plan, problem, setting, record["row"])
    return labelled(plan, problem, setting, {"status": UNFINISHED, "message": why})


def labelled(plan: Plan, problem: Problem, setting: Setting, outcome: Row) -> Row:
    """`outcome` with what was run: the columns, and `problem`, `setting` and `shared`."""
    shared = _shared(plan)
    ran = {**setting.columns, **shared, "code": " ".join(plan.code_of(setting))}
    return {
        "id": problem.id,
        "problem": problem,
        "setting": setting,
        "shared": shared,
        **ran,
        **outcome,
    }


def _shared(plan: Plan) -> Row:
    """The options that all rows share, by names that no column of results has."""
    return {f"asked_{k}" if k in _FIRST else k: value for k, value in plan.search.items()}


def _result_columns(plan: Plan) -> list[str]:
    return [*_FIRST, *(_TRUTH if any(map(plan.truth_file, plan.problems)) else ()), *_LAST]


def _claims_a_setting(plan: Plan, column: str) -> bool:
    """Whether a copied column would pass for what was run, as method=average would.

    A `seed` is more often the data's, and a `method` of "gibbs" is the sampler's.
    """
    if column == "method":
        return any(problem.columns[column].lower() in methods.NAMES for problem in plan.problems)
    return column in (*_RAN, *_shared(plan)) and column not in ("seed", "code", "warm_seconds")


def copied_columns(plan: Plan) -> dict[str, str]:
    """The manifest's name of each column that is copied, by its name in the summary."""
    results, copied = _result_columns(plan), dict[str, str]()
    for given in plan.problems[0].columns:
        name = f"manifest_{given}" if _claims_a_setting(plan, given) else given
        while name in results or name in copied:
            name = f"manifest_{name}"
        copied[name] = given
    return copied


def heading(name: str, copied: Collection[str]) -> str:
    """That of a column on what was run. It yields to a copied one, which users' programs read."""
    while name in copied:
        name = f"ran_{name}"
    return name


def summarize(
    folder: Folder, problems: Sequence[Problem], path: str, *, trust_absent: bool = False
) -> list[Row]:
    """Write a row for each of `problems` and each of its settings, and return the rows."""
    results, copied = _result_columns(folder.plan), copied_columns(folder.plan)
    rows = []
    for problem in problems:
        earlier = earlier_rows(folder, problem, trust_absent=trust_absent)
        rows += [one for _, one in earlier if one["status"] == OK]
        asked = folder.plan.settings(problem)
        rows += [row(folder, problem, setting, trust_absent=trust_absent) for setting in asked]
    ran = list(dict.fromkeys([*_RAN, *(name for one in rows for name in one["shared"])]))
    table = [
        [
            *map(one.get, results),
            *(as_given(one["problem"].columns[name]) for name in copied.values()),
            *map(one.get, ran),
        ]
        for one in rows
    ]
    write_csv(path, [*results, *copied, *(heading(name, copied) for name in ran)], table)
    return rows


def as_given(text: str) -> Any:
    """A signed number is no formula, so it needs no apostrophe in a spreadsheet."""
    return UserString(text) if _SIGNED.fullmatch(text) else text


def strays(folder: Folder, rows: Sequence[Row]) -> int:
    """How many records are behind none of `rows`, as those of problems that the plan lacks."""
    found = len(glob.glob("records/*/*.json", root_dir=folder.path))
    return found - sum(bool(folder.find(one["problem"], one["setting"]).record) for one in rows)
