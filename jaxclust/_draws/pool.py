"""Pool chains from several sources, matching their items by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._draws import numbering
from jaxclust._draws.finding.decode import ReadChain
from jaxclust._draws.finding.variables import find_draws
from jaxclust._io.item_names import canonical, mismatch, positions
from jaxclust._io.objects import as_tree
from jaxclust._io.sheet import Reading
from jaxclust._runtime.checks import naming, offering, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option


def pool(
    parts: list[ReadChain], reading: Reading
) -> tuple[list[np.ndarray], list[str] | None, Any]:
    """The chains in one order of items, the items' names, and the mark of an absent item."""
    first = next((part for part in parts if part.names), parts[0])
    names = first.names
    differ = any(part.names not in (names, None) for part in parts)
    if differ and reading.missing is not None:  # a subsampled run need not hold every item
        names = [*{canonical(name): name for part in parts for name in part.names or ()}.values()]
    parts = [_in_order(part, names, first, reading) for part in parts]
    if names and (unnamed := next((part for part in parts if not part.names), None)):
        warn(
            InputWarning(
                "by_position",
                f"{unnamed.source} names no items, so it is matched to {first.source} by position.",
            )
        )
    marks = {repr(part.missing): part.missing for part in parts}
    if len(marks) == 1:
        return [part.labels for part in parts], names, parts[0].missing
    return [_with_nan(part).labels for part in parts], names, np.nan


def _in_order(
    part: ReadChain, names: list[str] | None, first: ReadChain, reading: Reading
) -> ReadChain:
    width = part.labels.shape[1]
    if not names or not part.names:
        if width != len(names or first.labels[0]):
            raise InputError(
                "other_items",
                f"{part.source} has {width:,} items, but {first.source} has "
                f"{first.labels.shape[1]:,}. Chains must be of the same items.",
            )
        return part
    if part.names == names:
        return part
    found = positions(part.names, names)
    if not (fault := mismatch(part.names, names, found)):
        return replace(part, labels=part.labels[:, found])
    if reading.missing is None:
        raise InputError(
            "other_items",
            f"{part.source} must name the same items as {first.source}, but it {fault}. If these "
            "are runs on subsamples, pass ",
            Option("missing", np.nan),
            ".",
        )
    part = _with_nan(part)
    labels = part.labels[:, found]
    labels[:, found < 0] = np.nan
    return replace(part, labels=labels)


def _with_nan(part: ReadChain) -> ReadChain:
    """`part` in a type that holds its labels exactly, with NaN for an absent item."""
    labels = part.labels
    exact = labels.dtype.kind == "f" or (labels.dtype.kind in "biu" and abs(labels).max() < 2**53)
    labels = labels.astype(np.result_type(labels, np.float32) if exact else object)
    if (gaps := numbering.absent(part.labels, part.missing)) is not None:
        labels[gaps] = np.nan
    return replace(part, labels=labels, missing=np.nan)


def unpack(value: Any, name: str, missing: Any) -> tuple[list[np.ndarray], list[str] | None, Any]:
    """As `pool`, for a sampler's object given in place of labels."""
    reading = Reading(missing=missing)
    with offering(lambda option: replace(option, call="read_draws")), naming(f"`{name}`"):
        parts = find_draws(as_tree(value), reading)
    if left := [note for note in dict.fromkeys(reading.notes) if note.startswith("left out")]:
        warn(f"`{name}`: {'; '.join(left)}. Use read_draws to choose the columns yourself.")
    parts = [replace(part, source=f"chain {c} of `{name}`") for c, part in enumerate(parts)]
    return pool(parts, reading)
