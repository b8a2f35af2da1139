"""The table that a paper prints: means and standard errors, by setting and group of problems."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxclust._batch.folder import Plan
from jaxclust._batch.problems import as_flag_name
from jaxclust._batch.settings import COSTS, Setting
from jaxclust._batch.summary import OK, Row, as_given, copied_columns, heading
from jaxclust._io.write_csv import write_csv
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Option

MEASURES = ("expected_loss", "ari", "n_clusters", "seconds", "warm_seconds")

_COUNTS = ("n_problems", "n_results", "n_missing")
_REPLICATE = re.compile(
    r"(.*_)?(seed|rep|replicate|replication|repetition|repeat|run|trial|sim|simulation|dataset)"
    r"(_?(id|no|number))?"
)


_Members = dict[tuple[str, ...], dict[Setting, list[Row]]]
"""The rows of the summary, by group and setting."""


class Mean(NamedTuple):
    value: float | None
    error: float | None  # the standard error; None unless there are two values


class Cell(NamedTuple):
    """One setting on one group of problems."""

    group: tuple[str, ...]
    setting: Setting  # with the seed 0, unless seeds are kept apart
    n_problems: int  # that have a result
    n_results: int
    n_missing: int  # failed or unfinished
    means: dict[str, Mean]


class Means(NamedTuple):
    by: list[str]  # the columns of the summary that make the groups
    pooled: list[str]  # those that differ within a group
    varied: list[str]  # the loss, and the other fields of `Setting` that tell cells apart
    measures: list[str]
    cells: list[Cell]
    headings: dict[str, str]  # of each field of `Setting`, as in the summary

    def label(self, setting: Setting) -> str:
        """What tells `setting` from the others."""
        values = {name: setting.columns[name] for name in self.varied}
        return ", ".join(
            str(value) if name in ("loss", "method") else f"{name}={_plain(value)}"
            for name, value in values.items()
            if value is not None
        )


def _plain(value: Any) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def default_groups(plan: Plan) -> list[str]:
    """The manifest's columns, less those that number the replicates or name each problem."""
    n_problems, by = len({tuple(problem.draws) for problem in plan.problems}), []
    for name, given in copied_columns(plan).items():
        n_values = len({problem.columns[given] for problem in plan.problems})
        if 1 < n_values < n_problems and not _REPLICATE.fullmatch(as_flag_name(given)):
            by.append(name)
    return by


def _mean(runs: Sequence[Sequence[float]]) -> Mean:
    """Over problems, each being the mean of its `runs`; for one problem, over its runs.

    The seeds of one problem share its draws, so to count them apart would shrink the error.
    """
    runs = [values for values in runs if values]
    values = runs[0] if len(runs) == 1 else [*map(statistics.fmean, runs)]
    error = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
    return Mean(statistics.fmean(values) if values else None, error)


def _cell(group: tuple[str, ...], setting: Setting, rows: Sequence[Row]) -> Cell:
    done = defaultdict(list)
    for row in rows:
        if row["status"] == OK:
            done[tuple(row["problem"].draws)].append(row)
    means = {
        name: _mean([[row[name] for row in runs if name in row] for runs in done.values()])
        for name in MEASURES
    }
    n_results = sum(map(len, done.values()))
    return Cell(group, setting, len(done), n_results, len(rows) - n_results, means)


def average(plan: Plan, rows: Sequence[Row], by: Sequence[str]) -> Means:
    """The means of `rows` for each setting and each combination of the columns `by`."""
    copied = copied_columns(plan)
    headings = {name: heading(name, copied) for name in Setting._fields}
    seed = headings["seed"]
    known = ["id", seed, *copied]
    if unknown := [name for name in by if name not in known]:
        fault, fix = f"Cannot group by {some(unknown)}. Give ", f" any of {some(known, 30)}."
        raise InputError("no_column", fault, Option("by"), fix)
    columns = [name for name in dict.fromkeys(by) if name != seed]
    members: _Members = defaultdict(dict)
    for row in rows:
        group = tuple(
            row["id"] if n == "id" else row["problem"].columns[copied[n]] for n in columns
        )
        setting = row["setting"] if seed in by else row["setting"]._replace(seed=0)
        members[group].setdefault(setting, []).append(row)
    cells = [
        _cell(group, setting, its_rows)
        for group in _in_order(list(members))
        for setting, its_rows in members[group].items()
    ]
    values = {n: {cell.setting.columns[n] for cell in cells} - {None} for n in Setting._fields}
    for name in COSTS:
        values[name].add(1.0)  # or "vi" would stand for a loss with other costs
    varied = [
        n for n in values if n == "loss" or len(values[n]) > 1 or (n == "seed" and seed in by)
    ]
    absent = {"ari"} if not any(map(plan.truth_file, plan.problems)) else set()
    if any("warm_seconds" not in row for row in rows if row["status"] == OK):  # of format 1
        absent.add("warm_seconds")
    measures = [name for name in MEASURES if name not in absent]
    return Means(columns, _pooled(members, copied, seed), varied, measures, cells, headings)


def _pooled(members: _Members, copied: dict[str, str], seed: str) -> list[str]:
    differing = set()
    for rows in (rows for settings in members.values() for rows in settings.values()):
        first, *others = (
            {seed: row["seed"]} | {name: row["problem"].columns[copied[name]] for name in copied}
            for row in rows
        )
        differing |= {name for other in others for name in other if other[name] != first[name]}
    return [name for name in (*copied, seed) if name in differing]


def _in_order(groups: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Sorted by each column in turn: numbers by size, and words as the manifest first has them."""
    places: list[dict[str, float]] = []
    for column in zip(*groups, strict=True):
        try:
            places.append({text: float(text.replace(",", ".")) for text in column})
        except ValueError:
            places.append({text: place for place, text in enumerate(dict.fromkeys(column))})
    return sorted(groups, key=lambda group: [at[x] for at, x in zip(places, group, strict=True)])


def write(path: str, means: Means) -> None:
    """Write every field of the settings, and every digit."""
    fields = [name for name in Setting._fields if name != "seed" or name in means.varied]
    numbers = [f"{name}_{kind}" for name in means.measures for kind in ("mean", "se")]
    own = [*(means.headings[name] for name in fields), *_COUNTS, *numbers]
    rows = (
        [
            *map(as_given, cell.group),
            *(cell.setting.columns[name] for name in fields),
            *(getattr(cell, name) for name in _COUNTS),
            *(number for name in means.measures for number in cell.means[name]),
        ]
        for cell in means.cells
    )
    write_csv(path, [*(f"manifest_{n}" if n in own else n for n in means.by), *own], rows)


def _with_error(mean: Mean) -> str:
    """A mean with its error in brackets, to the error's second digit.

    >>> [_with_error(Mean(*pair)) for pair in [(0.12345, 0.0123), (8, 0), (0.5, None)]]
    ['0.123 (0.012)', '8 (0)', '0.5']
    """
    if mean.value is None:
        return ""
    if mean.error is None or mean.error < 1e-9:
        return f"{mean.value:.4g}" + ("" if mean.error is None else " (0)")
    digits = max(0, 1 - math.floor(math.log10(mean.error)))
    return f"{mean.value:.{digits}f} ({mean.error:.{digits}f})"


def for_reading(means: Means) -> list[list[str]]:
    """The header and the rows as text, without the settings that all rows share."""
    varied = [means.headings[name] for name in means.varied]
    return [[*means.by, *varied, "n_problems", *means.measures]] + [
        [
            *cell.group,
            *(_plain(cell.setting.columns[name]) for name in means.varied),
            str(cell.n_problems),
            *(_with_error(cell.means[name]) for name in means.measures),
        ]
        for cell in means.cells
    ]
