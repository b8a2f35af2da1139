"""Simulated annealing. `chains` prepares the chains, and `metropolis` is their kernel."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxclust._runtime.checks import positive_number, whole_number
from jaxclust._search import common
from jaxclust._search.anneal.chains import Chains
from jaxclust._search.driver import SearchMethod, SearchRun

PLANS = {"quick": (25, 1e7), "default": (150, 5e7), "thorough": (750, 2.5e8)}
"""The sweeps at each effort, and the most labels or entries of the PSM that a chain reads."""

LEAST_ROOM = 64
"""The chains have room for this many clusters, or twice those of their starts, if allowed."""


@dataclass(frozen=True, kw_only=True)
class Anneal(SearchMethod):
    """Simulated annealing: accept a move that raises the loss by d with the chance exp(-d / T).

    An item is offered the cluster of an item that a random draw puts with it. If it is there
    already, it is offered an empty or a random cluster. The chains start from draws, the first from
    `init` if given, and run under one `jax.vmap`. Each chain's best is then polished by item moves
    and merges.

    Args:
        n_chains: The number of chains.
        n_sweeps: Proposals for each item. By default 25, 150 or 750 as `effort` says, and fewer
            for a large problem.
        start_temperature, end_temperature: T falls geometrically from one to the other. Their unit
            is the median rise among the first proposals, so they suit any loss.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> jc.estimate(draws, method=Anneal(n_chains=2)).labels.tolist()
    [0, 0, 0, 1, 1]
    """

    name: ClassVar[str] = "anneal"
    n_chains: int = 4
    n_sweeps: int | None = None
    start_temperature: float = 0.2
    end_temperature: float = 0.002

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_chains", whole_number(self.n_chains, "n_chains", 1))
        if self.n_sweeps is not None:
            object.__setattr__(self, "n_sweeps", whole_number(self.n_sweeps, "n_sweeps", 1))
        for name in ("start_temperature", "end_temperature"):
            object.__setattr__(self, name, positive_number(getattr(self, name), name))
        if self.end_temperature > self.start_temperature:
            raise ValueError(
                f"`end_temperature` must be at most `start_temperature`, {self.start_temperature}, "
                f"got {self.end_temperature}."
            )

    def _search(self, run: SearchRun) -> None:
        best = np.array([common.start(run, chain) for chain in range(self.n_chains)])
        common.offer(run, best)
        if run.max_clusters == 1:
            return
        try:
            self._cool(run, best)
        finally:
            common.offer(run, best)
        for chain, labels in enumerate(best):
            common.polish(run, labels, chain)

    def _cool(self, run: SearchRun, best: np.ndarray) -> None:
        """Anneal from the (chains, n) `best`, and keep in it the best that each chain has shown."""
        room = min(run.max_clusters, max(LEAST_ROOM, 2 * (int(best.max()) + 1)))
        chains = Chains(run.source, run.loss, best, room, run.memory_limit)
        run.helped_by.add(str(run.device))
        rng, n, least = run.rng(self.n_chains), best.shape[1], chains.losses
        sweeps, reads = PLANS[run.effort]
        total = self.n_sweeps * n if self.n_sweeps else min(sweeps * n, reads // chains.width)
        shape = chains.steps_at_once, self.n_chains
        calls = int(np.ceil(total / shape[0]))

        def advance(thresholds: np.ndarray) -> np.ndarray:
            run.pulse()
            items, draw = rng.integers(n, size=shape[0]), run.objective.sample(rng)
            in_use = min(room, int(chains.labels.max()) + 1)
            others = np.where(rng.random(shape) < 0.5, -1, rng.integers(in_use, size=shape))
            return chains.advance(
                items, _partners(draw, items, rng.random(shape)), others, thresholds
            )

        # The unit of temperature comes from a round in which no move is accepted.
        rises = advance(np.full(shape, -np.inf))
        rises = abs(rises[np.isfinite(rises) & (abs(rises) > 1e-14)])
        first = self.start_temperature * (np.median(rises) if len(rises) else 1 / n)
        for call in range(calls):
            elapsed = (call + np.arange(shape[0])[:, None] / shape[0]) / calls
            temperature = first * (self.end_temperature / self.start_temperature) ** elapsed
            advance(temperature * rng.exponential(size=shape))  # above d with chance exp(-d / T)
            better = chains.losses < least
            best[better], least[better] = chains.labels[better], chains.losses[better]
            run.done = 0.9 * (call + 1) / calls


def _partners(draw: np.ndarray, items: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each item, random members of its cluster in `draw`: one for each column of `uniform`."""
    sizes, own = np.bincount(draw + 1), draw[items, None] + 1
    places = (sizes.cumsum() - sizes)[own] + (uniform * sizes[own]).astype(int)
    return np.argsort(draw, kind="stable")[places]
