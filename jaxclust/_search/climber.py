"""One strand of the greedy search: descend from a start, then kick, repair and keep what gains."""

from dataclasses import replace

import numpy as np

from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._objective.protocol import NudgingWalker
from jaxclust._search.descent import FEW_ITEMS, TINY, converge, descend, lowest, merge_down
from jaxclust._search.driver import Run
from jaxclust._search.kicks import KICKS, SMALL_KICKS, Kicker, Optimum
from jaxclust._search.nudger import Nudger
from jaxclust._search.repair import repair
from jaxclust._search.shares import Shares

PASSES = 16
"""A changed item costs about as much as pricing so many."""

KICK_WORK, ITEM_WORK = 3e5, 25.0
"""The nanoseconds that a kick costs outside the walker: in all, and for each of the n items."""

BURST = 3e6
"""The least work that is worth planning nudges for."""

NUDGE_CLAIMS = 4, 0.5
"""The nudges' work over that of the other kicks, before any has gained: on few items, and many."""


class Climber:
    """Its course depends on its own random numbers and on counted work, never on a clock."""

    def __init__(self, run: Run, stream: int, start: np.ndarray | None) -> None:
        self._run, self.rng = run, run.rng(stream)
        self._kicker = Kicker(run.max_clusters, self.rng, run.objective.sample)
        if start is None:
            start = self._kicker.first_start(fine=stream % 2 == 0)
        self.start_clusters = int(start.max()) + 1
        self.walker = run.walker(start)
        self._nudger: Nudger | None = None
        if isinstance(self.walker, NudgingWalker) and len(start) > TINY:
            self._nudger, self._kicks = Nudger(self.walker, self.rng), KICKS
            nudges = [NUDGE_CLAIMS[len(start) > FEW_ITEMS] * len(KICKS)]
        else:
            self._kicks, nudges = KICKS + SMALL_KICKS, []
        self._shares = Shares(np.array(nudges + [1] * len(self._kicks)))
        self._own_work = 0.0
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

    def finish(self, labels: np.ndarray) -> bool:
        """Go to `labels` and on until no move gains. Returns whether that was reached."""
        self.walker.goto(labels)
        try:
            return converge(self.walker, self.rng)
        finally:
            self.report()

    def meet(self, peer: Optimum) -> None:
        """Let kicks copy from `peer`, unless it is the same optimum."""
        if abs(peer.loss - self.at.loss) > LEAST_GAIN:
            self._kicker.peers.append(peer.labels)

    def _keep_if_better(self, swept: np.ndarray) -> None:
        """Make the walker's labels the optimum. Only the prices of the items `swept` are new."""
        walker, at, n = self.walker, self.at, len(self.at.labels)
        if not walker.loss < at.loss - LEAST_GAIN:
            return
        if np.count_nonzero(walker.labels != at.labels) > max(n // 50, 10 * (n <= FEW_ITEMS)):
            return self.settle()
        at.labels, at.loss = walker.labels.copy(), walker.loss
        for kept, seen in zip((at.score, at.margin, at.rival), walker.prices, strict=True):
            kept[swept] = seen[swept]
        self.report()

    def _attempt(self, labels: np.ndarray, dearest: float) -> None:
        """Go to `labels` and repair them, unless that would take more work than `dearest`."""
        walker, at, n = self.walker, self.at, len(labels)
        changed = int(np.count_nonzero(labels != at.labels))
        if not changed or min(changed, n / 4) > self._affordable(dearest):
            return
        walker.goto(labels)
        if 2 * changed > n or n <= TINY:
            descend(walker, self.rng)
            self.meet(replace(at, labels=walker.labels.copy(), loss=walker.loss))
            self._keep_if_better(np.arange(n))
        else:
            self._keep_if_better(repair(walker, at, self.rng))

    def _affordable(self, work: float) -> int:
        """The items that a kick may change, if it is to take about `work`."""
        return int(work * len(self.at.labels) / (PASSES * self._run.objective.pass_work))

    def _nudge(self, nudger: Nudger, work: float) -> None:
        at, unrest = self.at, np.minimum(self.at.margin, self.at.score)
        items = lowest(unrest, max(FEW_ITEMS, len(unrest) // 8))
        items = items[np.argsort(unrest[items], kind="stable")]
        self._keep_if_better(nudger.nudge(at, items, work, self._affordable(work)))

    def climb(self, work: float, dearest: float) -> None:
        """Kick until `work` is spent, by kicks that should each take at most `dearest`."""
        self._allowed += work
        while (before := self.work) < self._allowed:
            kind, loss = self._shares.most_owed(), self.at.loss
            if self._nudger and kind == 0:
                left = self._allowed - before
                self._nudge(self._nudger, max(min(work / 2, left), min(work, BURST)))
            else:
                kick = self._kicks[kind - bool(self._nudger)]
                self._attempt(kick(self._kicker, self.at), dearest)
            self._own_work += KICK_WORK + ITEM_WORK * len(self.at.labels)
            self._shares.record(kind, self.work - before, max(loss - self.at.loss, 0))
