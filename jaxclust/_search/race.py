"""Starts that climb side by side, in laps, and copy from each other between them."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxclust._blocks import thread_map
from jaxclust._search.climber import Climber
from jaxclust._search.driver import Run
from jaxclust._search.kicks import Optimum
from jaxclust._search.shares import NOTABLE_GAIN


class Plan(NamedTuple):
    """An effort. Work is in the nanoseconds that walkers count, for each start."""

    starts: int
    least_work: float
    scale: float  # of `_kick_work`
    patience: int  # laps in a row without a gain that end a search which never had one


PLANS = {
    "quick": Plan(1, 1.5e6, 0.03, 1),
    "default": Plan(2, 6e6, 1, 2),
    "thorough": Plan(6, 5e7, 3, 4),
}

LAPS, MOST_LAPS = 8, 24
"""The work is spent in laps. There are more than `LAPS` only while the best start still gains."""

LARGE_PASS = 6e6
"""The work in a pass over many items."""

THREAD_WORK = 2e5
"""With less work than this in a pass, threads would only queue for the interpreter."""


def threads(run: Run) -> int | None:
    """The most threads on which to run starts."""
    return None if run.objective.pass_work > THREAD_WORK and not run.distributed else 1


def loss_of(climber: Climber) -> float:
    return climber.at.loss


def _kick_work(run: Run, climbers: list[Climber]) -> float:
    """Five passes a cluster where passes are cheap, falling to four in all where they are dear."""
    one_pass, clusters = run.objective.pass_work, max(c.start_clusters for c in climbers)
    work = min(5 * clusters * one_pass, 1.7e8 + 0.7 * clusters * one_pass, 7e8 + 4 * one_pass)
    if run.effort == "default" and _all_agree(run, climbers):
        return work / (8 if one_pass > LARGE_PASS else 3)
    return work


def _all_agree(run: Run, climbers: list[Climber]) -> bool:
    """Whether several descents ended alike. Little is then left to find, least on many items.

    Not so under the information losses, where a few items often gain only by moving together.
    """
    by_pairs = getattr(run.loss, "family", None) == "pairs"
    return by_pairs and len(climbers) > 1 and float(np.ptp([*map(loss_of, climbers)])) < 1e-8


def _lap(run: Run, climbers: list[Climber], keep: int, work: float, dearest: float) -> None:
    """Of `climbers`, which come the best first, all but `keep` go on from the best."""
    optima = [replace(climber.at) for climber in climbers]
    for climber, peer in product(climbers, reversed(optima)):
        climber.meet(peer)

    def climb(job: tuple[Climber, Optimum | None]) -> None:
        climber, leader = job
        if leader is not None and leader.loss < climber.at.loss - NOTABLE_GAIN:
            climber.adopt(leader.labels)
        climber.climb(work, dearest)

    leaders = [None] * keep + [optima[0]] * (len(climbers) - keep)
    thread_map(climb, zip(climbers, leaders, strict=True), threads(run))


def _laps_earned(plan: Plan, lap: int, laps: int, before: list[float], after: list[float]) -> int:
    """The laps to run in all, given the losses before and after `lap`."""
    if min(after) < min(before) - NOTABLE_GAIN:  # the later the gain, the longer between gains
        laps = max(laps, lap + 1 + plan.patience + (lap // 2) * (plan.starts > 1))
    if max(before + after) > min(after) + NOTABLE_GAIN:  # there are local optima
        laps = max(laps, min(laps + 3, LAPS))
    return min(laps, MOST_LAPS)


def race(run: Run, plan: Plan, climbers: list[Climber], share: float) -> Climber:
    """Returns the best of `climbers`. They are a `share` of the starts, for the progress bar."""
    work, lap, laps = plan.scale * _kick_work(run, climbers), 0, plan.patience
    while lap < laps:
        climbers.sort(key=loss_of)
        before = [*map(loss_of, climbers)]
        keep = (len(climbers) + 1) // 2 if lap % 6 == 5 else len(climbers)
        extra = plan.least_work / (plan.patience if lap < plan.patience else LAPS / 2)
        _lap(run, climbers, keep, work / LAPS + extra, work / 3 + plan.least_work)
        run.done += 0.6 * share / LAPS * (lap < LAPS)
        lap, laps = lap + 1, _laps_earned(plan, lap, laps, before, [*map(loss_of, climbers)])
    return min(climbers, key=loss_of)
