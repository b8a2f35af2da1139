"""Starts that search side by side, in generations, and copy from each other between them."""

from dataclasses import replace
from itertools import product

import numpy as np

from jaxclust._runtime.blocks import thread_map
from jaxclust._search.driver import Run
from jaxclust._search.local.search import LocalSearch
from jaxclust._search.local.tuning import BY_EFFORT

THREAD_WORK = 2e5
"""With less work than this in a pass, threads would only queue for the interpreter."""


def threads(run: Run) -> int | None:
    """The most threads on which to run starts."""
    return None if run.objective.pass_work > THREAD_WORK and not run.distributed else 1


def loss_of(search: LocalSearch) -> float:
    return search.incumbent.loss


def _generation(run: Run, searches: list[LocalSearch], work: float, replaces: bool) -> None:
    """Each of `searches` spends `work`. The best comes first, and never gives up its optimum.

    If it `replaces`, the worse half start anew: a fresh optimum is better in places, and the others
    copy those. That is left out where a descent takes several generations' work.
    """
    optima = [replace(search.incumbent) for search in searches]
    for search, peer in product(searches, reversed(optima)):
        search.meet(peer)

    def improve(rank: int) -> None:
        search = searches[rank]
        if replaces and 2 * rank >= len(searches) and search.descent_work < 5 * work:
            search.restart()
        search.improve(work)

    thread_map(improve, range(len(searches)), threads(run))


def evolve(run: Run, searches: list[LocalSearch], share: float) -> LocalSearch:
    """Returns the best of `searches`. They are a `share` of the starts, for the progress bar.

    If they all end alike and no kick gains, the problem is easy, and only the best makes a few
    kicks. Once it has shown local optima, they all get more work, for longer.
    """
    tuning, clusters = BY_EFFORT[run.effort], max(search.start_clusters for search in searches)
    passes = tuning.passes * min(clusters, tuning.clusters)
    most_work = min(passes * run.objective.pass_work, tuning.most_work)
    budget = tuning.total_work + max(search.work for search in searches)
    stalls, is_rugged = 0, False
    for generation in range(1, tuning.generations + 1):
        searches.sort(key=loss_of)
        least, notable = loss_of(searches[0]), tuning.notable(loss_of(searches[0]))
        is_rugged |= loss_of(searches[-1]) > least + tuning.rugged * notable
        work = tuning.least_work + most_work * (1 if is_rugged else tuning.easy_share)
        active = searches if is_rugged else searches[: tuning.easy_starts]
        _generation(run, active, work, is_rugged and generation % tuning.replacement == 0)
        gain = least - min(map(loss_of, searches))
        stalls = 0 if gain > notable else stalls + 1
        is_rugged |= gain > tuning.rugged * notable
        patience = np.clip(is_rugged * tuning.stall_work / work, *tuning.patience)
        run.done += 0.6 * share / 2**generation
        if stalls >= int(patience) or max(search.work for search in searches) > budget:
            break
    return min(searches, key=loss_of)
