"""`Method` and `Search`: the lasting interface for a user's own way to search."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._draws import Draws, as_candidates, as_clustering, by_size
from jaxclust._runtime.checks import as_index
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search import driver, move_gains
from jaxclust._search.objective.scoring import draws_for_tables


class Search:
    """One call of `estimate`, as a `Method` sees it.

    When the time is up, or after Ctrl-C, the next call of a method below raises an exception that
    ends the search. Let it pass: `estimate` then gives the best clustering that was offered.

    Attributes:
        n_items: n.
        max_clusters: The most clusters that an offer may have.
        effort: "quick", "default" or "thorough", for the method to interpret.
        rng: A NumPy `Generator` made from the seed. Take all random numbers from it.
    """

    def __init__(self, run: driver.SearchRun) -> None:
        self._run, self._starts = run, 0
        self.n_items: int = run.source.n_items
        self.max_clusters: int = run.max_clusters
        self.effort: str = run.effort
        self.rng: np.random.Generator = run.rng()

    @property
    def draws(self) -> Draws | None:
        """The draws, or None if `estimate` was given only a similarity matrix."""
        source = self._run.source
        return source if isinstance(source, Draws) else source.draws

    def start(self) -> np.ndarray:
        """(n,) labels to start from: `init` at first if it was given, and else a random draw.

        They are numbered from 0. Items that the draw lacks form one cluster, and its smallest
        clusters are joined if it has more than `max_clusters`.
        """
        self.check_stop()
        run, self._starts = self._run, self._starts + 1
        if self._starts == 1 and run.init is not None:
            return run.init.astype(np.intp)
        draw = run.objective.sample(self.rng).astype(np.intp)
        return np.minimum(by_size(draw + 1), self.max_clusters - 1).astype(np.intp)

    def score(self, labels: Any) -> Any:
        """The exact expected loss of (n,) labels, or the (C,) losses of (C, n) candidates."""
        self.check_stop()
        candidates, single = as_candidates(labels, self._run.source)
        losses = self._run.objective.score(candidates)
        return float(losses[0]) if single else losses

    def gains(self, labels: Any, items: Any = None) -> np.ndarray:
        """How much the expected loss falls if one item moves and the rest stay.

        It takes O(M n) and then O(M K) an item. Under "vi_lb", or with only a similarity matrix,
        each move is scored as a whole clustering, so ask for few items.

        Args:
            labels: (n,) integers from 0. With K = max(labels) + 1, the label K is a new cluster.
            items: Positions or a mask. By default, all.

        Returns:
            (items, K + 1) gains of taking each label, exact but for rounding of about 1e-12.
            Staying gains 0, and a move that would pass `max_clusters` has -inf.
        """
        self.check_stop()
        run, labels = self._run, self._numbered(labels)
        wanted = slice(None) if items is None else as_index(items)
        items = np.atleast_1d(np.arange(self.n_items)[wanted])
        if passes := self._passes:
            limit = run.memory_limit
            gains = move_gains.from_tables(labels, items, passes, run.loss, limit, run.pulse)
        else:
            gains = move_gains.by_scoring(labels, items, self.score)
        sizes = np.bincount(labels, minlength=gains.shape[1])
        if np.count_nonzero(sizes) >= self.max_clusters:
            gains[np.outer(sizes[labels[items]] > 1, sizes == 0)] = -np.inf
        return gains

    def offer(self, labels: Any) -> float:
        """Score (n,) labels and return their loss. The best that is offered is the answer."""
        labels = as_clustering(labels, self._run.source)
        if (n_clusters := labels.max() + 1) > self.max_clusters:
            raise InputError(
                "over_max_clusters",
                *(f"The method offered {n_clusters} clusters, but ", Option("max_clusters")),
                f" is {self.max_clusters}. Keep to the search's limit, or lift it.",
            )
        loss = float(self._run.objective.score(labels[None])[0])
        self._run.offer(labels, loss)
        self.check_stop()
        return loss

    def check_stop(self) -> None:
        """End the search if it is due. Call this in a long loop that calls nothing else here."""
        self._run.pulse()

    @cached_property
    def _passes(self) -> Passes | None:
        """Those that count the tables of `gains`, if the loss comes from tables."""
        draws = draws_for_tables(self._run.distinct, self._run.loss)
        return None if draws is None else Passes(draws, None, self._run.memory_limit, reused=True)

    def _numbered(self, labels: Any) -> np.ndarray:
        """`labels` as they are numbered, since the columns of `gains` follow those numbers."""
        array, n = np.asarray(as_index(labels)), self.n_items
        if array.shape != (n,) or array.dtype.kind not in "iu":
            raise ValueError(
                f"`labels` must be integers of shape ({n},), got {array.dtype} of shape "
                f"{array.shape}."
            )
        if array.min() < 0:
            raise ValueError(f"`labels` must be numbered from 0, got {array.min()}.")
        return array.astype(np.int32)


class Method(ABC):
    """The base class of your own way to search: write `search`, and pass `method=Yours()`.

    `estimate` supplies the loss, the seed, the time limit and Ctrl-C. The object's public
    attributes are recorded as its options. One object may serve several searches at once, in
    threads, so keep the state of a search in local variables.

    >>> import jaxclust as jc
    >>> class BestOfTen(Method):
    ...     def search(self, search):
    ...         for _ in range(10):
    ...             search.offer(search.start())
    >>> fit = jc.estimate([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], method=BestOfTen())
    >>> fit.labels.tolist(), fit.options["method"]
    ([0, 0, 1, 1], 'BestOfTen')
    """

    @property
    def name(self) -> str:
        """The name in results: the class's, unless the class sets `name`."""
        return type(self).__name__

    @abstractmethod
    def search(self, search: Search) -> None:
        """Call `search.offer` with at least one clustering, and then with any better one."""


@dataclass(frozen=True)
class Adapter(driver.SearchMethod):
    """A user's `Method`, as the driver runs it."""

    method: Method

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    def _search(self, run: driver.SearchRun) -> None:
        self.method.search(Search(run))
        if run.best is None:
            raise ValueError(
                f"The method {self.name!r} offered no clustering. Call search.offer(labels) in its "
                "`search`: what that returns is not used."
            )

    def _settings(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self.method).items() if not key.startswith("_")}
