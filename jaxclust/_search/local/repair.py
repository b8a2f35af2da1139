"""After a kick, move the items around those that it changed, for as long as that may pay."""

import numpy as np

from jaxclust._core.kernels.moves.small_kicks import HOPE, LEAST_REACH, REACH
from jaxclust._core.tables.tables import lowest
from jaxclust._search.local.kicks import LocalOptimum
from jaxclust._search.objective.protocol import SearchState

LONG = 300
"""So many items are worth sweeping in stages, which a hopeless repair does not finish."""

PROBE = 400
"""Of over twice so many, the first stage takes a sample this large."""

BROKEN = 0.25
"""If a kick takes this share of a cluster, all the rest of it is swept."""


def repair(state: SearchState, at: LocalOptimum, rng: np.random.Generator) -> np.ndarray:
    """Sweep ever further around where `state` differs from `at`. Returns the items last swept."""
    reach, items = 0, np.arange(0)
    while reach < len(state.labels):
        changed = np.flatnonzero(state.labels != at.labels)
        if not len(changed) or REACH * len(changed) <= 1.5 * reach:
            break
        reach = LEAST_REACH + REACH * len(changed)
        near = _around(at, state.labels, changed, reach)
        items = np.concatenate([rng.permutation(near), rng.permutation(changed)])
        if len(items) < LONG:
            state.sweep(items, rounds=10)
        elif not _sweep_in_stages(state, items, at.loss):
            break
    return items


def _around(at: LocalOptimum, labels: np.ndarray, changed: np.ndarray, count: int) -> np.ndarray:
    """The `count` least settled other items of the clusters that the `changed` ones touch."""
    touched = np.zeros(max(at.labels.max(), at.gains.runner_up.max(), labels.max()) + 1, bool)
    for clusters in (at.labels, at.gains.runner_up, labels):
        touched[clusters[changed]] = True
    near = touched[at.labels] | touched[at.gains.runner_up]
    near[changed] = False
    items = np.flatnonzero(near)
    unrest = np.minimum(at.gains.margin[items], at.gains.score[items])

    # What was seen of a cluster says little once it has lost a good part of its items.
    sizes = np.bincount(at.labels)
    is_broken = BROKEN * sizes <= np.bincount(at.labels[changed], minlength=len(sizes))
    unrest[is_broken[at.labels[items]]] = -np.inf
    return items[lowest(unrest, count)]


def _sweep_in_stages(state: SearchState, items: np.ndarray, to_beat: float) -> bool:
    """A sample of `items`, all of them, and then the restless. Returns whether hope is left."""

    def stage(some: np.ndarray, rounds: int, scale: int = 1) -> tuple[bool, int]:
        before = state.loss
        moves = state.sweep(some, rounds=rounds)
        return state.loss - to_beat < HOPE * scale * (before - state.loss), moves

    step = len(items) // PROBE
    if step > 1 and not stage(items[::step], 1, 2 * step)[0]:
        return False
    hopeful, moves = stage(items, 1)
    for _ in range(4):
        if not (hopeful and moves):
            break
        restless = lowest(state.gains.margin[items], LEAST_REACH + 3 * moves)
        hopeful, moves = stage(items[restless], 3)
    return hopeful
