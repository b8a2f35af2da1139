"""Item moves and merges, down to a local optimum."""

import numpy as np

from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._core.tables.groups import Merges
from jaxclust._core.tables.tables import MoveGains, lowest
from jaxclust._search.local.constrained import detours, project
from jaxclust._search.objective.protocol import SearchState

ROUNDS = 30
"""A bound on the rounds of one sweep. The scores are rough, so they could go round in circles."""

TINY = 16
"""Up to this many items one move changes too much for the linearised loss to be a guide."""

FEW_ITEMS = 1000
"""Up to here a descent sweeps every item, since choosing some would take as long."""

LARGE_CLUSTER = 30
"""Items can join a cluster of this size all at once, since no one of them changes it much."""


def descend(state: SearchState, rng: np.random.Generator) -> None:
    """Move items until few would gain. Every item is priced on the way, and the loss never rises.

    Moves trust the linearised loss, unless that misleads them, as it can near a kink.
    """
    before, loss = state.labels.copy(), state.loss
    if len(before) > TINY:
        _descend_roughly(state, rng)
        if state.loss <= loss:
            return
        state.move_to(before)
    state.sweep(rng.permutation(len(before)), rounds=ROUNDS, exact=True)


def _descend_roughly(state: SearchState, rng: np.random.Generator) -> None:
    state.descend_at_once()
    if (n := len(state.labels)) <= FEW_ITEMS:
        state.sweep(rng.permutation(n), rounds=ROUNDS)
        return
    for _ in range(ROUNDS):
        state.price()
        gaining = int(np.count_nonzero(state.gains.margin < 0))
        leapers = _leap(state)
        if 6 * len(leapers) > n:
            continue
        margin = state.gains.margin.copy()
        margin[leapers] *= -1
        closest = lowest(
            margin, min((3 * gaining - 2 * len(leapers)) // 2, n // 3) + min(n // 40, 4000)
        )
        if gaining == 0 or 15 * state.sweep(rng.permutation(closest), rounds=8) < n:
            return


def _leap(state: SearchState) -> np.ndarray:
    """Move at once the items that gain by joining a large cluster, if many do. Returns them."""
    before, loss, (_, margin, rival) = state.labels.copy(), state.loss, state.gains
    sizes = np.bincount(before, minlength=rival.max() + 1)
    leaping = (margin < 0) & (sizes[rival] >= LARGE_CLUSTER)
    leaping[state.constraints.fixed] = False
    after = np.where(leaping, rival, before)
    if 50 * np.count_nonzero(leaping) >= len(before) and state.constraints.allow(after):
        state.move_to(after)
        if state.loss < loss:
            return np.flatnonzero(leaping)
        state.move_to(before)
    return np.arange(0)


def detour(state: SearchState, limit: int, rng: np.random.Generator) -> bool:
    """Make one change that gains, of those that the constraints keep single moves from making."""
    if not state.constraints:
        return False
    state.price()
    before, loss, gains = state.labels.copy(), state.loss, MoveGains(*map(np.copy, state.gains))
    for items in detours(before, gains, state.constraints):
        labels = before.copy()
        labels[items] = gains.runner_up[items]
        state.move_to(project(labels, state.constraints, limit, rng, gains))
        if state.loss < loss - LEAST_GAIN:
            return True
    state.move_to(before)
    return False


def converge(state: SearchState, rng: np.random.Generator) -> bool:
    """Move items until an exact pass over all of them finds no move that gains.

    Returns False, at the best clustering met, if a misleading gradient keeps it going in circles.
    """
    n, best, least, stalls = len(state.labels), state.labels.copy(), state.loss, 0
    if n <= FEW_ITEMS and not state.sweep(np.arange(n), rounds=1, exact=True):
        return True
    doubtful = 0
    while stalls < ROUNDS:
        # Most moves that are left lie among the closest calls, so that one pricing often does.
        count = 3 * doubtful + np.clip(n // 30, 100, 2000)
        closest = rng.permutation(lowest(state.gains.margin, count))[: 2 * count]  # all may tie
        state.sweep(closest, rounds=ROUNDS, exact=True)
        state.price()
        doubtful = len(items := state.doubtful())
        if not state.sweep(items, rounds=1, exact=True):
            return True
        stalls += 1
        if state.loss < least:
            best, least, stalls = state.labels.copy(), state.loss, 0
    state.move_to(best)
    return False


def join(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """`labels` with each of `pairs` merged, the smaller cluster into the larger."""
    sizes = np.bincount(labels, minlength=pairs.max() + 1)
    target = np.arange(len(sizes), dtype=labels.dtype)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    keep, drop = np.where(rank[pairs[:, 0]] < rank[pairs[:, 1]], pairs.T, pairs.T[::-1])
    target[drop] = keep
    while (target[target] != target).any():
        target = target[target]
    return target[labels]


def disjoint(pairs: np.ndarray) -> np.ndarray:
    """Those of `pairs` that share no cluster with an earlier one."""
    first = np.zeros(pairs.size, bool)
    first[np.unique(pairs, return_index=True)[1]] = True
    return pairs[first.reshape(-1, 2).all(axis=1)]


def merge_down(state: SearchState) -> tuple[bool, Merges]:
    """Merge clusters while that gains. Returns whether it did, and the merges that are left."""
    start = state.loss
    while True:
        pairs, gains, _ = merges = state.merges()
        is_good = (gains > 0) & (state.constraints.n_clusters is None)
        is_good &= ~np.isin(pairs, state.labels[state.constraints.fixed]).all(axis=1)
        good = disjoint(pairs[is_good])
        before, loss = state.labels.copy(), state.loss
        for chosen in [good, good[:1]][: len(good)]:
            state.move_to(join(before, chosen))
            if state.loss < loss - LEAST_GAIN:
                break
        else:
            state.move_to(before)
            return state.loss < start, merges
