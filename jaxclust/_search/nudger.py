"""Plan the small kicks that a walker makes by itself, and learn which kinds of them succeed."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._kernels.moves.nudges import ITS_OWN, ITS_RIVAL, MOST_NUDGES, NEW, THEIR_RIVALS, Nudge
from jaxclust._objective.protocol import NudgingWalker
from jaxclust._search.kicks import Optimum
from jaxclust._search.shares import Shares

MISFIT, TORN, ANY, MEMBER, LOOSE = range(5)
"""Who leads: an item with a low score, or a low margin; any; one of any cluster; or one of a
cluster whose margins are low."""


class Kind(NamedTuple):
    """A kind of nudge. The last five fields are as in `Nudge`."""

    leader: int
    followers: int  # the median of the most allowed
    same_cluster: bool
    same_rival: bool
    same_label: bool
    whole: bool
    goal: int


KINDS = {
    "seed": Kind(MISFIT, 0, False, False, False, False, NEW),
    "graft": Kind(MISFIT, 16, False, False, True, True, NEW),
    "split": Kind(ANY, 64, True, False, True, True, NEW),
    "chip": Kind(TORN, 16, True, False, True, True, NEW),
    "transfer": Kind(TORN, 16, True, False, True, True, ITS_RIVAL),
    "shift": Kind(TORN, 4, True, True, False, False, ITS_RIVAL),
    "lure": Kind(TORN, 4, True, True, True, False, ITS_RIVAL),
    "gather": Kind(MEMBER, 8, False, False, True, False, ITS_OWN),
    "dissolve": Kind(LOOSE, 32, True, False, False, True, THEIR_RIVALS),
    "merge": Kind(LOOSE, 32, True, False, False, True, ITS_RIVAL),
    "shake": Kind(TORN, 4, False, False, False, False, THEIR_RIVALS),
}

_TABLE = np.array(list(KINDS.values()), np.int64)

CHEAP_NUDGE = 3e4
"""Few take less work, so a plan has a nudge for each so many nanoseconds."""


class Nudger:
    """One climber's nudges. The kinds that gain are planned more often."""

    def __init__(self, walker: NudgingWalker, rng: np.random.Generator) -> None:
        self._walker, self._rng, self._shares = walker, rng, Shares(np.ones(len(KINDS)))

    def nudge(self, at: Optimum, items: np.ndarray, work: float, most: int) -> np.ndarray:
        """From `at`, spend `work` on nudges of at most `most` of `items`, the least settled first.

        Returns the items that took part. If the loss has fallen, their prices are new.
        """
        walker = self._walker
        walker.goto(at.labels)
        items = items[: walker.nudge_room]
        kinds = self._shares.draw(min(32 + int(work / CHEAP_NUDGE), MOST_NUDGES), self._rng)
        plan = self._plan(at, items, Kind(*_TABLE[kinds].T), most)
        gains, spent = walker.nudge(items, at.rival[items], plan, work)
        made = np.flatnonzero(spent).max(initial=0) + 1
        self._shares.record(kinds[:made], spent[:made], gains[:made])
        if gains.any():
            nudged, loss = walker.labels.copy(), walker.loss
            walker.sweep(items, rounds=3)
            if walker.loss > loss + LEAST_GAIN:  # slopes can mislead, as near a kink
                walker.goto(nudged)
        return items

    def _leaders(self, at: Optimum, items: np.ndarray, count: int) -> list[np.ndarray]:
        """`count` positions in `items` for each kind of leader."""
        rng, n = self._rng, len(items)
        ranks = ((n + 1) ** rng.random(count) * (1 + rng.random(count)) - 1).astype(int)
        ranks = np.minimum(ranks, rng.integers(n, size=count))  # about even in their logarithm
        labels, sizes = at.labels[items], np.bincount(at.labels)
        mean_margin = np.bincount(at.labels, at.margin) / np.maximum(sizes, 1)
        places = np.argsort(np.argsort(np.where(sizes > 1, mean_margin, np.inf), kind="stable"))
        members = (np.cumsum(odds[labels] / sizes[labels]) for odds in (sizes**0, 1 / (3 + places)))
        return [
            np.argsort(at.score[items], kind="stable")[ranks],
            np.argsort(at.margin[items], kind="stable")[ranks],
            rng.integers(n, size=count),
            *(np.searchsorted(odds, rng.random(count) * odds[-1]) for odds in members),
        ]

    def _plan(self, at: Optimum, items: np.ndarray, kind: Any, largest: int) -> Nudge:
        """`kind` is a `Kind` of arrays, with an entry for each nudge."""
        rng, count, sizes = self._rng, len(kind.goal), np.bincount(at.labels)
        item = np.choose(kind.leader, self._leaders(at, items, count))
        first = np.where(kind.same_cluster | kind.same_label, 0, item)

        # A nudge of twice the size costs twice as much, and is allowed half as often.
        most = kind.followers * (1 / (1 - rng.random(count)) - 1 + kind.whole)
        most = np.ceil(np.minimum(most, min(largest, len(items)))).astype(int)
        is_piece = kind.same_cluster & kind.same_label & kind.whole
        most = np.where(is_piece, np.minimum(most, sizes[at.labels[items[item]]] // 2), most)

        weakest = at.weakest_first()
        victim = weakest[rng.exponential(2, count).astype(int) % len(weakest)]
        alike = kind.same_cluster, kind.same_rival, kind.same_label
        draw = rng.integers(2**31, size=count)  # the walker takes it modulo its draws
        return Nudge(item, *alike, draw, first, most, kind.whole, kind.goal, victim)
