"""The best cut of a hierarchy on 1 - PSM."""

from dataclasses import dataclass
from typing import ClassVar

from jaxclust._runtime.checks import true_or_false
from jaxclust._search import common
from jaxclust._search.driver import SearchMethod, SearchRun
from jaxclust._search.hierarchy import best_cut, cut_losses, link


@dataclass(frozen=True, kw_only=True)
class _Linkage(SearchMethod):
    polish: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "polish", true_or_false(self.polish, "polish"))

    def _search(self, run: SearchRun) -> None:
        common.refuse_init(run, self.name)
        common.offer(run, common.start(run))  # there is no cut to give until the tree is whole
        tree = link(common.similarity(run), self.name, run.pulse)
        run.done = 0.7
        losses = cut_losses(
            tree, run.source, run.loss, run.max_clusters, run.memory_limit, run.pulse
        )
        labels = best_cut(tree, losses)
        loss = float(run.objective.score(labels[None])[0])
        run.conclude(labels, loss, None)  # even if the draw that stood in for it was better
        run.trace[:] = [(run.seconds, loss)]
        if self.polish:
            common.polish(run, labels)


@dataclass(frozen=True, kw_only=True)
class AverageLinkage(_Linkage):
    """The best of all cuts of the average-linkage hierarchy on the distances 1 - PSM.

    The distance of two clusters is the mean over their pairs. The time is O(M n^2). Beyond 5,000
    items, or `memory_limit`, no matrix is stored. A search that is stopped before the hierarchy
    is whole returns a draw.

    Args:
        polish: Then move items and merge clusters while that gains.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> jc.estimate(draws, method=AverageLinkage()).labels.tolist()
    [0, 0, 0, 1, 1]
    """

    name: ClassVar[str] = "average"


@dataclass(frozen=True, kw_only=True)
class CompleteLinkage(_Linkage):
    """The best of all cuts of the complete-linkage hierarchy on the distances 1 - PSM.

    The distance of two clusters is the greatest over their pairs. The time is O(M n^2), and the
    8.5 n^2 bytes must fit `memory_limit`. A search that is stopped before the hierarchy is whole
    returns a draw.

    Args:
        polish: Then move items and merge clusters while that gains.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> jc.estimate(draws, method=CompleteLinkage(polish=True)).labels.tolist()
    [0, 0, 0, 1, 1]
    """

    name: ClassVar[str] = "complete"
