"""One strand of the greedy search: descend from a start, then kick, repair and keep what gains."""

from dataclasses import replace

import numpy as np

from jaxclust._search.descent import (
    FEW_ITEMS,
    LEAST_GAIN,
    TINY,
    descend,
    lowest,
    merge_down,
)
from jaxclust._search.driver import Run
from jaxclust._search.kicks import KICKS, Kicker, Optimum

REACH = 4
"""A repair looks at this many items for each that has changed."""

LEAST_REPAIR = 24

PASSES = 16
"""A changed item costs about as much as pricing so many."""

NOTABLE_GAIN = 3e-7
"""A smaller gain is kept, but is no reason to search for longer."""

KICK_WORK, ITEM_WORK = 3e5, 25.0
"""The nanoseconds that a kick costs outside the walker: in all, and for each of the n items."""


class Climber:
    """Its course depends on its own random numbers and on counted work, never on a clock."""

    def __init__(self, run: Run, stream: int, start: np.ndarray | None) -> None:
        self._run, self.rng = run, run.rng(stream)
        self._kicker = Kicker(run.max_clusters, self.rng, run.objective.sample)
        if start is None:
            start = self._kicker.first_start(fine=stream % 2 == 0)
        self.start_clusters = int(start.max()) + 1
        self.walker = run.walker(start)
        self._own_work = 0.0
        self._spent, self._wins = np.zeros((2, len(KICKS)))
        self.report()
        self.settle()
        self._allowed = self.work

    @property
    def work(self) -> float:
        return self.walker.work + self._own_work

    def report(self) -> None:
        self._run.offer(self.walker.labels, self.walker.loss)

    def settle(self) -> None:
        """Descend from wherever the walker is, and take the result as the optimum."""
        walker = self.walker
        try:
            merged, before = True, np.inf
            while merged and walker.loss < before:  # lest moves undo the merges for ever
                before = walker.loss
                descend(walker, self.rng)
                self.report()
                merged, pairs, gains = merge_down(walker)
        finally:
            self.report()
        sizes = np.bincount(walker.labels)
        closest = np.argsort(
            -gains / sizes[pairs].min(axis=1, initial=len(walker.labels)), kind="stable"
        )
        score, margin, rival = (array.copy() for array in walker.prices)
        self.at = Optimum(walker.labels.copy(), walker.loss, score, margin, rival, pairs[closest])

    def adopt(self, labels: np.ndarray) -> None:
        self.walker.goto(labels)
        self.settle()

    def meet(self, peer: Optimum) -> None:
        """Let kicks copy from `peer`, unless it is the same optimum."""
        if abs(peer.loss - self.at.loss) > LEAST_GAIN:
            self._kicker.peers.append(peer.labels)

    def _around(self, changed: np.ndarray, count: int) -> np.ndarray:
        """`changed`, after the `count` least settled items of the clusters that they touch."""
        at, now = self.at, self.walker.labels
        touched = np.zeros(max(at.labels.max(), at.rival.max(), now.max()) + 1, bool)
        for labels in (at.labels, at.rival, now):
            touched[labels[changed]] = True
        near = touched[at.labels] | touched[at.rival]
        near[changed] = False
        items = np.flatnonzero(near)
        items = items[lowest(np.minimum(at.margin[items], at.score[items]), count)]
        return np.concatenate([self.rng.permutation(items), self.rng.permutation(changed)])

    def _repair(self) -> np.ndarray:
        """Sweep ever further around what has changed. Returns the items last swept."""
        walker, reach, items = self.walker, 0, np.arange(0)
        while reach < len(walker.labels):
            changed = np.flatnonzero(walker.labels != self.at.labels)
            if not len(changed) or REACH * len(changed) <= 1.5 * reach:
                break
            reach = LEAST_REPAIR + REACH * len(changed)
            items = self._around(changed, reach)
            walker.sweep(items, rounds=10)
        return items

    def _attempt(self, labels: np.ndarray, work: float) -> float:
        """Go to `labels` and repair them. Keeps the result if it gains, and returns the gain.

        A kick that would take more than `work` is not tried.
        """
        walker, at, n = self.walker, self.at, len(labels)
        changed = np.count_nonzero(labels != at.labels)
        if not changed or PASSES * min(changed / n, 0.25) * self._run.objective.pass_work > work:
            return 0.0
        walker.goto(labels)
        if 2 * changed > n or n <= TINY:
            descend(walker, self.rng)
            swept = np.arange(n)
            self.meet(replace(at, labels=walker.labels.copy(), loss=walker.loss))
        else:
            swept = self._repair()
        before = at.loss
        if walker.loss < before - LEAST_GAIN:
            if np.count_nonzero(walker.labels != at.labels) > max(n // 50, 10 * (n <= FEW_ITEMS)):
                self.settle()
            else:
                at.labels, at.loss = walker.labels.copy(), walker.loss
                for kept, seen in zip((at.score, at.margin, at.rival), walker.prices, strict=True):
                    kept[swept] = seen[swept]
                self.report()
        return before - self.at.loss

    def climb(self, work: float, dearest: float) -> None:
        """Kick until `work` is spent, by kicks that should each take at most `dearest`.

        The kinds of kick get equal work, and more for each success.
        """
        self._allowed += work
        while (before := self.work) < self._allowed:
            kind = int((self._spent / (1 + self._wins)).argmin())
            gain = self._attempt(KICKS[kind](self._kicker, self.at), dearest)
            self._own_work += KICK_WORK + ITEM_WORK * len(self.at.labels)
            self._spent[kind] += self.work - before
            self._wins[kind] += gain > NOTABLE_GAIN
