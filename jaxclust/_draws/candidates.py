"""Clusterings to be scored or reported: check them, and put their labels in a standard order."""

from typing import Any

import numpy as np

from jaxclust._draws.draws import Draws, as_draws
from jaxclust._io.arrays import as_array, plain_rows
from jaxclust._io.item_names import match_names
from jaxclust._runtime.errors import InputError


def as_stack(labels: Any, name: str) -> tuple[Draws, bool]:
    """One clustering or a stack of them as `Draws`, and whether it was a single one."""
    if isinstance(labels, Draws):
        return labels, False
    rows, names = plain_rows(labels, name)
    array = as_array(rows, name)
    if array.ndim not in (1, 2):
        got = array.shape if array.ndim else f"{labels!r:.60}"
        raise ValueError(f"`{name}` must have shape (n items,) or (C, n), got {got}.")
    stack = as_draws(np.atleast_2d(array), name, quiet=True)
    stack.item_names = None if names is None else tuple(map(str, names))
    return stack, array.ndim == 1


def item_order(stack: Draws, other: Any, name: str, other_name: str) -> slice | np.ndarray:
    """The index that puts `stack`'s items in the order of `other`'s, by name if both have them."""
    if None not in (stack.item_names, other.item_names) and stack.item_names != other.item_names:
        return match_names(stack.item_names, other.item_names, name, other_name)
    if stack.n_items != other.n_items:
        raise InputError(
            "other_items",
            f"`{name}` has {stack.n_items} items but `{other_name}` has {other.n_items}. Both "
            "need one label for each item, along the last axis.",
        )
    return slice(None)


def as_candidates(
    labels: Any, draws: Any, name: str = "labels", other: str = "draws"
) -> tuple[np.ndarray, bool]:
    """(C, n) clusterings, each numbered 0..K-1, in the item order of `draws`; and if single.

    `draws` is anything with `n_items` and `item_names`. Errors call it `other`.
    """
    stack, single = as_stack(labels, name)
    if stack.has_missing:
        raise ValueError(f"`{name}` leaves items out. A clustering needs a label for every item.")
    return stack.block(items=item_order(stack, draws, name, other)), single


def as_clustering(
    labels: Any, draws: Any, name: str = "labels", other: str = "draws"
) -> np.ndarray:
    """One (n,) int32 clustering, numbered 0..K-1 in the sorted order of its labels."""
    candidates, _ = as_candidates(labels, draws, name, other)
    if len(candidates) > 1:
        raise ValueError(f"`{name}` must be one clustering, of shape (n,), got {candidates.shape}.")
    return candidates[0].astype(np.int32)


def _ranked(labels: np.ndarray, largest_first: bool) -> np.ndarray:
    sizes = np.bincount(labels)
    first = np.full(len(sizes), len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    order = np.lexsort((first, -sizes)) if largest_first else np.argsort(first, kind="stable")
    rank = np.empty(len(sizes), np.int32)
    rank[order] = np.arange(len(sizes))
    return rank[labels]


def first_seen(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 renumbered in order of first appearance."""
    return _ranked(labels, largest_first=False)


def by_size(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 renumbered so that 0 is the largest cluster, ties by first appearance."""
    return _ranked(labels, largest_first=True)
