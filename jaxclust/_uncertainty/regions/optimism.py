"""How much farther from a clustering each draw would lie, had it not helped to choose it."""

from typing import Any

import numpy as np

from jaxclust._losses import VI, Binder, Loss
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.traces import distance_for
from jaxclust._uncertainty.differences import aligned
from jaxclust._uncertainty.regions.held_out import folds
from jaxclust._uncertainty.subject import Subject, distances, limits_of, quick_estimate


def optimism(labels: Any, subject: Subject, loss: Loss, memory_limit: float | None) -> np.ndarray:
    """(M,) additions to the draws' distances from the clustering, under `loss`.

    The clustering is estimated again without each fold of the draws, which are then measured
    against that. A clustering from elsewhere, such as a known truth, needs no addition. The items
    that the folds disagree on tell the two apart: an estimate from these draws sides with them on
    all such items, and one from elsewhere on no more than a fold's estimate does.
    """
    own, draws = subject.labels, subject.draws
    limits = {"max_clusters": max(subject.n_clusters, int(draws.n_labels.max()))}
    limits |= limits_of(labels)

    def fitted(to: Any, by: Loss) -> np.ndarray:
        return quick_estimate(to, by, 0, memory_limit, init=own, **limits)

    # Plain labels do not say which loss chose them: take the one that moves them least.
    others = [] if isinstance(labels, Estimate) else [VI(), Binder(), loss]
    least = np.inf
    for each in {by.name: by for by in [distance_for(labels, None), *others]}.values():
        found = fitted(draws, each)
        if (moved := (aligned(own, found) != own).sum()) < least:
            by, whole, least = each, found, moved
        if not least:
            break

    added, moves = np.zeros(draws.n_draws), np.zeros(draws.n_items)
    for rest, rows in folds(draws):
        without = fitted(rest, by)
        away = distances(np.array([without, whole]), draws.select(rows), loss, memory_limit)
        added[rows] = away[0] - away[1]
        moves += draws.weights[rows].sum() * (aligned(whole, without) != whole)
    if not moves.any():
        return np.zeros(draws.n_draws)
    against = (aligned(whole, own) != whole)[moves > 0].sum()
    return added * max(1 - against / moves.sum(), 0)
