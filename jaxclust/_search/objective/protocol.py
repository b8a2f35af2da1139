"""What a search may ask of a loss that is bound to draws, or to a similarity matrix."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from jaxclust._core.kernels.moves.small_kicks import SmallKick
from jaxclust._core.tables.groups import Excerpt, Merges
from jaxclust._core.tables.tables import MoveGains
from jaxclust._search.objective.constraints import NONE, Constraints


class Outgrown(MemoryError):
    """A search that fitted at first has found more clusters than the memory limit allows."""


class SearchState(Protocol):
    """One clustering that can be changed cheaply. Labels stay below its `max_clusters`."""

    labels: np.ndarray  # (n,) int32; read it, and change it only through the methods
    loss: float  # exact, for `labels`
    gains: MoveGains
    constraints: Constraints  # its own moves keep them; `move_to` does not check
    work: float  # done so far, in about nanoseconds of one core; repeatable, unlike a clock

    def move_to(self, labels: np.ndarray) -> None:
        """Move to `labels`, at a cost that follows the number of items that change."""

    def descend_at_once(self) -> None:
        """Make most of a descent by simultaneous moves on a device, if it has one for that."""

    def price(self) -> None:
        """Refresh `gains`, at least of every item that might gain, moving none."""

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        """Move each of `items` in turn to its best cluster, and refresh its gains.

        Repeats until none moves, at most `rounds` times, and returns the number of moves. With
        `exact`, no moves means that none of these items can gain over 1e-12.
        """

    def doubtful(self) -> np.ndarray:
        """Straight after `price`: the items that an exact sweep might move."""

    def merges(self) -> Merges:
        """The merges that are worth a thought."""


@runtime_checkable
class KickingState(SearchState, Protocol):
    """One that can show its draws, and make many small kicks at once among `kick_room` items."""

    @property
    def kick_room(self) -> int: ...

    def kick(
        self, items: np.ndarray, rivals: np.ndarray, plan: SmallKick, work: float
    ) -> np.ndarray:
        """Make the kicks of `plan` among `items` until `work` is spent, keeping those that gain.

        `rivals` are the items' runners-up. Returns the gain and the work of each kick.
        """

    def excerpt(self, items: np.ndarray) -> Excerpt:
        """The rows of `items` in some of the draws, with the linearised loss."""


class Objective(Protocol):
    """A loss with everything bound but the clustering."""

    n_items: int
    pass_work: float  # of pricing every item against a few clusters, as `SearchState.work` counts
    item_work: float  # of pricing one
    most_states: int  # that fit in memory together
    devices_used: set[str]  # by name, for passes

    def score(self, candidates: np.ndarray) -> np.ndarray:
        """The exact losses of (C, n) clusterings, each numbered from 0."""

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A plausible (n,) clustering, such as a draw. Items that it lacks get -1."""

    def state(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> SearchState:
        """A state at `labels`. It calls `pulse` at least every 0.1 s or so of its work.

        `pulse` may raise to stop the search; `labels` and `loss` then still agree.
        """
