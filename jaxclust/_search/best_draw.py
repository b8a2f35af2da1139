"""The best of the sampled partitions."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxclust._runtime.blocks import spans
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search import common
from jaxclust._search.driver import SearchMethod, SearchRun

LABELS_AT_ONCE = 2**28
"""The labels that are compared between two looks at the clock."""


@dataclass(frozen=True)
class BestDraw(SearchMethod):
    """The draw with the least expected loss. Under Binder's loss this is Dahl's least squares.

    Every distinct draw is scored against all the others, in O(M^2 n) and without the PSM. Draws
    with absent items, or with over `max_clusters` clusters, judge but cannot win.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 1, 2]]
    >>> jc.estimate(draws, method=BestDraw()).labels.tolist()
    [0, 0, 1, 2]
    """

    name: ClassVar[str] = "draws"

    def _search(self, run: SearchRun) -> None:
        common.refuse_init(run, self.name)
        draws = common.distinct_draws(run, self.name)
        is_whole = draws.n_present == draws.n_items
        if not is_whole.any():
            raise ValueError(
                "The method 'draws' needs a draw that holds every item, but each leaves some out. "
                "Use another method, such as 'greedy'."
            )
        rows = np.flatnonzero(is_whole & (draws.n_labels <= run.max_clusters))
        if not len(rows):
            raise InputError(
                "over_max_clusters",
                Option("max_clusters"),
                f" is {run.max_clusters}, but every draw has at least "
                f"{draws.n_labels[is_whole].min()} clusters. Raise it, or use a method other than "
                "'draws'.",
            )
        for span in spans(
            len(rows), LABELS_AT_ONCE // (max(len(draws), 64) * (draws.n_items + 64))
        ):
            run.pulse()
            candidates = draws.block(rows[span])
            losses = run.objective.score(candidates)
            run.offer(candidates[losses.argmin()].astype(np.int32), losses.min())
            run.done = span.stop / len(rows)
