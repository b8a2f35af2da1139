"""Lau and Green's search for Binder's loss."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from jaxclust._draws import Draws
from jaxclust._losses.builtin import binder
from jaxclust._search import common
from jaxclust._search.driver import SearchMethod, SearchRun
from jaxclust._search.objective.protocol import SearchState
from jaxclust._search.objective.similarity import SMALL, RowObjective


@dataclass(frozen=True)
class LauGreen(SearchMethod):
    """Give each item in turn its best cluster, holding the rest fixed, until none moves.

    This is the search of Lau and Green (2007), for Binder's loss only. They solve an integer
    program for each item; its solution is the cluster whose pairs with the item gain most, so
    comparing the clusters is enough. The start is `init`, or else all singletons, or a draw if
    `max_clusters` forbids that. max_clusters="draws" sets no limit.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> jc.estimate(draws, "binder", method=LauGreen()).labels.tolist()
    [0, 0, 0, 1, 1]
    """

    name: ClassVar[str] = "lau_green"

    def _is_limited_by(self, draws: Draws) -> bool:
        return False

    def _search(self, run: SearchRun) -> None:
        if run.loss.formula is not binder:
            raise ValueError(
                f"The method 'lau_green' is for Binder's loss, got {run.loss.name!r}. Pass "
                "loss='binder' (--loss binder), or use the method 'greedy'."
            )
        n, source = run.source.n_items, run.source
        if run.init is not None or run.max_clusters < n:
            labels = common.start(run)
        else:
            labels = np.arange(n, dtype=np.int32)
            if n > SMALL and not (isinstance(source, Draws) and source.has_missing):
                # Among singletons, an item's row of the PSM is far cheaper than its tables.
                rows = RowObjective(common.similarity(run), run.loss)
                labels = _walk(run, rows.state(labels, n, run.pulse), most=1).labels
        state = _walk(run, run.state(labels))
        run.conclude(state.labels, state.loss, True)


def _walk(run: SearchRun, state: SearchState, most: int | None = None) -> SearchState:
    """Make at most `most` passes, and offer what they reach even if they are stopped."""
    run.offer(state.labels, state.loss)
    try:
        for _ in islice(passes(state), most):
            run.offer(state.labels, state.loss)
            run.done += (1 - run.done) / 3
    finally:
        run.offer(state.labels, state.loss)
    return state


def passes(state: SearchState) -> Iterator[float]:
    """Pass over the items in order and yield the gain, until a pass has moved none."""
    moves = 1
    while moves:
        before = state.loss
        moves = state.sweep(np.arange(len(state.labels)), rounds=1, exact=True)
        yield before - state.loss
