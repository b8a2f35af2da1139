"""The default search: item moves, merges, splits and new clusters, from several starts."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxclust._blocks import spans, thread_map
from jaxclust._checks import whole_number
from jaxclust._draws import Draws
from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._search import steps
from jaxclust._search.climber import Climber
from jaxclust._search.driver import Method, Run
from jaxclust._search.race import PLANS, loss_of, race, threads

DEAR_PASS = 3e8
"""With more work in a pass, half the starts: the cores are better spent sharing passes."""

TINY_ITEMS, TINY_DRAWS = 9, 256
"""Up to so many items and distinct draws, every partition is scored."""

FINE = 1000
"""An `init` with more clusters may be only a rival of the starts, not one of them."""

HEAT = 8
"""The most starts that hold their tables at the same time."""


@dataclass(frozen=True, kw_only=True)
class Greedy(Method):
    """Move items one at a time; then merge, split and found clusters, keeping whatever gains.

    Each start is a draw, or `init` for the first. They copy parts from each other, and now and
    then the worse half give up their own. An exact check that no single move gains ends it.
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

    def _takes_constraints(self, n_items: int) -> bool:
        return True

    def _search(self, run: Run) -> None:
        if run.max_clusters == 1:
            labels = np.zeros(run.source.n_items, np.int32)
            return run.conclude(labels, run.objective.score(labels[None])[0], True)
        if _is_tiny(run):
            from jaxclust._search.enumeration import enumerate_all  # slow to load, seldom needed

            return enumerate_all(run)
        plan, objective = PLANS[run.effort], run.objective
        fewer = 1 + (objective.pass_work > DEAR_PASS)
        starts, best = self.n_starts or max(1, plan.starts // fewer), None
        for heat in spans(starts, min(objective.most_walkers, HEAT)):
            winner = None  # frees its tables
            share = (heat.stop - heat.start) / starts
            winner = race(run, plan, _descents(run, range(starts)[heat], share), share)
            if best is None or winner.at.loss < best.loss - LEAST_GAIN:
                best = winner.at
        assert best is not None
        assert winner is not None
        converged = winner.finish(best.labels)
        run.conclude(winner.walker.labels, winner.walker.loss, converged)


def _is_tiny(run: Run) -> bool:
    """Whether scoring every partition takes no longer than a search, and cannot miss."""
    if run.source.n_items > TINY_ITEMS or run.effort == "quick" or run.distributed:
        return False
    return not isinstance(run.distinct, Draws) or len(run.distinct) <= TINY_DRAWS


def _is_too_fine(run: Run) -> bool:
    """Whether `init` has so many more clusters than a draw that a descent from it would crawl."""
    if run.init is None or run.init.max() < FINE:
        return False
    return bool(run.init.max() > 8 * run.objective.sample(run.rng()).max())


def _try_extremes(run: Run, climber: Climber, init: np.ndarray | None) -> None:
    """Score one cluster, all singletons if allowed, and an unused `init`."""
    extremes = steps.extremes(run) if init is None else np.vstack([steps.extremes(run), init])
    if not len(extremes):
        return
    losses = run.objective.score(extremes)
    run.offer(extremes[losses.argmin()], losses.min())
    if losses.min() < climber.at.loss - LEAST_GAIN:
        climber.adopt(extremes[losses.argmin()])


def _descents(run: Run, streams: range, share: float) -> list[Climber]:
    """A climber at a local optimum for each of `streams`, which are a `share` of the starts."""
    init = None if streams.start or _is_too_fine(run) else run.init
    climbers = thread_map(lambda s: Climber(run, s, None if s else init), streams, threads(run))
    run.done += 0.3 * share
    if streams.start == 0:
        _try_extremes(run, max(climbers, key=loss_of), run.init if init is None else None)
    return climbers
