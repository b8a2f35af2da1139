"""Lau and Green's search for Binder's loss."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxclust._draws import Draws
from jaxclust._losses.builtin import binder
from jaxclust._objective.protocol import Walker
from jaxclust._search import steps
from jaxclust._search.driver import Method, Run


@dataclass(frozen=True)
class LauGreen(Method):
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

    def _search(self, run: Run) -> None:
        if getattr(run.loss, "formula", None) is not binder:
            raise ValueError(
                f"The method 'lau_green' is for Binder's loss, got {run.loss.name!r}. Pass "
                "loss='binder' (--loss binder), or use the method 'greedy'."
            )
        n = run.source.n_items
        apart = run.init is None and run.max_clusters == n
        walker = run.walker(np.arange(n, dtype=np.int32) if apart else steps.start(run))
        run.offer(walker.labels, walker.loss)
        try:
            for _ in passes(walker):
                run.offer(walker.labels, walker.loss)
                run.done += (1 - run.done) / 3
        finally:
            run.offer(walker.labels, walker.loss)
        run.conclude(walker.labels, walker.loss, True)


def passes(walker: Walker) -> Iterator[float]:
    """Pass over the items in order and yield the gain, until a pass has moved none."""
    moves = 1
    while moves:
        before = walker.loss
        moves = walker.sweep(np.arange(len(walker.labels)), rounds=1, exact=True)
        yield before - walker.loss
