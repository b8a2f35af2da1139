"""Clusterings that are stored by cluster: as lists of members, or as matrices of 0 and 1."""

from collections.abc import Iterable, Sequence

import numpy as np

Named = tuple[list[str] | None, np.ndarray]
"""The items' names, if they have any, and their labels."""


def from_matrices(matrices: Iterable[tuple[np.ndarray, Sequence[list[str] | None]]]) -> list[Named]:
    """A clustering from each matrix, with the names along its axes; none unless all are 0 and 1."""
    found: list[Named] = []
    for matrix, names in matrices:
        if (axis := indicator_axis(matrix)) is None:
            return []
        found.append((names[1 - axis] if names else None, matrix.argmax(axis)))
    return found


def from_members(runs: Iterable[Sequence[np.ndarray]]) -> list[Named]:
    """A clustering from each run's lists of members; none unless all are such lists."""
    found = []
    for clusters in runs:
        if (run := _from_lists(clusters)) is None:
            return []
        found.append(run)
    items = set().union(*(own.tolist() for own, _ in found))
    numbered = found[0][0].dtype.kind == "i"
    if numbered and all(len(own) == len(items) and own[0] in (0, 1) for own, _ in found):
        return [(None, labels) for _, labels in found] if np.ptp(found[0][0]) < len(items) else []
    if 4 * len(found[0][0]) < len(items) or (numbered and len(found) < 3):
        return []  # too little in common to be subsamples of the same items
    return [([*map(str, own)], labels) for own, labels in found]


def _from_lists(clusters: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """The sorted items and their labels, if `clusters` list distinct names or whole numbers."""
    parts = [np.ma.compressed(np.atleast_1d(cluster)) for cluster in clusters]
    if len({part.dtype.kind in "OU" for part in parts if len(part)}) != 1:
        return None
    items = np.concatenate(parts)
    if items.dtype.kind in "OU":
        items = items.astype(str)
    elif items.dtype.kind not in "iuf" or not (np.isfinite(items) & (items == items.round())).all():
        return None
    found, first = np.unique(items, return_index=True)
    if not len(found) == len(items) > 3:
        return None
    labels = np.repeat(np.arange(len(parts)), [*map(len, parts)])[first]
    return found if found.dtype.kind == "U" else found.astype(np.int64), labels


def indicator_axis(array: np.ndarray) -> int | None:
    """The axis along which `array` has one 1, and otherwise 0, everywhere; if there is one."""
    if array.dtype.kind not in "biuf" or array.ndim < 2 or not array.size:
        return None
    if (
        not np.isin(array[(slice(4),) * array.ndim], (0, 1)).all()
        or not np.isin(array, (0, 1)).all()
    ):
        return None
    axes = [
        axis
        for axis in range(array.ndim)
        if array.size >= 6 * array.shape[axis] > 6 * (array.ndim > 2)
    ]
    return next((axis for axis in axes[::-1] if (array.sum(axis) == 1).all()), None)
