"""Read clusterings that a command is given beside its draws: candidates, a start or a truth."""

import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from jaxclust._checks import held_warnings, warn
from jaxclust._draws import Draws, as_stack, item_order
from jaxclust._estimate import Estimate
from jaxclust._io.labels import read_labels, with_gaps

PARTIAL = ("a", "b", "candidates")
"""The roles in which a clustering may leave items unassigned."""

_OWN = "variable|header|row-names|items-in-rows|exclude"
_OTHERS = "skip-incomplete|text-labels|decimal|delimiter|encoding"
_BARE = re.compile(r"`(variable|header|row_names|items_in_rows)`(?! \(--)")


def _is_saved_estimate(path: str) -> bool:
    with suppress(OSError, zipfile.BadZipFile):
        if os.path.isfile(path):  # a look at a pipe would empty it
            with zipfile.ZipFile(path) as archive:
                return set(archive.namelist()) == {"header.npy", "labels.npy", "trace.npy"}
    return False


def _for_role(message: object, role: str) -> str:
    """The reader's advice with the flags of `role`, where it names those of the draws.

    >>> _for_role("Choose with `variable`, or pass `header=False` (--no-header).", "init")
    'Choose with --init-variable, or pass `header=False` (--no-init-header).'
    """
    text = _BARE.sub(lambda match: "--" + match[1].replace("_", "-"), str(message))
    own = _OWN + "|missing" * (role in PARTIAL)
    lacking = re.compile(rf"\(--({_OTHERS}{'|missing' * (role not in PARTIAL)})\b|`columns`")
    fault, *advice = re.split(r"(?<=\.) (?=[A-Z])", text)
    kept = [fault, *(line for line in advice if not lacking.search(line))]
    if len(kept) <= len(advice) and "`columns`" not in text:
        kept.append("Correct the file: the other options for reading do not apply to it.")
    return re.sub(rf"--(no-)?({own})\b", rf"--\1{role}-\2", " ".join(kept))


@contextmanager
def in_role(path: str, role: str) -> Iterator[None]:
    """Give the refusals and warnings of reading `path` with the flags of its `role`."""
    try:
        with held_warnings() as doubts:
            yield
    except ValueError as error:
        raise ValueError(_for_role(error, role)) from None
    for doubt in doubts:
        warn(f"{path}: {_for_role(doubt, role)}")


def read_clusterings(path: str, role: str, **options: Any) -> Draws:
    """The clusterings of a saved `Estimate`, or of any file that `read_labels` takes."""
    if _is_saved_estimate(path):
        return as_stack(Estimate.load(path), path)[0]
    with in_role(path, role):
        stack = read_labels(path, notes=(notes := list[str]()), **options)
    if notes:
        print(f"In {path}: {'; '.join(dict.fromkeys(notes))}.", file=sys.stderr)
    return stack


def on_items_of(stack: Draws, row: int, other: Draws) -> tuple[np.ndarray, Draws]:
    """One clustering of `stack` and all of `other`, on just the items that the former labels."""
    labels = stack.block(row, item_order(stack, other, "a", "b"))[0]
    held = np.flatnonzero(labels >= 0)
    return labels[held], with_gaps(other.block(items=held), -1, None)


def forget_numbers(stack: Draws, other: Draws) -> None:
    """Match by position if `stack` only numbers its items, as we write unnamed ones.

    Where `other` names its items by numbers too, they stay names.
    """
    numbered = stack.item_names == tuple(map(str, range(stack.n_items)))
    if numbered and not all(name.isdecimal() for name in other.item_names or ()):
        stack.item_names = None
