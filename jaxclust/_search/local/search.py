"""One start's iterated local search: descend, then kick, repair and keep what gains."""

import zlib
from dataclasses import replace

import numpy as np

from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._core.tables.tables import MoveGains
from jaxclust._search.driver import SearchRun
from jaxclust._search.local.constrained import project
from jaxclust._search.local.descent import FEW_ITEMS, TINY, converge, descend, detour, merge_down
from jaxclust._search.local.kicks import KICKS, Kicker, LocalOptimum
from jaxclust._search.local.overlap import aligned
from jaxclust._search.local.repair import repair
from jaxclust._search.local.small_kicks import SmallKicker
from jaxclust._search.local.starts import MANY_ITEMS, extremes, first_start
from jaxclust._search.local.tuning import BY_EFFORT
from jaxclust._search.objective.protocol import KickingState

PASSES = 16
"""A changed item costs about as much as pricing so many."""

KICK_WORK, ITEM_WORK = 3e5, 25.0
"""The nanoseconds that a kick costs outside the kernel: in all, and for each of the n items."""

SMALL_WEIGHT = 40, 6
"""The weight of the kernel's small kicks among the others: on few items, and on many."""

BURST = 3e6
"""The least work that is worth planning small kicks for."""


class LocalSearch:
    """Its course depends on its own random numbers and on counted work, never on a clock.

    Attributes:
        incumbent: The best optimum since it last started.
    """

    incumbent: LocalOptimum

    def __init__(self, run: SearchRun, stream: int, start: np.ndarray | None) -> None:
        self._run, self.rng = run, run.rng(stream)
        start = first_start(run, self.rng) if start is None else start
        self._start_clusters = int(start.max()) + 1
        self.state = run.state(start)
        self._kicker = Kicker(self.state, run.max_clusters, self.rng, run.objective.sample)
        self._own_work, self._credit = 0.0, 0.0
        self._checked = np.arange(0)  # labels at which no move gains
        self._tried: set[int] = set()  # checksums of the labels that kicks have given
        self.report()
        trivial = self._score_extremes()
        self.settle()
        if trivial and trivial[1] < self.incumbent.loss - LEAST_GAIN:
            self.adopt(trivial[0])

        n, self._small_kicker = len(start), None
        if isinstance(self.state, KickingState) and n > TINY:
            self._small_kicker = SmallKicker(self.state, self.rng)
            weights = {name: kick.weight for name, kick in KICKS.items()}
            weights = {"small": SMALL_WEIGHT[n > FEW_ITEMS], **weights}
        else:
            weights = {name: kick.plain_weight for name, kick in KICKS.items()}
        self._weights = {name: weight for name, weight in weights.items() if weight}
        self._spent = dict.fromkeys(self._weights, 0.0)  # by each kind of kick, for its weight

    @property
    def work(self) -> float:
        return self.state.work + self._own_work

    @property
    def kicks_in_kernel(self) -> bool:
        return self._small_kicker is not None

    def report(self) -> None:
        self._run.offer(self.state.labels, self.state.loss)

    def _score_extremes(self) -> tuple[np.ndarray, float] | None:
        """Offer one cluster and all singletons. Returns the better, if it beats the start.

        If most items would rather be alone, start from singletons: founding so many would crawl.
        """
        run, state, candidates = self._run, self.state, extremes(self._run)
        if not len(candidates):
            return None
        losses = run.objective.score(candidates)
        labels, loss = candidates[losses.argmin()], losses.min()
        run.offer(labels, loss)
        if loss >= state.loss:
            return None
        if labels.any():
            state.price()
            if np.mean(state.gains.score <= np.minimum(state.gains.margin, 0)) > 0.5:
                state.move_to(labels)
        return labels, loss

    def settle(self) -> None:
        """Descend from wherever the state is, and take the result as the incumbent."""
        state = self.state
        try:
            has_changed, before = True, np.inf
            while has_changed and state.loss < before:  # lest moves undo the merges for ever
                before = state.loss
                descend(state, self.rng)
                self.report()
                finer = state.labels.copy()
                has_changed, merges = merge_down(state)
                if has_changed:  # its clusters are cleaner pieces than any draw's
                    self._kicker.peers.append(finer)
                has_changed = has_changed or detour(state, self._run.max_clusters, self.rng)
        finally:
            self.report()
        seen = MoveGains(*(array.copy() for array in state.gains))
        self.incumbent = LocalOptimum(state.labels.copy(), state.loss, seen, merges)

    def adopt(self, labels: np.ndarray) -> None:
        """Descend from `labels`, and take the result as the incumbent."""
        self.state.move_to(labels)
        self.settle()

    def restart(self) -> None:
        """Descend anew, from another draw."""
        self.adopt(aligned(first_start(self._run, self.rng), self.state.labels))

    def check(self) -> None:
        """Make the last few moves that a descent leaves, lest they pass for the gain of a kick."""
        if self.finish(self.incumbent.labels):
            self._checked = self.state.labels.copy()
        if self.state.loss < self.incumbent.loss:
            self.incumbent.labels, self.incumbent.loss = self.state.labels.copy(), self.state.loss

    def regroup(self) -> None:
        """Join blocks of items anew while that gains. It alone can show that draws have modes."""
        tuning, before = BY_EFFORT[self._run.effort], np.inf
        if "regroup" in self._spent and tuning.regroup_items <= len(self.state.labels) < MANY_ITEMS:
            while (loss := self.incumbent.loss) < before - tuning.notable(loss):
                before = loss
                self._try("regroup", 0)

    def finish(self, labels: np.ndarray) -> bool:
        """Go to `labels` and on until no move gains. Returns whether that was reached."""
        self.state.move_to(labels)
        try:
            return np.array_equal(labels, self._checked) or converge(self.state, self.rng)
        finally:
            self.report()

    def meet(self, peer: LocalOptimum) -> None:
        """Let kicks copy from `peer`, unless it is the same optimum."""
        if abs(peer.loss - self.incumbent.loss) > LEAST_GAIN:
            self._kicker.peers.append(peer.labels)

    def _keep_if_better(self, swept: np.ndarray | slice) -> None:
        """Make the state the incumbent. Only the gains of the items `swept` are new."""
        state, at, n = self.state, self.incumbent, len(self.state.labels)
        if not state.loss < at.loss - LEAST_GAIN:
            return
        if np.count_nonzero(state.labels != at.labels) > max(n // 50, 10 * (n <= FEW_ITEMS)):
            return self.settle()
        at.labels, at.loss = state.labels.copy(), state.loss
        for kept, seen in zip(at.gains, state.gains, strict=True):
            kept[swept] = seen[swept]
        self.report()

    def _kick(self, labels: np.ndarray, most: float = np.inf) -> None:
        """Go to the kicked `labels` and repair them, unless tried before or over `most` differ."""
        run, state, at, n = self._run, self.state, self.incumbent, len(labels)
        if run.constraints:
            viable = int(self.rng.integers(run.constraints.min_size)) + 1
            labels = project(labels, run.constraints, run.max_clusters, self.rng, at.gains, viable)
        changed = int(np.count_nonzero(labels != at.labels))
        if (
            not 0 < changed <= most
            or (key := zlib.crc32(labels.astype(np.int32).data)) in self._tried
        ):
            return
        self._tried.add(key)
        state.move_to(labels)
        if 2 * changed > n or n <= TINY:
            descend(state, self.rng)
            self.meet(replace(at, labels=state.labels.copy(), loss=state.loss))
            self._keep_if_better(slice(None))
        else:
            self._keep_if_better(repair(state, at, self.rng))

    def _affordable(self, work: float) -> int:
        """The items that a kick may change, if it is to take about `work`."""
        # Far more clusters than a draw has make every item dearer to price, in proportion.
        crowding = max(1, self.incumbent.labels.max() / (8 * self._start_clusters + 100))
        return int(work / (PASSES * crowding * self._run.objective.item_work))

    def _kick_in_kernel(self, kicker: SmallKicker, work: float) -> None:
        at = self.incumbent
        work = max(min(work / 2, self._credit), min(work, BURST))
        items = at.least_settled(min(max(FEW_ITEMS, len(at.labels) // 8), kicker.room))
        if len(items := self._run.constraints.free(items)):
            self._keep_if_better(kicker.kick(at, items, work, self._affordable(work)))

    def improve(self, work: float) -> None:
        """Kick until `work` is spent, each kind in turn. Most are kept to three times as much."""
        self._credit += work
        while self._credit > 0:
            self._credit -= self._try(min(self._spent, key=self._spent.__getitem__), work)

    def _try(self, kind: str, work: float) -> float:
        """Make a kick of this `kind`, or small ones for about `work`. Returns the work done."""
        before = self.work
        if self._small_kicker and kind == "small":
            self._kick_in_kernel(self._small_kicker, work)
        elif (labels := KICKS[kind].make(self._kicker, self.incumbent)) is not None:
            most = self._affordable(3 * work)
            self._kick(labels, np.inf if KICKS[kind].is_priced or 4 * most >= len(labels) else most)
        self._own_work += KICK_WORK + ITEM_WORK * len(self.state.labels)
        self._spent[kind] += (self.work - before) / self._weights[kind]
        return self.work - before
