"""The default method, a multi-start iterated local search. Its parts are in `local`."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.blocks import spans, thread_map
from jaxclust._runtime.checks import one_of, whole_number
from jaxclust._search.driver import SearchMethod, SearchRun
from jaxclust._search.local.population import evolve, loss_of, threads
from jaxclust._search.local.search import LocalSearch
from jaxclust._search.local.starts import extend, sample_of_items
from jaxclust._search.local.tuning import BY_EFFORT
from jaxclust._search.objective.tables import TableObjective

DESCENTS = ("auto", "device", "host")

DEAR_PASS = 3e8
"""With more work in a pass, use half the starts: the cores are better spent on the passes."""

DEAR_START = 8e6
"""With more, default effort makes its second start only if kicks improve on the first."""

TINY_ITEMS, TINY_DRAWS = 9, 256
"""Up to so many items and distinct draws, every partition is scored."""

FINE = 1000
"""An `init` with more clusters may be only a rival of the starts, not one of them."""

BATCH = 8
"""The most starts that hold their tables at the same time."""


@dataclass(frozen=True, kw_only=True)
class Greedy(SearchMethod):
    """Move items, and merge, split and add clusters, keeping whatever lowers the loss.

    Each start is a draw, or `init` for the first. The starts copy parts from each other, and the
    search ends when they agree and no further change gains. With up to 9 items and 256 distinct
    draws, it scores every partition instead, unless the effort is quick.

    Args:
        n_starts: By default 1, 2 or 6, as `effort` says, and fewer on huge inputs.
        descent: Where the bulk of each descent is made. "device" moves all items at once, as
            `ops.greedy` does, on the devices that hold the draws. "host" moves them one at a time
            on the CPU. "auto" is "device" on an accelerator with room for the draws, else "host".
            Constraints, a search by the PSM and a search across processes always use the host.

    >>> import jaxclust as jc
    >>> jc.estimate([[0, 0, 1, 1], [0, 0, 1, 1]], "vi", method=Greedy(n_starts=4)).n_clusters
    2
    """

    name: ClassVar[str] = "greedy"
    n_starts: int | None = None
    descent: str = "auto"

    def __post_init__(self) -> None:
        one_of(self.descent, "descent", DESCENTS)
        if self.n_starts is not None:
            object.__setattr__(self, "n_starts", whole_number(self.n_starts, "n_starts", 1))

    def _takes_constraints(self, n_items: int) -> bool:
        return True

    def _search(self, run: SearchRun) -> None:
        if run.max_clusters == 1:
            labels = np.zeros(run.source.n_items, np.int32)
            return run.conclude(labels, run.objective.score(labels[None])[0], True)
        if _is_tiny(run):
            from jaxclust._search.exact.enumeration import (
                enumerate_all,  # slow to load, seldom needed
            )

            return enumerate_all(run)
        objective, starts = run.objective, BY_EFFORT[run.effort].starts
        starts = self.n_starts or max(1, starts // (1 + (objective.pass_work > DEAR_PASS)))
        if isinstance(objective, TableObjective) and not run.constraints:
            objective.place_descents(run.max_clusters, self.descent)
        is_usual = run.effort == "default" and self.n_starts is None and run.init is None
        eager = 1 if is_usual and objective.pass_work > DEAR_START else starts
        best = None
        for batch in spans(starts, min(objective.most_states, BATCH)):
            winner = None  # frees its tables
            share = (batch.stop - batch.start) / starts
            streams = range(starts)[batch]
            reserves = partial(_descents, run, streams[eager:], share)
            winner = evolve(run, _descents(run, streams[:eager], share), reserves, share)
            if best is None or winner.incumbent.loss < best.loss - LEAST_GAIN:
                best = winner.incumbent
        assert best is not None
        assert winner is not None
        converged = winner.finish(best.labels)
        run.conclude(winner.state.labels, winner.state.loss, converged)


def _is_tiny(run: SearchRun) -> bool:
    """Whether scoring every partition takes no longer than a search, and cannot miss."""
    if run.source.n_items > TINY_ITEMS or run.effort == "quick" or run.distributed:
        return False
    return not isinstance(run.distinct, Draws) or len(run.distinct) <= TINY_DRAWS


def _is_too_fine(run: SearchRun) -> bool:
    """Whether `init` has so many more clusters than a draw that a descent from it would crawl."""
    if run.init is None or run.init.max() < FINE:
        return False
    return bool(run.init.max() > 8 * run.objective.sample(run.rng()).max())


def _start_from_sample(run: SearchRun, stream: int) -> np.ndarray | None:
    """For very many items: search a sample of them, and extend its answer to the rest."""
    rng = run.rng(2**20 + stream)
    if not (sample := sample_of_items(run, rng)):
        return None
    items, draws = sample
    part = run.on_sample(draws, rng)
    Greedy()._search(part)
    assert part.best is not None
    return extend(run, rng, items, by_size(part.best.labels))


def _descents(run: SearchRun, streams: range, share: float) -> list[LocalSearch]:
    """A search at a local optimum for each of `streams`, which are a `share` of the starts."""
    is_rival = 0 in streams and _is_too_fine(run)

    def descend(stream: int) -> LocalSearch:
        start = None if stream or is_rival else run.init
        return LocalSearch(run, stream, _start_from_sample(run, stream) if start is None else start)

    searches = thread_map(descend, streams, threads(run))
    run.done += 0.3 * share
    if is_rival and run.init is not None:
        worst, loss = max(searches, key=loss_of), run.objective.score(run.init[None])[0]
        run.offer(run.init, loss)
        if loss < worst.incumbent.loss - LEAST_GAIN:
            worst.adopt(run.init)
    return searches
