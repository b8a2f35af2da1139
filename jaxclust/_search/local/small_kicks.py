"""Plan the small kicks that the kernel makes by itself."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._core.kernels.moves.small_kicks import (
    ITS_OWN,
    ITS_RIVAL,
    MOST_KICKS,
    NEW,
    THEIR_RIVALS,
    SmallKick,
)
from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._search.local.kicks import LocalOptimum
from jaxclust._search.objective.protocol import KickingState

MISFIT, TORN, ANY, MEMBER, LOOSE = range(5)
"""Who leads: an item with a low score, or a low margin; any; one of any cluster; or one of a
cluster whose margins are low."""


class Kind(NamedTuple):
    """A kind of kick. The last five fields are as in `SmallKick`."""

    leader: int
    followers: int  # the median of the most allowed
    same_cluster: bool
    same_rival: bool
    same_label: bool
    whole: bool
    goal: int


KINDS = {
    "small seed": Kind(MISFIT, 0, False, False, False, False, NEW),
    "small graft": Kind(MISFIT, 16, False, False, True, True, NEW),
    "small split": Kind(ANY, 64, True, False, True, True, NEW),
    "small chip": Kind(TORN, 16, True, False, True, True, NEW),
    "small transfer": Kind(TORN, 16, True, False, True, True, ITS_RIVAL),
    "small shift": Kind(TORN, 4, True, True, False, False, ITS_RIVAL),
    "small lure": Kind(TORN, 4, True, True, True, False, ITS_RIVAL),
    "small gather": Kind(MEMBER, 8, False, False, True, False, ITS_OWN),
    "small dissolve": Kind(LOOSE, 32, True, False, False, True, THEIR_RIVALS),
    "small shake": Kind(TORN, 4, False, False, False, False, THEIR_RIVALS),
}

CHEAP_KICK = 3e4
"""Few take less work, so a plan has a kick for each so many nanoseconds."""


class SmallKicker:
    """One search's small kicks."""

    def __init__(self, state: KickingState, rng: np.random.Generator) -> None:
        self._state, self._rng, self._kinds = state, rng, np.array(list(KINDS.values()), np.int64)
        self._tried, self._spent = np.zeros((2, len(KINDS)))

    @property
    def room(self) -> int:
        """The most items that can take part."""
        return self._state.kick_room

    def kick(self, at: LocalOptimum, items: np.ndarray, work: float, most: int) -> np.ndarray:
        """From `at`, spend `work` on kicks of at most `most` of `items`, the least settled first.

        Returns the items that took part. If the loss has fallen, their gains are new.
        """
        state = self._state
        state.move_to(at.labels)
        kinds = self._choose(min(32 + int(work / CHEAP_KICK), MOST_KICKS))
        plan = self._plan(at, items, Kind(*self._kinds[kinds].T), most)
        gains, spent = state.kick(items, at.gains.runner_up[items], plan, work)
        made = np.flatnonzero(spent).max(initial=0) + 1
        np.add.at(self._tried, kinds[:made], 1)
        np.add.at(self._spent, kinds[:made], spent[:made])
        if gains.any():
            kicked, loss = state.labels.copy(), state.loss
            state.sweep(items, rounds=3)
            if state.loss > loss + LEAST_GAIN:  # a gradient can mislead, as near a kink
                state.move_to(kicked)
        return items

    def _choose(self, count: int) -> np.ndarray:
        """Kinds at random, the cheap ones more often, so that each gets as much of the work."""
        usual = (self._spent.sum() + 1) / (self._tried.sum() + 1)
        odds = np.cumsum((self._tried + 3) / (self._spent + 3 * usual))
        return np.searchsorted(odds, self._rng.random(count) * odds[-1])

    def _leaders(self, at: LocalOptimum, items: np.ndarray, count: int) -> list[np.ndarray]:
        """`count` positions in `items` for each kind of leader."""
        rng, n = self._rng, len(items)
        ranks = ((n + 1) ** rng.random(count) * (1 + rng.random(count)) - 1).astype(int)
        ranks = np.minimum(ranks, rng.integers(n, size=count))  # about even in their logarithm
        labels, sizes = at.labels[items], np.bincount(at.labels)
        mean_margin = np.bincount(at.labels, at.gains.margin) / np.maximum(sizes, 1)
        places = np.argsort(np.argsort(np.where(sizes > 1, mean_margin, np.inf), kind="stable"))
        members = (np.cumsum(odds[labels] / sizes[labels]) for odds in (sizes**0, 1 / (3 + places)))
        return [
            np.argsort(at.gains.score[items], kind="stable")[ranks],
            np.argsort(at.gains.margin[items], kind="stable")[ranks],
            rng.integers(n, size=count),
            *(np.searchsorted(odds, rng.random(count) * odds[-1]) for odds in members),
        ]

    def _plan(self, at: LocalOptimum, items: np.ndarray, kind: Any, largest: int) -> SmallKick:
        """`kind` is a `Kind` of arrays, with an entry for each kick."""
        rng, count, sizes = self._rng, len(kind.goal), np.bincount(at.labels)
        item = np.choose(kind.leader, self._leaders(at, items, count))
        first = np.where(kind.same_cluster | kind.same_label, 0, item)

        # A kick of twice the size costs twice as much, and is allowed half as often.
        most = kind.followers * (1 / (1 - rng.random(count)) - 1 + kind.whole)
        most = np.ceil(np.minimum(most, min(largest, len(items)))).astype(int)
        is_piece = kind.same_cluster & kind.same_label & kind.whole
        most = np.where(is_piece, np.minimum(most, sizes[at.labels[items[item]]] // 2), most)

        weakest = at.weakest_first()
        victim = weakest[rng.exponential(2, count).astype(int) % len(weakest)]
        alike = kind.same_cluster, kind.same_rival, kind.same_label
        draw = rng.integers(2**31, size=count)  # the state takes it modulo its draws
        return SmallKick(item, *alike, draw, first, most, kind.whole, kind.goal, victim)
