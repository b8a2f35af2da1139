"""Tell the clusters of an estimate from its tiny groups of border items.

An item that is in one large cluster in half of the draws, and in another in the rest, costs least
under PEAR or Binder's loss when it is put in neither. Such groups lower the loss, but the draws do
not have them as clusters. Size alone cannot show that: in record linkage every cluster is tiny.
"""

from collections.abc import Sequence

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.checks import counted
from jaxclust._search.glance import glance

LARGER = 5
"""A draw's cluster has swallowed a group if it is this many times as large."""


def border_groups(labels: np.ndarray, draws: Draws) -> tuple[int, ...]:
    """The groups of `labels` whose items mostly lie in a far larger cluster of a draw.

    >>> draws = Draws(2 * [[0] * 6 + [1] * 5 + [2], [0] * 5 + [1] * 6 + [2]])
    >>> border_groups(np.array([0] * 5 + [2] + [1] * 5 + [3]), draws)
    (2,)
    """
    sizes = np.bincount(labels)
    is_small = LARGER * sizes <= sizes.max()
    if not is_small.any():
        return ()
    block, weights, clusters, stands_for = glance(labels, draws, n_draws=41, n_items=128)
    cells = block + (int(block.max()) + 1) * np.arange(len(block))[:, None]
    held = stands_for * (block > 0)
    theirs = np.bincount(cells.ravel(), held.ravel())[cells]
    least = LARGER * sizes[clusters] * held.sum(axis=1, keepdims=True) / draws.n_items
    lead = weights @ (np.where(theirs >= least - 1e-6, 1.0, -1.0) * (block > 0))
    return tuple(np.flatnonzero(is_small & (np.bincount(clusters, lead) > 1e-9)).tolist())


def counted_apart(sizes: np.ndarray, border: Sequence[int]) -> str:
    """The items and clusters in words, with the items of the `border` groups apart.

    >>> counted_apart(np.array([60, 40, 2, 1]), (2, 3))
    '100 items in 2 clusters, and 3 border items'
    """
    between = int(sizes[list(border)].sum())
    clusters = counted(len(sizes) - len(border), "cluster")
    apart = f", and {counted(between, 'border item')}" * bool(between)
    return f"{counted(int(sizes.sum()) - between, 'item')} in {clusters}{apart}"
