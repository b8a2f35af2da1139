"""One start's iterated local search: descend, then kick, repair and keep what gains."""

import zlib
from dataclasses import replace

import numpy as np

from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._core.tables.tables import MoveGains
from jaxclust._search.driver import Run
from jaxclust._search.local.constrained import project
from jaxclust._search.local.descent import FEW_ITEMS, TINY, converge, descend, detour, merge_down
from jaxclust._search.local.kicks import KICKS, Kicker, Optimum
from jaxclust._search.local.repair import repair
from jaxclust._search.local.selection import Selection
from jaxclust._search.local.small_kicks import SmallKicker
from jaxclust._search.local.starts import extremes, first_start, overlap_start
from jaxclust._search.local.tuning import BY_EFFORT
from jaxclust._search.objective.protocol import KickingState

PASSES = 16
"""A changed item costs about as much as pricing so many."""

KICK_WORK, ITEM_WORK = 3e5, 25.0
"""The nanoseconds that a kick costs outside the kernel: in all, and for each of the n items."""

FEW_CHANGES = 5
"""A kick of so few items opens no new merge."""

BURST = 3e6
"""The least work that is worth planning small kicks for."""


class LocalSearch:
    """Its course depends on its own random numbers and on counted work, never on a clock.

    Attributes:
        incumbent: The best optimum since it last started.
        descent_work: What its first descent took.
    """

    incumbent: Optimum

    def __init__(self, run: Run, stream: int, start: np.ndarray | None) -> None:
        self._run, self.rng, self._tuning = run, run.rng(stream), BY_EFFORT[run.effort]
        if is_drawn := start is None:
            start = first_start(run, self.rng, fine=stream % 2 == 0)
        self.start_clusters = int(start.max()) + 1
        if is_drawn and stream % 2:
            start = overlap_start(run, self.rng, self.start_clusters)
        self.state = run.state(start)
        self._kicker = Kicker(
            self.state, run.max_clusters, self._tuning, self.rng, run.objective.sample
        )
        self._own_work, self._restarts = 0.0, 0
        self._tried: set[int] = set()  # checksums of the labels that kicks have given
        self.report()
        trivial = self._score_extremes()
        self.settle()
        if trivial and trivial[1] < self.incumbent.loss - LEAST_GAIN:
            self.adopt(trivial[0])
        self.descent_work = self.work
        if is_drawn:
            self._try_other_draws()
        self._allowed = self.work

        n, tuning, self._small_kicker = len(start), self._tuning, None
        if isinstance(self.state, KickingState) and n > TINY:
            self._small_kicker = SmallKicker(self.state, self.rng)
            weights = {name: kick.weight for name, kick in KICKS.items()}
            weights = {"small": tuning.small[n > FEW_ITEMS], **weights}
        else:
            weights = {name: kick.plain_weight for name, kick in KICKS.items()}
        self._kinds = [name for name in weights if weights[name]]
        self._selection = Selection([weights[name] for name in self._kinds])

    @property
    def work(self) -> float:
        return self.state.work + self._own_work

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

    def _try_other_draws(self) -> None:
        """Where descents are cheap, make several and keep the best: the draws may have modes."""
        affordable = int(self._tuning.start_work / self.descent_work)
        for _ in range(min(affordable, self._tuning.descents) - 1):
            before = self.incumbent
            self.restart()
            self.incumbent, other = sorted((before, self.incumbent), key=lambda at: at.loss)
            self.meet(other)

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
        self.incumbent = Optimum(state.labels.copy(), state.loss, seen, merges)

    def adopt(self, labels: np.ndarray) -> None:
        """Descend from `labels`, and take the result as the incumbent."""
        self.state.move_to(labels)
        self.settle()

    def restart(self) -> None:
        """Descend anew: from the overlaps of two draws and from one draw, by turns."""
        run, self._restarts = self._run, self._restarts + 1
        if self._restarts % 2:
            self.adopt(overlap_start(run, self.rng, self.start_clusters))
        else:
            self.adopt(first_start(run, self.rng))

    def finish(self, labels: np.ndarray) -> bool:
        """Go to `labels` and on until no move gains. Returns whether that was reached."""
        self.state.move_to(labels)
        try:
            return converge(self.state, self.rng)
        finally:
            self.report()

    def meet(self, peer: Optimum) -> None:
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

    def _kick(self, labels: np.ndarray) -> None:
        """Go to the kicked `labels` and repair them, unless they were tried before."""
        run, state, at, n = self._run, self.state, self.incumbent, len(labels)
        if run.constraints:
            viable = int(self.rng.integers(run.constraints.min_size)) + 1
            labels = project(labels, run.constraints, run.max_clusters, self.rng, at.gains, viable)
        changed = int(np.count_nonzero(labels != at.labels))
        if not changed or (key := zlib.crc32(labels.astype(np.int32).data)) in self._tried:
            return
        self._tried.add(key)
        state.move_to(labels)
        if 2 * changed > n or n <= TINY:
            descend(state, self.rng)
            self.meet(replace(at, labels=state.labels.copy(), loss=state.loss))
            self._keep_if_better(slice(None))
        else:
            swept = repair(state, at, self.rng)
            if state.loss > at.loss + LEAST_GAIN and changed > FEW_CHANGES:
                merge_down(state, labels[labels != at.labels])  # what it made may join another
            self._keep_if_better(swept)

    def _affordable(self, work: float) -> int:
        """The items that a kick may change, if it is to take about `work`."""
        # Far more clusters than a draw has make every item dearer to price, in proportion.
        crowding = max(1, self.incumbent.labels.max() / (8 * self.start_clusters + 100))
        each = PASSES * crowding * self._run.objective.pass_work / len(self.state.labels)
        return int(work / each)

    def _kick_in_kernel(self, kicker: SmallKicker, work: float) -> None:
        at = self.incumbent
        work = max(min(work / 2, self._allowed - self.work), min(work, BURST))
        items = at.least_settled(min(max(FEW_ITEMS, len(at.labels) // 8), kicker.room))
        if len(items := self._run.constraints.free(items)):
            self._keep_if_better(kicker.kick(at, items, work, self._affordable(work)))

    def improve(self, work: float) -> None:
        """Kick until `work` is spent. Most kicks are kept to three times as much."""
        self._allowed += work
        most = self._affordable(3 * work)
        self._kicker.most = most if 4 * most < len(self.state.labels) else np.inf
        while (before := self.work) < self._allowed:
            kind = self._selection.most_owed()
            if self._small_kicker and self._kinds[kind] == "small":
                self._kick_in_kernel(self._small_kicker, work)
            elif (
                labels := KICKS[self._kinds[kind]].make(self._kicker, self.incumbent)
            ) is not None:
                self._kick(labels)
            self._own_work += KICK_WORK + ITEM_WORK * len(self.state.labels)
            self._selection.record(kind, self.work - before)
