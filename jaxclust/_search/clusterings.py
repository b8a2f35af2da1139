"""Read clusterings that a command is given beside its draws: candidates, a start or a truth."""

import os
import sys
import zipfile
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_stack, item_order
from jaxclust._draws.labels import SpareNames, read_labels, with_gaps
from jaxclust._runtime.checks import offering
from jaxclust._runtime.errors import Option
from jaxclust._search.result import Estimate


def _is_saved_estimate(path: str) -> bool:
    with suppress(OSError, zipfile.BadZipFile):
        if os.path.isfile(path):  # a look at a pipe would empty it
            with zipfile.ZipFile(path) as archive:
                return set(archive.namelist()) == {"header.npy", "labels.npy", "trace.npy"}
    return False


def in_role(path: str, role: str) -> AbstractContextManager[None]:
    """Give the refusals and warnings of reading `path` with the flags of its `role`.

    So `header` is named as --init-header. The command leaves out advice that it has no flag for.
    """

    def own(option: Option) -> Option:
        is_shared = option.name == "memory_limit"
        return option if is_shared else replace(option, name=f"{role}_{option.name}")

    return offering(own, path)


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

    Where `other` names its items by numbers too, they stay names. `SpareNames` count only if
    `other` has some of them.
    """
    if isinstance(names := stack.item_names, SpareNames) and set(names).isdisjoint(
        other.item_names or names
    ):
        stack.item_names = None
    numbered = stack.item_names == tuple(map(str, range(stack.n_items)))
    if numbered and not all(name.isdecimal() for name in other.item_names or ()):
        stack.item_names = None
