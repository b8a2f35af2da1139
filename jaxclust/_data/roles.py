"""Which columns are left out, which are modelled as categories or counts, and which are numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxclust._data import columns
from jaxclust._data.kinds import differ_in_level, glance, scale_of
from jaxclust._data.matrices import binary, varying
from jaxclust._data.recipe import NARROW, Choices
from jaxclust._data.sample import RowSample
from jaxclust._data.table import DataTable, titles
from jaxclust._runtime.checks import counted, int_if_whole, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option

MOST_LEVELS = 100
"""A column of text with more words names things, and does not sort them into kinds."""

MOST_BINARY = 500
"""More binary columns than this are treated as numbers, and so reduced."""

LARGE_COUNT = 100
"""Counts with a higher median have few ties, so their logarithms suit a normal component."""

SPARSE, UNEVEN = 0.1, 1.5
"""Binary columns record occurrences if at most the first share of the cells are 1, and the rows'
totals have at least the second times the variance that chance gives."""


class Roles(NamedTuple):
    """What the u columns that can tell items apart are taken for.

    Attributes:
        used: (u,) their positions in the table.
        is_category: (u,) whether each holds categories.
        is_count: (u,) whether each holds counts that are modelled as they are.
        are_occurrences: Whether those say which of many rare things a row has.
        are_counts: Whether the other columns are raw counts, to be scaled to equal totals.
    """

    used: np.ndarray
    is_category: np.ndarray
    is_count: np.ndarray
    are_occurrences: bool = False
    are_counts: bool = False

    @property
    def is_coded(self) -> np.ndarray:
        return self.is_category | self.is_count


def roles_of(
    table: DataTable, choices: Choices, categorical: Sequence[Any], for_runs: bool
) -> tuple[Roles, list[str]]:
    """The roles, and sentences on them. Only our own runs can model counts as they are."""
    notes: list[str] = []
    used, is_text = _usable(table, categorical, notes)
    roles = Roles(used, is_text, np.zeros(len(used), bool))
    if not is_text.all():
        roles = _of_numbers(table, roles, choices, for_runs)
    if roles.is_category.any():
        how = "" if for_runs else ", with a column of 0 and 1 for each"
        notes.append(f"{_columns(table, used[roles.is_category])} taken as categories{how}.")
    if roles.is_count.any():
        how = "raw counts, in negative binomial components"
        if roles.are_occurrences:
            how = "rare occurrences, so rows are compared by which they have and not by how many"
        notes.append(f"{_columns(table, used[roles.is_count])} taken as {how}.")
    return roles, notes


def _columns(table: DataTable, chosen: np.ndarray) -> str:
    """The start of a sentence."""
    named = titles(table, chosen)
    return f"The column {named} was" if len(chosen) == 1 else f"The columns {named} were"


def _usable(
    table: DataTable, categorical: Sequence[Any], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the columns that can tell items apart, and whether each holds categories."""
    n, d = table.values.shape
    is_named, is_used = np.zeros(d, bool), varying(table.values)
    is_named[[_position(table, column) for column in (*categorical, *table.coded)]] = True
    if not is_used.all():
        notes.append(f"{_columns(table, np.flatnonzero(~is_used))} left out as constant or empty.")
    words = np.array([len(table.levels.get(name, ())) for name in table.column_names] or 0)
    if (is_naming := ~is_named & (words > min(MOST_LEVELS, n / 2))).any():
        notes.append(f"{_columns(table, np.flatnonzero(is_naming))} left out: too many words.")
    used = np.flatnonzero(is_used & ~is_naming)
    if not len(used):
        raise InputError(
            "no_usable_column",
            f"The table has no usable column, of {d:,}. {' '.join(notes)} Give measurements that "
            "differ between the items.",
        )
    return used, (is_named | (words > 0))[used]


def _position(table: DataTable, column: Any) -> int:
    names, d = table.column_names, table.values.shape[1]
    if column in names:
        return names.index(column)
    if isinstance(position := int_if_whole(column), int | np.integer) and 0 <= position < d:
        return int(position)
    wanted = "columns' names" + ", or positions from 0" * (not (names and isinstance(column, str)))
    raise InputError(
        "no_column",
        Option("categorical"),
        f" must hold {wanted}, got {column!r}. The table has "
        f"{some(names) or counted(d, 'unnamed column')}.",
    )


def _of_numbers(table: DataTable, roles: Roles, choices: Choices, for_runs: bool) -> Roles:
    """`roles`, with the columns that are not text sorted out."""
    used, is_text = roles.used, roles.is_category
    is_binary = ~is_text & binary(table.values)[used]
    is_other = ~is_text & ~is_binary
    among = np.zeros(table.values.shape[1], bool)
    among[used[is_other]] = True
    values = glance(table.values, among)
    if choices.counts and (values < 0).any():
        raise InputError(
            "negative",
            Option("counts"),
            " needs values of at least 0, but some are negative. Leave it out.",
        )
    counts = scale_of(values) == "counts" if choices.counts is None else choices.counts
    is_own = for_runs and not table.is_embedding and not choices.standardize_rows
    if is_own and table.values.shape[0] > 2 * len(used) and differ_in_level(values):
        _warn_of_levels()

    is_narrow = is_other.sum() <= NARROW and is_binary.sum() <= MOST_BINARY
    if not for_runs or choices.transforms or not is_narrow:
        is_wide = (~is_text).sum() > NARROW  # a few counts have no meaningful total
        return roles._replace(are_counts=bool(counts and (choices.counts or is_wide)))
    may_occur = not is_other.any() and choices.counts is not False
    if may_occur and _are_occurrences(RowSample(table.values, used[is_binary]).held()):
        return roles._replace(is_count=is_binary, are_occurrences=True)
    roles = roles._replace(is_category=is_text | is_binary)
    if not (counts and is_other.any()):
        return roles
    values = RowSample(table.values, used[is_other]).held()
    if (values % 1 > 0).any():
        return roles._replace(are_counts=bool(choices.counts))
    # The logarithms of small counts have too many ties for a normal.
    is_other[is_other] = columns.quantiles(values, [0.5])[0] <= LARGE_COUNT
    return roles._replace(is_count=is_other)


def _are_occurrences(values: np.ndarray) -> bool:
    """As of words in texts, whose lengths would otherwise decide the clusters."""
    ones = np.nan_to_num(values)
    shares = ones.mean(axis=0)
    is_sparse = len(shares) > NARROW and shares.mean() <= SPARSE
    return bool(is_sparse and ones.sum(axis=1).var() > UNEVEN * shares @ (1 - shares))


def _warn_of_levels() -> None:
    warn(
        InputWarning(
            "rows_differ_in_level",
            "The rows differ mostly in level, so the clusters may only be bands from low to high. "
            "If the rows are genes, use `jaxclust gene-modules` (in Python, `gene_modules`). To "
            "cluster other rows by their shape, pass ",
            Option("standardize_rows", True),
            ".",
        )
    )
