"""Cut clusters in two, where more are asked for than the runs bear out."""

import numpy as np

from jaxclust._draws import by_size


def divided(labels: np.ndarray, places: np.ndarray, n_clusters: int) -> np.ndarray:
    """(n,) labels by size, after the widest cluster has been halved until there are `n_clusters`.

    A cluster is cut at its mean, across its first principal axis in the (n, d) `places`. Equal
    rows stay together, so there may be fewer clusters than were asked for.

    >>> divided(np.array([0, 0, 0, 0, 1]), np.array([[0.0], [0], [1], [5], [90]]), 3).tolist()
    [0, 0, 0, 1, 2]
    """
    labels = labels.astype(np.int32)
    members = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
    widths = [_sum_of_squares(places[rows]) for rows in members]
    while len(members) < n_clusters and max(widths) > 0:
        k = int(np.argmax(widths))
        rows, is_far = members[k], _far_side(places[members[k]])
        labels[rows[is_far]] = len(members)
        members[k] = rows[~is_far]
        members.append(rows[is_far])
        widths[k] = _sum_of_squares(places[members[k]])
        widths.append(_sum_of_squares(places[members[-1]]))
    return by_size(labels)


def _centred(places: np.ndarray) -> np.ndarray:
    shifted = places.astype(float) - places[0]  # so that equal rows give exactly 0
    return shifted - shifted.mean(axis=0)


def _sum_of_squares(places: np.ndarray) -> float:
    return float((_centred(places) ** 2).sum())


def _far_side(places: np.ndarray) -> np.ndarray:
    """(n,) whether each row is beyond the mean. Of rows that differ, some are and some are not."""
    centred = _centred(places)
    return (centred * np.linalg.eigh(centred.T @ centred)[1][:, -1]).sum(axis=1) > 0
