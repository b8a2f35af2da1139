"""Tell the clusters of an estimate from its tiny groups of border items.

An item that is in one large cluster in half of the draws, and in another in the rest, costs least
under PEAR or Binder's loss when it is put in neither. Such groups lower the loss, but the draws do
not have them as clusters. Size alone cannot show that: in record linkage every cluster is tiny.
"""

from collections.abc import Sequence

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.checks import counted

LARGER = 5
"""A draw's cluster has swallowed a group if it is this many times as large."""

_MOST_DRAWS = 41
"""So many, spread along the chains, are enough to say what most draws do."""


def border_groups(labels: np.ndarray, draws: Draws) -> tuple[int, ...]:
    """The groups of `labels` whose items mostly lie in a far larger cluster of a draw.

    >>> draws = Draws(2 * [[0] * 6 + [1] * 5 + [2], [0] * 5 + [1] * 6 + [2]])
    >>> border_groups(np.array([0] * 5 + [2] + [1] * 5 + [3]), draws)
    (2,)
    """
    sizes = np.bincount(labels)
    items = np.flatnonzero((LARGER * sizes <= sizes.max())[labels])
    if not len(items):
        return ()
    rows, weights = np.arange(draws.n_draws), draws.weights
    if len(rows) > _MOST_DRAWS:
        marks = (np.arange(_MOST_DRAWS) + 0.5) / _MOST_DRAWS
        rows, weights = np.unique(np.searchsorted(np.cumsum(weights), marks), return_counts=True)
    own, lead = labels[items], np.zeros(len(items))
    least = LARGER * sizes[own] / draws.n_items
    for row, weight in zip(rows.tolist(), weights.tolist(), strict=True):
        draw = draws.block(row)[0].astype(np.intp) + 1  # 0 is absent
        theirs = draw[items]
        is_swallowed = np.bincount(draw)[theirs] >= least * draws.n_present[row] - 1e-9
        lead += np.where(is_swallowed, weight, -weight) * (theirs > 0)
    return tuple(np.flatnonzero(np.bincount(own, lead) > 1e-9).tolist())


def counted_apart(sizes: np.ndarray, border: Sequence[int]) -> str:
    """The items and clusters in words, with the items of the `border` groups apart.

    >>> counted_apart(np.array([60, 40, 2, 1]), (2, 3))
    '100 items in 2 clusters, and 3 border items'
    """
    between = int(sizes[list(border)].sum())
    clusters = counted(len(sizes) - len(border), "cluster")
    apart = f", and {counted(between, 'border item')}" * bool(between)
    return f"{counted(int(sizes.sum()) - between, 'item')} in {clusters}{apart}"
