"""The default search: item moves, merges, splits and new clusters, from several starts."""

from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np

from jaxclust._blocks import spans, thread_map
from jaxclust._checks import whole_number
from jaxclust._draws import Draws
from jaxclust._draws.repeats import merge_repeats
from jaxclust._search import steps
from jaxclust._search.climber import NOTABLE_GAIN, Climber
from jaxclust._search.descent import LEAST_GAIN, converge
from jaxclust._search.driver import Method, Run
from jaxclust._search.kicks import Optimum


class Plan(NamedTuple):
    """An effort. Work is in the nanoseconds that walkers count, for each start."""

    starts: int
    least_work: float
    scale: float  # of `_kick_work`
    patience: int  # laps in a row without a gain that end a search which never had one


PLANS = {
    "quick": Plan(1, 2e6, 0.03, 1),
    "default": Plan(2, 1.4e7, 1, 2),
    "thorough": Plan(6, 5e7, 3, 4),
}

LAPS, MOST_LAPS = 8, 24
"""The work is spent in laps. There are more than `LAPS` only while the best start still gains."""

LARGE_PASS, DEAR_PASS = 1e7, 5e8
"""Work in a pass. Beyond the second, half the starts: cores are better spent sharing passes."""

TINY_ITEMS, TINY_DRAWS = 9, 256

FINE = 1000
"""An `init` with more clusters may be only a rival of the starts, not one of them."""

HEAT = 8
"""The most starts that hold their tables at the same time."""

THREAD_WORK = 3e5
"""With less work than this in a pass, threads would only queue for the interpreter."""


@dataclass(frozen=True, kw_only=True)
class Greedy(Method):
    """Move items one at a time; then merge, split and found clusters, keeping whatever gains.

    Each start is a draw, or `init` for the first. They copy parts from each other, and now and
    then the worse half go on from the best. An exact check that no single move gains ends it.
    With up to 9 items and 256 distinct draws, it scores every partition instead, unless quick.

    Args:
        n_starts: By default 1, 2 or 6, as `effort` says, and fewer on huge inputs.

    >>> import jaxclust as jc
    >>> jc.estimate([[0, 0, 1, 1], [0, 0, 1, 2]], "vi", method=Greedy(n_starts=4)).n_clusters
    2
    """

    name: ClassVar[str] = "greedy"
    n_starts: int | None = None

    def __post_init__(self) -> None:
        if self.n_starts is not None:
            object.__setattr__(self, "n_starts", whole_number(self.n_starts, "n_starts", 1))

    def _search(self, run: Run) -> None:
        plan, objective = PLANS[run.effort], run.objective
        if run.max_clusters == 1:
            labels = np.zeros(objective.n_items, np.int32)
            return run.conclude(labels, objective.score(labels[None])[0], True)
        if _is_tiny(run):
            from jaxclust._search.enumeration import enumerate_all  # slow to load, seldom needed

            return enumerate_all(run)
        fewer = 1 + (objective.pass_work > DEAR_PASS)
        starts, best = self.n_starts or max(1, plan.starts // fewer), None
        for heat in spans(starts, min(objective.most_walkers, HEAT)):
            winner = None  # frees its tables
            winner = _race(run, plan, range(starts)[heat], starts)
            if best is None or winner.at.loss < best.loss - LEAST_GAIN:
                best = winner.at
        assert best is not None
        assert winner is not None
        winner.walker.goto(best.labels)
        try:
            converged = converge(winner.walker, winner.rng)
        finally:
            winner.report()
        run.conclude(winner.walker.labels, winner.walker.loss, converged)


def _is_tiny(run: Run) -> bool:
    """Whether scoring every partition takes no longer than a search, and cannot miss."""
    source = run.source
    if source.n_items > TINY_ITEMS or run.effort == "quick" or run.distributed:
        return False
    return not isinstance(source, Draws) or len(merge_repeats(source)) <= TINY_DRAWS


def _is_too_fine(run: Run) -> bool:
    """Whether `init` has so many more clusters than a draw that a descent from it would crawl."""
    if run.init is None or run.init.max() < FINE:
        return False
    return bool(run.init.max() > 8 * run.objective.sample(run.rng()).max())


def _try_extremes(run: Run, climber: Climber, init: np.ndarray | None) -> None:
    """Score one cluster, all singletons if allowed, and an unused `init`."""
    extremes = steps.extremes(run) if init is None else np.vstack([steps.extremes(run), init])
    losses = run.objective.score(extremes)
    run.offer(extremes[losses.argmin()], losses.min())
    if losses.min() < climber.at.loss - LEAST_GAIN:
        climber.adopt(extremes[losses.argmin()])


def _kick_work(one_pass: float, clusters: int) -> float:
    """Eight passes a cluster where passes are cheap, falling to four in all where they are dear."""
    return min(8 * clusters * one_pass, 2.5e8 + 0.7 * clusters * one_pass, 1e9 + 4 * one_pass)


def _all_agree(run: Run, climbers: list[Climber]) -> bool:
    """Whether several descents ended alike, which on many items means that little is left to find.

    Not so under the information losses, where a few items often gain only by moving together.
    """
    by_pairs = getattr(run.loss, "family", None) == "pairs"
    return by_pairs and len(climbers) > 1 and float(np.ptp([*map(_loss, climbers)])) < 1e-8


def _race(run: Run, plan: Plan, streams: range, starts: int) -> Climber:
    """Run the starts `streams`, of `starts` in all, side by side. Returns the best."""
    one_pass, share = run.objective.pass_work, len(streams) / starts
    threads = None if one_pass > THREAD_WORK and not run.distributed else 1
    init = None if streams.start or _is_too_fine(run) else run.init
    climbers = thread_map(lambda s: Climber(run, s, None if s else init), streams, threads)
    run.done += 0.3 * share
    if streams.start == 0:
        _try_extremes(run, max(climbers, key=_loss), run.init if init is None else None)
    work = plan.scale * _kick_work(one_pass, max(c.start_clusters for c in climbers))
    if one_pass > LARGE_PASS and run.effort == "default" and _all_agree(run, climbers):
        work /= 8

    def climb(job: tuple[Climber, Optimum | None]) -> None:
        climber, leader = job
        if leader is not None and leader.loss < climber.at.loss - NOTABLE_GAIN:
            climber.adopt(leader.labels)
        extra = plan.least_work / (plan.patience if lap < plan.patience else LAPS / 2)
        climber.climb(work / LAPS + extra, work / 3 + plan.least_work)

    last_lap = plan.patience
    for lap in range(MOST_LAPS):
        climbers.sort(key=_loss)
        optima = [replace(climber.at) for climber in climbers]
        if lap >= last_lap:
            break
        for climber, peer in product(climbers, reversed(optima)):
            climber.meet(peer)
        keep = (len(climbers) + 1) // 2 if lap % 6 == 5 else len(climbers)
        leaders = [None] * keep + [optima[0]] * (len(climbers) - keep)
        thread_map(climb, zip(climbers, leaders, strict=True), threads)
        run.done += 0.6 * share / LAPS * (lap < LAPS)
        losses = np.sort([_loss(climber) for climber in climbers])
        if losses[0] < optima[0].loss - NOTABLE_GAIN:
            last_lap = max(last_lap, lap + 1 + plan.patience)
        if max(losses[-1], optima[-1].loss) > losses[0] + NOTABLE_GAIN:  # there are local optima
            last_lap = max(last_lap, min(last_lap + 3, LAPS))
    return min(climbers, key=_loss)


def _loss(climber: Climber) -> float:
    return climber.at.loss
