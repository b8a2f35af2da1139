"""Starts that search side by side, in generations, and copy from each other between them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count, product

from jaxclust._runtime.blocks import thread_map
from jaxclust._search.driver import SearchRun
from jaxclust._search.local.kicks import LocalOptimum
from jaxclust._search.local.overlap import Overlap
from jaxclust._search.local.search import LocalSearch
from jaxclust._search.local.tuning import BY_EFFORT

THREAD_WORK = 2e5
"""With less work than this in a pass, threads would only queue for the interpreter."""

ALIKE = 0.005
"""First descents agree if they place at most this share of the items differently."""

RUGGED = 2
"""Starts must agree so many more times once a problem has shown that it has several optima."""

REPLACEMENT = 4
"""Every so many generations the worse half start anew, if they have not met the best before."""


def threads(run: SearchRun) -> int | None:
    """The most threads on which to run starts."""
    return None if run.objective.pass_work > THREAD_WORK and not run.distributed else 1


def loss_of(search: LocalSearch) -> float:
    return search.incumbent.loss


def _generation(
    run: SearchRun, searches: list[LocalSearch], work: float, *, is_first: bool, replaces: bool
) -> None:
    """Each of `searches` spends `work`. The best comes first, and never gives up its optimum.

    If it `replaces`, the worse half start anew: a fresh optimum is better in places, and the others
    copy those.
    """
    optima = [replace(search.incumbent) for search in searches]
    for search, peer in product(searches, reversed(optima)):
        search.meet(peer)

    def improve(rank: int) -> None:
        search = searches[rank]
        if replaces and 2 * rank >= len(searches):
            search.restart()
        if is_first and not rank:
            search.regroup()
        search.improve(work)

    thread_map(improve, range(len(searches)), threads(run))


def _are_alike(one: LocalOptimum, other: LocalOptimum) -> bool:
    """Whether they differ only in a few items, which kicks are enough to settle."""
    overlap = Overlap(one.labels, other.labels)
    return overlap.counts[~overlap.is_pair].sum() <= ALIKE * len(one.labels)


def evolve(
    run: SearchRun,
    searches: list[LocalSearch],
    reserves: Callable[[], list[LocalSearch]],
    share: float,
) -> LocalSearch:
    """Returns the best of `searches`. They are a `share` of the starts, for the progress bar.

    It ends when the starts agree, and a generation of kicks has not improved on them. On an easy
    problem that is the first one, which is short. Otherwise the `reserves` join in, and each
    generation after which the starts differ is followed by one twice as long.
    """
    tuning, first_work = BY_EFFORT[run.effort], max(search.work for search in searches)
    work = min(tuning.least_work + tuning.passes * run.objective.pass_work, tuning.most_work / 3)
    agreements = tuning.agreements + (0 if searches[0].kicks_in_kernel else 2)  # it tries fewer
    searches.sort(key=loss_of)
    searches[0].check()
    agree = all(_are_alike(searches[0].incumbent, other.incumbent) for other in searches[1:])
    owed, stalled, replaces = agreements + RUGGED * (not agree), 0.0, False
    for generation in count(1):
        least, notable = loss_of(searches[0]), tuning.notable(loss_of(searches[0]))
        _generation(run, searches, work, is_first=generation == 1, replaces=replaces)
        searches.sort(key=loss_of)
        agree |= loss_of(searches[len(searches) // 2]) <= loss_of(searches[0]) + notable
        if loss_of(searches[0]) < least - notable:
            owed, stalled = agreements + RUGGED, 0.0
        else:
            owed, stalled = owed - agree, stalled + work
        run.done += 0.6 * share / 2**generation
        spent = (max(search.work for search in searches) - first_work) / tuning.total_work
        if not owed or spent > 1 or stalled > tuning.stall_work * (1 + 2 * spent):
            break
        if generation == 1:
            searches = sorted(searches + reserves(), key=loss_of)
        replaces = (agree or generation % REPLACEMENT == 0) and first_work < 5 * tuning.most_work
        work, agree = min(work if agree else 2 * work, tuning.most_work), False
    return searches[0]
