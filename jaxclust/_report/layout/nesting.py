"""The coarser level of the clusters' tree that a figure shows too, if the clusters nest."""

from collections.abc import Sequence

import numpy as np

from jaxclust._report.layout.order import Arrangement, ranking
from jaxclust._search.hierarchy.tree import Tree

CLEARANCE = 1.25
"""Clusters nest if nine in ten are this many times as far from the nearest cluster of another
group as they are, on average, from the rest of their own. Any tree can be cut, but on a grid or
along a line the clusters at a cut are as near to its other side as to their own."""

_MOST_GROUPS = 40


def broader_groups(
    arranged: Arrangement, sizes: np.ndarray, border: Sequence[int] = ()
) -> np.ndarray | None:
    """(K,) each cluster's group at the clearest level, of which 0 is the largest; or None.

    The groups of `border` items lie between the others, and are not asked.
    """
    if arranged.linkage is None:
        return None
    asked = np.setdiff1d(np.arange(len(sizes)), border)
    tree, apart = Tree(arranged.linkage), arranged.apart[np.ix_(asked, asked)]
    cuts = [tree.cut(k) for k in range(2, min(2 * len(asked) // 3, _MOST_GROUPS) + 1)]
    scores = [_clearance(apart, cut[asked]) for cut in cuts]
    if max(scores, default=0) < CLEARANCE:
        return None
    best = cuts[int(np.argmax(scores))]
    return ranking(np.bincount(best, sizes))[1][best]


def _clearance(apart: np.ndarray, groups: np.ndarray) -> float:
    """0 unless two groups have several clusters: one far cluster beside the rest is no nesting."""
    if (np.bincount(groups) > 1).sum() < 2:
        return 0.0
    is_same = groups[:, None] == groups
    siblings = is_same.sum(axis=1) - 1
    within = (apart * is_same).sum(axis=1) - apart.diagonal()
    beyond = np.where(is_same, np.inf, apart).min(axis=1)
    ratios = (beyond * siblings / np.maximum(within, 1e-12))[siblings > 0]
    return float(np.quantile(ratios, 0.1, method="lower"))
