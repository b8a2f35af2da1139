"""How one clustering differs from another, item by item and in words."""

import numpy as np

from jaxclust._core.contingency import Cells
from jaxclust._losses.assignment import best_matching
from jaxclust._runtime.checks import counted, some

PART, LEAST_SHARE = 0.2, 0.005
"""A part of a cluster is worth a word from this share of the cluster, and this of all items."""


def _cells(reference: np.ndarray, other: np.ndarray) -> Cells:
    k = int(reference.max()) + 1
    keys, sizes = np.unique(other.astype(np.int64) * k + reference, return_counts=True)
    return Cells(np.zeros_like(keys), keys // k, keys % k, sizes)


def aligned(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`other`, with each cluster numbered as its best one-to-one match in `reference`, or beyond.

    >>> aligned(np.array([0, 0, 0, 1, 1]), np.array([1, 1, 2, 0, 0])).tolist()
    [0, 0, 2, 1, 1]
    """
    found, numbers = _cells(reference, other), np.full(other.max() + 1, -1, np.int32)
    matched = best_matching(found)
    numbers[found.label[matched]] = found.cluster[matched]
    numbers[numbers < 0] = reference.max() + 1 + np.arange((numbers < 0).sum())
    return numbers[other]


def in_words(reference: np.ndarray, other: np.ndarray, names: np.ndarray) -> str:
    """What `other` does to `reference`, whose clusters have these `names`.

    >>> in_words(np.arange(12) // 4, np.array([0] * 8 + [1, 1, 2, 2]), np.array(["a", "b", "c"]))
    "moves 6 items: it splits cluster 'c'; it joins items of clusters 'a', 'b'"
    """
    found, sizes = _cells(reference, other), np.bincount(reference)
    is_part = found.size >= np.maximum(PART * sizes[found.cluster], LEAST_SHARE * len(reference))
    label, cluster = (each[is_part & (found.size > 1)] for each in (found.label, found.cluster))
    split, joining = (np.flatnonzero(np.bincount(each) > 1) for each in (cluster, label))
    changes = [f"it splits cluster{'s' * (len(split) > 1)} {some(names[split])}"] * bool(len(split))
    if len(joining):
        groups = dict.fromkeys(some(names[cluster[label == each]]) for each in joining[:3])
        more = ", and more" * (len(joining) > 3)
        changes.append(f"it joins items of clusters {', and of '.join(groups)}{more}")
    moved = int((aligned(reference, other) != reference).sum())
    head = f"moves {counted(moved, 'item')}" if moved else "moves no item"
    return f"{head}: {'; '.join(changes)}" if changes else head
