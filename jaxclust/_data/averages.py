"""Means of a few similar rows. They stand in for rows in whatever is saved, so that none is."""

import numpy as np

CELL = 5
"""The rows that make a cell. It may get up to twice as many, less two."""

FEWEST = 3
"""A cluster too small for a cell is one by itself, if it has so many rows."""


def cells(points: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
    """(m,) each of the (m, d) `points`' cell, from 0, or -1 if it is left over.

    A cell lies within one of `labels`, and spans a gap only if the rows on both sides are too few
    for one of their own. The work grows with the square of a cluster's size.

    >>> cells(np.array([[0.0, 1, 2, 3, 4, 20, 50, 51, 52, 53, 54]]).T).tolist()
    [0, 0, 0, 0, 0, -1, 1, 1, 1, 1, 1]
    """
    labels = np.zeros(len(points), int) if labels is None else labels
    found: list[np.ndarray] = []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        if len(rows) >= CELL:
            found += [rows[members] for members in _smallest_branches(points[rows])]
        elif len(rows) >= FEWEST:
            found.append(rows)
    cell = np.full(len(points), -1)
    for number, rows in enumerate(sorted(found, key=min)):
        cell[rows] = number
    return cell


def cell_means(values: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """(cells, d) means of the (m, d) `values`."""
    sums = np.zeros((cell.max() + 1, values.shape[1]))
    np.add.at(sums, cell[cell >= 0], values[cell >= 0])
    return sums / np.bincount(cell[cell >= 0])[:, None]


def averaged(rows: np.ndarray) -> np.ndarray:
    """The means of the cells of at least `FEWEST` rows."""
    return cell_means(rows, cells(rows))


def _smallest_branches(points: np.ndarray) -> list[list[int]]:
    """The branches of Ward's tree that have `CELL` rows while neither of their halves has."""
    from scipy.cluster.hierarchy import ward
    from scipy.spatial.distance import pdist

    growing = {row: [row] for row in range(len(points))}
    full = []
    for node, (left, right) in enumerate(ward(pdist(points))[:, :2].astype(int), len(points)):
        if left in growing and right in growing:
            rows = growing[left] + growing[right]
            if len(rows) >= CELL:
                full.append(rows)
            else:
                growing[node] = rows
    return full
