"""What a search may ask of a loss that is bound to draws, or to a similarity matrix."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxclust._kernels.moves.nudges import Nudge
from jaxclust._objective.constraints import NONE, Constraints


class Outgrown(MemoryError):
    """A walker that fitted at first has found more clusters than the memory limit allows."""


class Prices(NamedTuple):
    """What a walker saw of each item when it last priced it. All are (n,).

    Scores are in any unit of the walker's choice in which more is better and being alone is 0.
    They only steer the search, and may be stale or approximate.
    """

    score: np.ndarray  # of staying
    margin: np.ndarray  # of staying over the runner-up; below 0 if a move gains
    runner_up: np.ndarray  # the best other cluster, perhaps empty; its own if there is none


class Walker(Protocol):
    """One clustering that can be changed cheaply. Labels stay below its `max_clusters`."""

    labels: np.ndarray  # (n,) int32; read it, and change it only through the methods
    loss: float  # exact, for `labels`
    prices: Prices
    constraints: Constraints  # its own moves keep them; `goto` does not check
    work: float  # done so far, in about nanoseconds of one core; repeatable, unlike a clock

    def goto(self, labels: np.ndarray) -> None:
        """Move to `labels`, at a cost that follows the number of items that change."""

    def price(self) -> None:
        """Refresh `prices`, at least of every item that might gain, moving none."""

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        """Move each of `items` in turn to its best cluster, and refresh its prices.

        Repeats until none moves, at most `rounds` times, and returns the number of moves. With
        `exact`, no moves means that none of these items can gain over 1e-12.
        """

    def doubtful(self) -> np.ndarray:
        """Straight after `price`: the items that an exact sweep might move."""

    def merges(self) -> tuple[np.ndarray, np.ndarray]:
        """(P, 2) pairs of clusters and the estimated gain of merging each, best first."""


@runtime_checkable
class NudgingWalker(Walker, Protocol):
    """A walker that can make many small kicks in one call, among at most `nudge_room` items."""

    @property
    def nudge_room(self) -> int: ...

    def nudge(self, items: np.ndarray, rivals: np.ndarray, plan: Nudge, work: float) -> np.ndarray:
        """Make the nudges of `plan` among `items` until `work` is spent, keeping those that gain.

        `rivals` are the items' runners-up. Returns the gain and the work of each nudge.
        """

    def stir(self, items: np.ndarray, leeway: np.ndarray) -> None:
        """One round in which each item goes to its runner-up if that loses less than its leeway."""


class Objective(Protocol):
    """A loss with everything bound but the clustering."""

    n_items: int
    pass_work: float  # of pricing every item against a few clusters, as `Walker.work` counts
    most_walkers: int  # that fit in memory together

    def score(self, candidates: np.ndarray) -> np.ndarray:
        """The exact losses of (C, n) clusterings, each numbered from 0."""

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A plausible (n,) clustering, such as a draw. Items that it lacks get -1."""

    def walker(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> Walker:
        """A walker at `labels`. It calls `pulse` at least every 0.1 s or so of its work.

        `pulse` may raise to stop the search; `labels` and `loss` then still agree.
        """
