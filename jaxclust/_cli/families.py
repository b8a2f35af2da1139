"""The flags that choose `fit`'s components: normal, count, binary, categorical, or some of each."""

import argparse
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

from jaxclust._cli import inputs, measurements, options
from jaxclust._cli.messages import say
from jaxclust._runtime.checks import counted, some, warn

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust.models import Family

_NORMAL = {"spherical": "Spherical", "diagonal": "Diagonal", "full": "Full"}
_DISCRETE = {"counts": "NegativeBinomial", "binary": "Bernoulli", "categorical": "Categorical"}
MODELS = (*_NORMAL, *_DISCRETE, "mixed")

_MOST_CATEGORIES = 20
"""A column with more values than this, each in under 2 items on average, holds no categories."""


def add_options(group: Any) -> None:
    meanings = ("raw counts", "0 and 1, or two words", "unordered categories, as text or codes")
    for kind, meaning in zip(_DISCRETE, meanings, strict=True):
        group.add_argument(
            f"--{kind}",
            type=inputs.column_names,
            action="extend",
            metavar="COLUMNS",
            help=f"columns of {meaning}; --model is for the rest",
        )


def _is_discrete(args: argparse.Namespace) -> bool:
    return args.model in (*_DISCRETE, "mixed") or any(getattr(args, kind) for kind in _DISCRETE)


def check_flags(args: argparse.Namespace) -> None:
    if args.model not in ("auto", *MODELS):
        options.refuse(args, f"does not go with --model {args.model}. Leave it out.", *_DISCRETE)
    if _is_discrete(args):
        reason = "is for tables of measurements alone, with no counts or categories. Leave it out."
        options.refuse(args, reason, "merge", "pca", standardize=False, standardize_rows=False)
        if args.gaps == "fill":
            raise ValueError(f"--gaps fill {reason}")


def load(args: argparse.Namespace, *, complete: bool) -> tuple["DataTable", "Family | None"]:
    """The table, without gaps if it must be `complete`, and its family. None is the default."""
    from jaxclust import models

    if not _is_discrete(args):
        family = getattr(models, _NORMAL[args.model])() if args.model in _NORMAL else None
        takes_gaps = not complete and (family is None or family.takes_gaps)
        return measurements.load_table(args, takes_gaps=takes_gaps, inspect=_inspect), family
    table = measurements.load_table(args, takes_gaps=True, text="categories", inspect=None)
    groups = _groups(table, args)
    families = [_family(table, kind, columns) for kind, columns in groups.items()]
    for (kind, columns), family in zip(groups.items(), families, strict=True):
        how = type(family).__name__
        if isinstance(family, models.NegativeBinomial):
            how += f", {'with' if family.size_factors else 'without'} a size factor for each item"
        names = some([table.column_names[j] for j in columns])
        what = kind if kind in _DISCRETE else "measurements"
        say(f"Took {counted(len(columns), 'column')} as {what} ({how}): {names}.")
    is_one = len(families) == 1
    return table, families[0] if is_one else models.Joined(families, list(groups.values()))


def _inspect(table: "DataTable") -> None:
    """Point out what normal components will fit badly."""
    from jaxclust._data.kinds import column_kinds

    measurements.warn_of_codes(table)
    kinds = column_kinds(table.values)
    if kinds.counts:
        warn(
            "The table looks like raw counts, which normal components fit badly: clusters may "
            "follow the items' totals. Use --model counts, or `jaxclust cluster`."
        )
    elif kinds.binary.all():
        warn("The table holds only 0 and 1, which normal components fit badly. Use --model binary.")


def _groups(table: "DataTable", args: argparse.Namespace) -> dict[str, list[int]]:
    """The columns of each kind: as their flag says, or else as --model does."""
    names = table.column_names
    kinds: dict[str, str] = {}
    for kind in _DISCRETE:
        for pattern in map(str, getattr(args, kind) or ()):
            found = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not found:
                raise ValueError(f"--{kind} names {pattern!r}, but the columns are {some(names)}.")
            for name in found:
                if kinds.setdefault(name, kind) != kind:
                    raise ValueError(f"Column {name!r} is in both --{kinds[name]} and --{kind}.")
    rest = [j for j, name in enumerate(names) if name not in kinds]
    guesses = _guessed(table, rest) if args.model == "mixed" else {}
    groups: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        groups.setdefault(kinds.get(name) or guesses.get(j, args.model), []).append(j)
    return groups


def _guessed(table: "DataTable", columns: list[int]) -> dict[int, str]:
    """Text is categorical, and 0 and 1 binary. The other whole numbers may together be counts.

    A column that is none of these is a measurement, and is left out.
    """
    from jaxclust._data.kinds import column_kinds

    kinds = {j: "categorical" for j in columns if table.column_names[j] in table.levels}
    whole = [j for j in columns if j not in kinds and not (table.values[:, j] % 1 > 0).any()]
    if whole:
        found = column_kinds(table.values[:, whole])
        for j, is_binary in zip(whole, found.binary, strict=True):
            if is_binary or found.counts:
                kinds[j] = "binary" if is_binary else "counts"
    return kinds


def _family(table: "DataTable", kind: str, columns: list[int]) -> "Family":
    """That of one group, whose faults are named here by the column's name."""
    import numpy as np

    from jaxclust import models
    from jaxclust.models._sample import default_family

    for j in columns:
        name, values = table.column_names[j], table.values[:, j]
        if fault := _fault(kind, values, table.levels.get(name)):
            raise ValueError(f"Column {name!r} {fault}")
    values = np.ascontiguousarray(table.values[:, columns])
    classes = _NORMAL | _DISCRETE
    family = getattr(models, classes[kind])() if kind in classes else default_family(values)
    return family.for_data(values)


def _fault(kind: str, values: Any, words: tuple[str, ...] | None) -> str | None:
    """Why a column cannot be of its kind, and the fix."""
    import numpy as np

    seen = values[~np.isnan(values)]
    distinct, other = np.unique(seen), "Name it in --categorical, or leave it out with --exclude."
    if kind == "categorical":
        if words is None and len(distinct) > max(_MOST_CATEGORIES, len(seen) / 2):
            fix = "Use --model mixed, and name only categories in --categorical."
            return f"holds {len(distinct):,} different numbers, so they are no categories. {fix}"
    elif words is not None:
        if kind != "binary" or len(words) > 2:
            return f"holds text: {some(words)}. {other}"
    elif kind == "binary":
        if len(bad := np.setdiff1d(distinct, [0, 1])):
            return f"holds {bad[0]:g}, but a binary column holds 0 and 1. {other}"
    elif kind == "counts":
        if len(bad := distinct[(distinct < 0) | (distinct % 1 > 0)]):
            return f"holds {bad[0]:g}, which is no count. Name only raw counts, in --counts."
    elif kind in ("spherical", "full") and len(seen) < len(values):
        return f"has gaps, which --model {kind} cannot keep. Use --model diagonal or --gaps drop."
    return None
