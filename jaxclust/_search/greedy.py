"""The default search: item moves, merges, splits and new clusters, from several starts."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from jaxclust._blocks import spans, thread_map
from jaxclust._checks import whole_number
from jaxclust._search.climber import NOTABLE_GAIN, Climber
from jaxclust._search.descent import LEAST_GAIN, converge
from jaxclust._search.driver import Method, Run
from jaxclust._search.kicks import Optimum


class Plan(NamedTuple):
    """How long each start is kicked. Work is in the nanoseconds that walkers count."""

    starts: int
    least_work: float
    passes_per_cluster: float  # a pass reads every label once
    most_work: float  # beyond this, a large problem gets only...
    passes: float  # ...so many passes more
    patience: float  # failures of each kind of kick, for each cluster


PLANS = {
    "quick": Plan(1, 4e6, 0.15, 1e8, 0.3, 0.5),
    "default": Plan(2, 2.5e7, 2.5, 1.5e9, 4, 3),
    "thorough": Plan(6, 1.5e8, 10, 6e9, 10, 12),
}

HEAT = 8
"""The most starts that hold their tables at the same time."""

THREAD_WORK = 3e5
"""With less work than this in a pass, threads would only queue for the interpreter."""


@dataclass(frozen=True, kw_only=True)
class Greedy(Method):
    """Move items one at a time; then merge, split and found clusters, keeping whatever gains.

    Each start is a draw, or `init` for the first. Halfway through, the worse half of the starts
    go on from the best. The search ends with an exact check that no single move gains.

    Args:
        n_starts: By default 1, 2 or 6, as `effort` says. They run on all cores.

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
        starts, best = self.n_starts or plan.starts, None
        for heat in spans(starts, min(objective.most_walkers, HEAT)):
            winner = None  # frees its tables
            winner = _race(run, plan, range(starts)[heat], starts)
            if best is None or winner.at.loss < best.loss - LEAST_GAIN:
                best = winner.at
        assert best is not None
        assert winner is not None
        winner.walker.goto(best.labels)
        try:
            converge(winner.walker, winner.rng)
        finally:
            winner.report()
        run.conclude(winner.walker.labels, winner.walker.loss, True)


def _try_extremes(run: Run, climber: Climber) -> None:
    """Score one cluster, and all singletons if allowed. A loss such as PEAR can jump there."""
    n = run.objective.n_items
    extremes = np.array([np.zeros(n), np.arange(n)][: 1 + (run.max_clusters == n)], np.int32)
    losses = run.objective.score(extremes)
    if losses.min() < climber.at.loss - LEAST_GAIN:
        climber.adopt(extremes[losses.argmin()])


def _race(run: Run, plan: Plan, streams: range, starts: int) -> Climber:
    """Run the starts `streams`, of `starts` in all, side by side. Returns the best."""
    one_pass = run.objective.pass_work
    threads = None if one_pass > THREAD_WORK else 1
    climbers = thread_map(lambda s: Climber(run, s, None if s else run.init), streams, threads)
    run.done += 0.3 * len(streams) / starts
    if streams.start == 0:
        _try_extremes(run, max(climbers, key=lambda climber: climber.at.loss))
    clusters = max(climber.start_clusters for climber in climbers)
    wanted = plan.passes_per_cluster * clusters * one_pass
    work = plan.least_work + min(wanted, plan.most_work + plan.passes * one_pass)

    def climb(job: tuple[Climber, Optimum | None]) -> None:
        climber, leader = job
        if leader is not None and leader.loss < climber.at.loss - NOTABLE_GAIN:
            climber.adopt(leader.labels)
        climber.climb(work / 2, plan.patience * (clusters + 1), 0.3 / starts)

    thread_map(climb, [(climber, None) for climber in climbers], threads)
    climbers.sort(key=lambda climber: climber.at.loss)
    leader = replace(climbers[0].at)
    jobs = [(c, leader if 2 * rank >= len(climbers) else None) for rank, c in enumerate(climbers)]
    thread_map(climb, jobs, threads)
    return min(climbers, key=lambda climber: climber.at.loss)
