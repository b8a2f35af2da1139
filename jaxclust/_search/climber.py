"""One strand of the greedy search: descend from a start, then kick, repair and keep what gains."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._objective.protocol import NudgingWalker, Prices, Walker
from jaxclust._search.constrained import project
from jaxclust._search.descent import FEW_ITEMS, TINY, converge, descend, detour, merge_down
from jaxclust._search.driver import Run
from jaxclust._search.kicks import DEEP_KICKS, KICKS, SMALL_KICKS, Kick, Kicker, Optimum
from jaxclust._search.melting import melt
from jaxclust._search.nudger import Nudger
from jaxclust._search.repair import repair
from jaxclust._search.shares import Shares

PASSES = 16
"""A changed item costs about as much as pricing so many."""

KICK_WORK, ITEM_WORK = 3e5, 25.0
"""The nanoseconds that a kick costs outside the walker: in all, and for each of the n items."""

BURST = 3e6
"""The least work that is worth planning nudges for."""

NUDGE_CLAIMS, MELT_CLAIM, DEEP_CLAIM = (40, 6), 2, 5
"""Where a kick's claim on the work is 1: the nudges', on few items and on many, melting's, and a
deep kick's."""

UPHEAVAL = 0.25
"""The draws are diffuse if a descent from one of them moves this share of the items. The items can
then be grouped in many ways, and a kick shifts every boundary, not just the nearest."""

DIFFUSE_ITEMS, DIFFUSE_CLUSTERS = 200, range(4, 33)
"""With fewer items, or fewer or more clusters, ordinary kicks do as well."""

DIFFUSE_WORK = 6e6
"""If a pass for each cluster comes to less, the problem should be solved at once all the same."""


class Climber:
    """Its course depends on its own random numbers and on counted work, never on a clock.

    Attributes:
        at: The best optimum since it last started.
        descent_work: What its first descent took.
        is_diffuse: Whether that showed the draws to be diffuse, and worth a longer search.
    """

    def __init__(self, run: Run, stream: int, start: np.ndarray | None) -> None:
        self._run, self.rng = run, run.rng(stream)
        self._kicker = Kicker(run.max_clusters, self.rng, run.objective.sample)
        is_drawn = start is None
        if start is None:
            start = self._kicker.first_start(fine=stream % 2 == 0)
        start = self._project(start)
        self.start_clusters = int(start.max()) + 1
        self.walker = run.walker(start)
        self._own_work = 0.0
        self._tried: set[int] = set()  # checksums of the labels that kicks have given, by depth
        self.report()
        self.settle()
        self._allowed = self.descent_work = self.work
        self.is_diffuse = is_drawn and self._moved_much(start)
        self._kinds = _kinds(self.walker, self.rng, self.is_diffuse)
        self._shares = Shares(np.array([claim for claim, _ in self._kinds]))

    @property
    def work(self) -> float:
        return self.walker.work + self._own_work

    def _moved_much(self, start: np.ndarray) -> bool:
        run, clusters = self._run, self.start_clusters
        if run.effort == "quick" or len(start) < DIFFUSE_ITEMS or clusters not in DIFFUSE_CLUSTERS:
            return False
        moved = np.mean(start != self.at.labels) - self._kicker.guessed
        return bool(moved > UPHEAVAL) and clusters * run.objective.pass_work > DIFFUSE_WORK

    def _project(self, labels: np.ndarray, at: Optimum | None = None) -> np.ndarray:
        """`labels`, changed to keep the constraints. They are a start, or a kick from `at`."""
        given = labels, self._run.constraints, self._run.max_clusters, self.rng
        if at is None or not self._run.constraints:
            return project(*given)
        viable = int(self.rng.integers(self._run.constraints.min_size)) + 1
        return project(*given, Prices(at.score, at.margin, at.rival), viable)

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
                merged = merged or detour(walker, self._run.max_clusters, self.rng)
        finally:
            self.report()
        sizes = np.bincount(walker.labels)
        closest = np.argsort(
            -gains / sizes[pairs].min(axis=1, initial=len(walker.labels)), kind="stable"
        )
        score, margin, rival = (array.copy() for array in walker.prices)
        self.at = Optimum(walker.labels.copy(), walker.loss, score, margin, rival, pairs[closest])

    def adopt(self, labels: np.ndarray) -> None:
        """Descend from `labels`, and take the result as the optimum."""
        self.walker.goto(labels)
        self.settle()

    def restart(self) -> None:
        self.adopt(self._project(self._kicker.start_like(self.at)))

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

    def _kick(self, work: float, dearest: float, kick: Kick, deep: bool = False) -> None:
        """Kick and repair. A `deep` kick is repaired by descents, over all the items."""
        walker, at, n = self.walker, self.at, len(self.at.labels)
        labels = self._project(kick(self._kicker, at), at)
        changed = int(np.count_nonzero(labels != at.labels))
        if not changed or min(changed, n / 4) > self._affordable(dearest):
            return
        if (key := zlib.crc32(labels.astype(np.int32).data, deep)) in self._tried:
            return
        self._tried.add(key)
        walker.goto(labels)
        if deep or 2 * changed > n or n <= TINY:
            for _ in range(1 + deep):
                descend(walker, self.rng)
            self.meet(replace(at, labels=walker.labels.copy(), loss=walker.loss))
            self._keep_if_better(np.arange(n))
        else:
            self._keep_if_better(repair(walker, at, self.rng))

    def _affordable(self, work: float) -> int:
        """The items that a kick may change, if it is to take about `work`."""
        return int(work * len(self.at.labels) / (PASSES * self._run.objective.pass_work))

    def _nudge(self, work: float, dearest: float, nudger: Nudger) -> None:
        work = max(min(work / 2, self._allowed - self.work), min(work, BURST))
        items = self.at.least_settled(max(FEW_ITEMS, len(self.at.labels) // 8))
        if len(items := self._run.constraints.free(items)):
            self._keep_if_better(nudger.nudge(self.at, items, work, self._affordable(work)))

    def _melt(self, work: float, dearest: float, walker: NudgingWalker) -> None:
        swept = melt(walker, self.at, self._affordable(dearest), self.rng)
        if len(swept):
            self.meet(replace(self.at, labels=walker.labels.copy(), loss=walker.loss))
            self._keep_if_better(swept)

    def climb(self, work: float, dearest: float) -> None:
        """Kick until `work` is spent, by kicks that should each take at most `dearest`."""
        self._allowed += work
        while (before := self.work) < self._allowed:
            kind, loss = self._shares.most_owed(), self.at.loss
            self._kinds[kind][1](self, work, dearest)
            self._own_work += KICK_WORK + ITEM_WORK * len(self.at.labels)
            self._shares.record(kind, self.work - before, max(loss - self.at.loss, 0))


def _kinds(
    walker: Walker, rng: np.random.Generator, is_diffuse: bool
) -> list[tuple[int, Callable[..., None]]]:
    """The ways to leave an optimum, with their claims. Each takes `Climber.climb`'s arguments.

    They are not bound to a climber, since that cycle would keep its tables after the search.
    """
    n = len(walker.labels)
    if not isinstance(walker, NudgingWalker) or n <= TINY:
        return [(1, partial(Climber._kick, kick=kick)) for kick in KICKS + SMALL_KICKS]
    return [
        (NUDGE_CLAIMS[n > FEW_ITEMS], partial(Climber._nudge, nudger=Nudger(walker, rng))),
        *((1, partial(Climber._kick, kick=kick)) for kick in KICKS),
        (MELT_CLAIM, partial(Climber._melt, walker=walker)),
        *((DEEP_CLAIM, partial(Climber._kick, kick=k, deep=True)) for k in DEEP_KICKS * is_diffuse),
    ]
