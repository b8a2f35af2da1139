"""`modes`: a few clusterings with weights that stand for the draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._losses import Loss
from jaxclust._runtime.checks import counted, one_of, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar
from jaxclust._uncertainty.differences import in_words
from jaxclust._uncertainty.items.membership import vi_by_item
from jaxclust._uncertainty.modes.search import EFFORTS, Centres, Lloyd, grow
from jaxclust._uncertainty.modes.separation import count_distinct
from jaxclust._uncertainty.subject import as_distance, items_named, own_draws, quick_estimate
from jaxclust._uncertainty.table import Printed, Table

MOST_CHOSEN = 10
"""The most modes that are tried when their number is not given."""

STEEP = 0.1
"""While the distance falls by this share, more are tried: two modes may still share a centre."""

FEW_SWITCHES = 10
"""Chains that pass between the modes less often say little of their weights."""


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Printed):
    """The result of `modes`.

    Attributes:
        labels: (n_modes, n) clusterings, the heaviest first. In each, cluster 0 is the largest.
        weights: (n_modes,) the share of the draws nearest to each, falling.
        n_modes: Their number.
        distance: The mean loss from a draw to its nearest mode.
        loss: The loss's name.
        n_distinct: How many have 5% of the weight and a few draws, if gaps part the draws of each
            two of those. Otherwise 1: some are only two sides of one mode.
        assignment: (M,) each draw's mode.
        meet: (n,) groups of the items that are together in every mode; 0 is the largest.
        modes: A `Table` with a row for each `mode`: `weight`, `n_clusters`, and the mean
            `distance` of its own draws.
        items: A `Table` with a row for each `item`: its group in the `meet`, and `vi`, its share
            of the mean VI from a draw to its mode, as in `vi_contributions`.
        curve: A `Table` of the `distance` for each `n_modes` that was tried. It never rises.
        warnings: A sentence if the chains pass between the modes too seldom to weigh them.
    """

    labels: np.ndarray
    weights: np.ndarray
    distance: float
    loss: str
    n_distinct: int
    assignment: np.ndarray
    meet: np.ndarray
    modes: Table
    items: Table
    curve: Table
    warnings: tuple[str, ...]

    @property
    def n_modes(self) -> int:
        return len(self.labels)

    def _parts(self) -> list[str | Table]:
        mean = f"The mean distance from a draw is {self.distance:.4g} ({self.loss})"
        if self.n_modes == 1:
            tried = "No distinct second mode was found. " * (len(self.curve) > 1)
            return [f"{tried}{mean}.", self.modes]
        head = f"{self.n_modes} distinct modes."
        if 1 < self.n_distinct < self.n_modes:
            head = f"{self.n_distinct} distinct modes, and more for some stray draws."
        elif self.n_distinct == 1:
            head = f"{self.n_modes} clusterings, not all of them distinct modes."
        first, names = self.labels[0], np.arange(self.labels[0].max() + 1)
        changes = (
            f"Against mode 0, mode {mode} {in_words(first, self.labels[mode], names)}."
            for mode in range(1, self.n_modes)
        )
        return [
            f"{head} {mean}, against {self.curve.distance[0]:.4g} for one.",
            *(f"Warning: {text}" for text in self.warnings),
            self.modes,
            "\n".join(changes),
        ]


def modes(
    draws: Any,
    n_modes: int | None = None,
    loss: str | Loss = "vi",
    *,
    effort: str = "default",
    seed: int = 0,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> Modes:
    """Find a few clusterings that together describe the draws.

    They make the mean loss from a draw to the nearest of them least.

    Each draw goes to its nearest clustering, and each clustering becomes the estimate of its own
    draws, until the mean stops falling. Under the VI this is WASABI (Balocchi and Wade, 2025). The
    search is local, so a lower distance may exist.

    Args:
        draws: (M, n) labels, several chains or a `Draws`, with any weights and absent items.
        n_modes: How many, up to M. By default as many as are distinct, or one. Fewer are given,
            with a warning, if they match every draw already.
        loss: "vi", "binder", "pear" (1 - ARI) or any other that is a mean over draws.
        effort: "quick", "default" or "thorough": 3, 6 or 60 seeds for each new mode.
        seed: The same seed and options give the same modes.
        memory_limit: Bytes of working memory; by default half of the machine's.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> found = modes(10 * (3 * [[0, 0, 0, 0, 1, 1]] + [[0, 0, 1, 1, 2, 2]]))
    >>> found.labels.tolist(), found.weights.round(2).tolist(), found.distance
    ([[0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2]], [0.75, 0.25], 0.0)
    """
    n_modes = None if n_modes is None else whole_number(n_modes, "n_modes", 1)
    chosen, effort = as_distance(loss), one_of(effort, "effort", EFFORTS)
    search = Lloyd(own_draws(draws), chosen, whole_number(seed, "seed", 0), memory_limit)
    if n_modes is not None and n_modes > (m := search.draws.n_draws):
        few = f" is {n_modes:,}, but each mode needs a draw, and there are only {m:,}."
        raise InputError("too_many_modes", Option("n_modes"), few)
    found = modes_of(search, n_modes, effort, None, progress)
    if n_modes is not None and found.n_modes < n_modes:
        fewer = f" is {n_modes:,}, but no more than {found.n_modes:,} lower the distance."
        warn(InputWarning("fewer_modes", Option("n_modes"), fewer))
    return found


def modes_of(
    search: Lloyd, n_modes: int | None, effort: str, init: np.ndarray | None, progress: bool | None
) -> Modes:
    """`modes`, for checked arguments. The search for the first mode starts from `init`."""
    draws, m = search.draws, search.draws.n_draws
    most = n_modes or min(MOST_CHOSEN, (m + 1) // 2)
    what = f"Holding {counted(most, 'mode')} of {draws.n_items:,} items"
    require(most * (16 * draws.n_items + 32 * m), search.memory_limit, what)
    first_effort = effort if search.is_small else "quick"
    first = quick_estimate(
        draws, search.loss, search.seed, search.memory_limit, effort=first_effort, init=init
    )
    curve, best_count = list[float](), 0
    with progress_bar(progress, total=n_modes, desc="Searching", unit=" modes") as bar:
        for centres in grow(search, EFFORTS[effort], first):
            curve.append(search.distance(centres))
            bar.update()
            count = 0 if n_modes else count_distinct(centres, draws)
            if n_modes or count > best_count:
                best, best_count = centres, count
            is_level = len(curve) > 1 and curve[-1] > (1 - STEEP) * curve[-2]
            beyond = len(curve) - len(best.labels)
            if len(curve) == most or (is_level and beyond >= EFFORTS[effort].patience):
                break
    size = len(best.labels)
    if len((finished := search.finished(best, EFFORTS[effort])).labels) == size:
        best = finished
        curve[size - 1 :] = np.minimum(curve[size - 1 :], search.distance(best)).tolist()
    return _result(search, best, curve, count_distinct(best, draws))


def _result(search: Lloyd, centres: Centres, curve: list[float], n_distinct: int) -> Modes:
    draws, size = search.draws, len(centres.labels)
    weights = np.bincount(centres.nearest, draws.weights, size)
    order = np.argsort(-weights.round(12), kind="stable")
    assignment, weights = np.argsort(order)[centres.nearest], weights[order]
    labels, away = centres.labels[order], centres.away.min(axis=0)
    meet, vi = np.zeros(draws.n_items, np.int64), np.zeros(draws.n_items)
    for mode, own in enumerate(labels):
        meet = np.unique(meet * (int(own.max()) + 1) + own, return_inverse=True)[1]
        vi += weights[mode] * vi_by_item(own, draws.select(assignment == mode))
    meet, items = by_size(meet), items_named(draws.item_names, draws.n_items)
    by_mode = {
        "mode": np.arange(size),
        "weight": weights,
        "n_clusters": labels.max(axis=1) + 1,
        "distance": np.bincount(assignment, draws.weights * away) / weights,
    }
    return Modes(
        labels,
        weights,
        search.distance(centres),
        search.loss.name,
        n_distinct,
        assignment,
        meet,
        Table(by_mode),
        Table({"item": items, "meet": meet, "vi": vi}),
        Table({"n_modes": np.arange(len(curve)) + 1, "distance": curve}),
        _doubts(assignment, draws) if n_distinct > 1 else (),
    )


def _doubts(assignment: np.ndarray, draws: Draws) -> tuple[str, ...]:
    switches = int(((np.diff(assignment) != 0) & (np.diff(draws.chain) == 0)).sum())
    if draws.independent or switches >= FEW_SWITCHES:
        return ()
    how = f"only {counted(switches, 'change')}" if switches else "no change"
    return (
        f"With {how} of mode within a chain, the modes' weights are just shares of the draws, "
        "and may be far from their probabilities.",
    )
