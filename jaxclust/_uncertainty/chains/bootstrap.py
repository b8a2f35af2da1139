"""`bootstrap`: whether more draws would change the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.checks import counted, percent, warn, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.progress import progress_bar
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains import mixing
from jaxclust._uncertainty.chains.halves import AGREE
from jaxclust._uncertainty.chains.stuck import stuck_apart, stuck_warning
from jaxclust._uncertainty.chains.traces import distance_for
from jaxclust._uncertainty.differences import aligned
from jaxclust._uncertainty.resampling import resampled, with_chains_resampled
from jaxclust._uncertainty.subject import Subject, distances, limits_of, quick_estimate
from jaxclust._uncertainty.table import Printed, Table

FEWEST_BLOCKS = 4
"""Of a chain. With longer blocks, every resample would be much like the chain itself."""


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printed):
    """The result of `bootstrap`.

    Attributes:
        n_clusters: The fewest and the most clusters of any resample's estimate.
        ari: Their mean adjusted Rand index with the clustering.
        resamples: A `Table` with a row for each: its estimate's `n_clusters`, `ari`, and the number
            of items that it has `moved` from their cluster, under the best one-to-one matching.
        items: A `Table` with a row for each `item`: its `cluster`, and the share of the resamples
            in which it `moved`.
        block_length: The successive draws that were resampled together.
        warnings: Sentences if chains are stuck apart, or `ari` is below 0.8.
    """

    resamples: Table
    items: Table
    block_length: int
    _stuck: tuple[int, int] | None

    @property
    def n_clusters(self) -> tuple[int, int]:
        return int(self.resamples.n_clusters.min()), int(self.resamples.n_clusters.max())

    @property
    def ari(self) -> float:
        return float(self.resamples.ari.mean())

    @property
    def warnings(self) -> tuple[str, ...]:
        if self._stuck:
            return (stuck_warning(self._stuck, "More chains may change the answer."),)
        is_settled = self.ari >= AGREE
        return () if is_settled else (f"More draws may change the answer. {self._verdict()}",)

    def _verdict(self) -> str:
        (low, high), moved = self.n_clusters, self.items.moved
        head = f"Estimates from {counted(len(self.resamples), 'resample')} of the draws"
        if not moved.any():
            return f"{head} all give the same clustering."
        return (
            f"{head} have {f'{low:,} to ' * (low < high)}{counted(high, 'cluster')}, and a mean "
            f"adjusted Rand index of {self.ari:.3f} with this one; {percent((moved > 0).mean())} "
            "of the items move in some."
        )

    def _parts(self) -> list[str | Table]:
        head = f"Warning: {self.warnings[0]}" if self.warnings else self._verdict()
        moving = self.items[np.argsort(-self.items.moved, kind="stable")[:5]]
        moving = moving[moving.moved > 0]
        return [head, "The items that move most:", moving] if len(moving) else [head]


def bootstrap(
    labels: Any,
    draws: Any,
    loss: str | Loss | None = None,
    *,
    n_resamples: int = 20,
    block_length: int | None = None,
    seed: int = 0,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Estimate again on resampled draws, to see how much of the answer is Monte Carlo noise.

    This is about having too few draws. How unsure the draws themselves are is for `summarize`.
    Each resample is searched at quick effort, from `labels` and afresh, and the better is kept.
    Chains that are stuck apart are resampled whole too, since their modes' shares are chance.

    Args:
        labels: (n,) labels or an `Estimate`, whose limits on the clusters then apply. Labels that
            are no optimum of `loss` differ from the resamples' estimates for that reason too.
        draws: (M, n) labels, several chains or a `Draws`, of two or more draws.
        loss: That of the estimates, as for `compare_chains`.
        n_resamples: How many.
        block_length: By default twice the autocorrelation time of the traces, up to a quarter of
            the shortest chain; 1 for independent runs.
        seed: Of the resamples and their searches.
        memory_limit: Bytes of working memory; by default half of the machine's.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> check = bootstrap([0, 0, 1, 1], 10 * [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 1, 2]])
    >>> check.n_clusters, check.ari
    ((2, 2), 1.0)
    """
    chosen, seed = distance_for(labels, loss), whole_number(seed, "seed", 0)
    count, subject = whole_number(n_resamples, "n_resamples", 1), Subject.of(labels, draws)
    draws, own = subject.draws, subject.labels
    if draws.n_draws < 2:
        raise ValueError("`draws` must hold two or more draws to be resampled, got 1.")
    if block_length is None:
        length = _block_length(draws, distances(own[None], draws, chosen, memory_limit)[0])
    elif (length := whole_number(block_length, "block_length", 1)) > max(_shortest(draws) // 2, 1):
        raise InputError(
            "long_blocks",
            Option("block_length"),
            f" is {length}, over half of a chain of {_shortest(draws):,} draws, so resamples would "
            "hardly differ. Give a smaller one.",
        )
    rng, moves, rows = np.random.default_rng(seed), np.zeros(draws.n_items), []
    limits, stuck = limits_of(labels), stuck_apart(draws)
    if isinstance(labels, Estimate) and "fixed" in labels.options:
        warn("An Estimate does not keep its `fixed` items, so the resamples are free to move them.")
    for _ in progress_bar(progress, iterable=range(count), desc="Resampling"):
        some = resampled(with_chains_resampled(draws, rng) if stuck else draws, length, rng)
        stream = int(rng.integers(2**31))
        both = np.array(
            [
                quick_estimate(some, chosen, stream, memory_limit, init=init, **limits)
                for init in (own, None)
            ]
        )
        warm, fresh = distances(both, some, chosen, memory_limit) @ some.weights
        found = both[int(fresh < warm - 1e-12)]
        moves += (moved := aligned(own, found) != own)
        rows.append((found.max() + 1, adjusted_rand(found, own), moved.sum()))
    items = {"item": subject.items, "cluster": subject.cluster_names[own], "moved": moves / count}
    columns = zip(("n_clusters", "ari", "moved"), zip(*rows, strict=True), strict=True)
    return Bootstrap(Table(dict(columns)), Table(items), length, stuck)


def _shortest(draws: Draws) -> int:
    return int(np.unique(draws.chain, return_counts=True)[1].min())


def _block_length(draws: Draws, away: np.ndarray) -> int:
    longest = _shortest(draws) // FEWEST_BLOCKS
    if draws.independent or longest < 2:
        return 1
    chains = [draws.chain == chain for chain in np.unique(draws.chain)]
    traces = draws.n_labels * 1.0, away.round(12)
    size = min(mixing.effective_size([trace[rows] for rows in chains]) for trace in traces)
    return min(int(np.ceil(2 * draws.n_draws / size)), longest)
