"""Starts that search side by side, in generations, and copy from each other between them."""

from dataclasses import replace
from itertools import product

import numpy as np

from jaxclust._blocks import thread_map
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
    copy those. Where a descent takes too long for that, they go on from the best.
    """
    optima = [replace(search.incumbent) for search in searches]
    for search, peer in product(searches, reversed(optima)):
        search.meet(peer)

    def improve(rank: int) -> None:
        search = searches[rank]
        if replaces and 2 * rank >= len(searches):
            if search.descent_work < 8 * work:
                search.restart()
            elif optima[0].loss < search.incumbent.loss:
                search.adopt(optima[0].labels)
        search.improve(work)

    thread_map(improve, range(len(searches)), threads(run))


def evolve(run: Run, searches: list[LocalSearch], share: float) -> LocalSearch:
    """Returns the best of `searches`. They are a `share` of the starts, for the progress bar."""
    tuning, clusters = BY_EFFORT[run.effort], max(search.start_clusters for search in searches)
    work = min(
        tuning.passes * min(clusters, tuning.clusters) * run.objective.pass_work, tuning.most_work
    )
    patience, stalls, losses = tuning.patience, 0, [*map(loss_of, searches)]
    if len(losses) > 1 and np.ptp(losses) <= tuning.notable(min(losses)):
        work *= tuning.agreement
    work += tuning.least_work
    long_patience = np.clip(tuning.stall_work / work, patience, tuning.long_patience)
    budget = tuning.total_work + max(search.work for search in searches)
    for generation in range(1, tuning.generations + 1):
        searches.sort(key=loss_of)
        before = loss_of(searches[0])
        replaces = generation % tuning.replacement == 0
        _generation(run, searches, work, replaces)
        losses, notable = [*map(loss_of, searches)], tuning.notable(before)
        stalls = 0 if min(losses) < before - notable else stalls + 1
        if stalls == 0 or np.ptp(losses) > notable:
            patience = int(long_patience)
        run.done += 0.6 * share / 2**generation
        if stalls >= patience or max(search.work for search in searches) > budget:
            break
    return min(searches, key=loss_of)
