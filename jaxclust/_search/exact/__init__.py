"""The proven optimum."""

from dataclasses import dataclass
from typing import ClassVar

from jaxclust._draws import Draws
from jaxclust._losses.builtin import binder
from jaxclust._search.driver import SearchMethod, SearchRun
from jaxclust._search.exact.enumeration import enumerate_all
from jaxclust._search.exact.subsets import MOST_ITEMS
from jaxclust._search.greedy import Greedy

MOST_PROGRAM_ITEMS = 500


@dataclass(frozen=True)
class Exact(SearchMethod):
    """The clustering that is proven best within `max_clusters`, unless the search is stopped.

    Up to 12 items, every partition is scored, under any loss. Beyond that the loss must be
    Binder's, and SciPy's HiGHS solves an integer program, in which max_clusters="draws" sets no
    limit. That is meant for about 100 items and refused beyond 500. Its time can be exponential,
    most of all under a `max_clusters` that binds, so consider a `time_limit`: the best clustering
    so far, at first that of the greedy search from `init`, is then returned unproven, with the
    `lower_bound` proved by then. The result's `optimal` says whether the proof was finished.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> fit = jc.estimate(draws, method=Exact())
    >>> fit.labels.tolist(), fit.optimal
    ([0, 0, 0, 1, 1], True)
    """

    name: ClassVar[str] = "exact"

    def _is_limited_by(self, draws: Draws) -> bool:
        return draws.n_items <= MOST_ITEMS

    def _takes_constraints(self, n_items: int) -> bool:
        return n_items <= MOST_ITEMS

    def _search(self, run: SearchRun) -> None:
        if (n := run.source.n_items) <= MOST_ITEMS:
            return enumerate_all(run)
        if run.loss.formula is not binder or n > MOST_PROGRAM_ITEMS:
            raise ValueError(
                f"The method 'exact' takes up to {MOST_ITEMS} items, or {MOST_PROGRAM_ITEMS} under "
                f"the loss 'binder', but got {n:,} under {run.loss.name!r}. Use the method "
                "'greedy' with effort='thorough'."
            )
        from jaxclust._search.exact.program import Program, prove  # scipy.optimize is slow to load

        program = Program(run)  # first, so that even a search stopped at once has a bound
        Greedy()._search(run)
        run.done = 0.0
        prove(run, program)
