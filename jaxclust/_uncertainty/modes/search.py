"""The search for modes: Lloyd's algorithm, with clusterings as centres and a loss as distance.

Modes are added one at a time. Several seeds for each new one are tried on a sketch of the draws,
and the best go on to all of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._losses import Loss
from jaxclust._uncertainty.modes.moves import LEAST_GAIN, moved
from jaxclust._uncertainty.modes.sketch import Sketch, restricted
from jaxclust._uncertainty.subject import completed, distances, quick_estimate

SKETCH_DRAWS, SKETCH_ITEMS = 1000, 1000

SMALL, TOLERANCE = 2**21, 1e-3
"""Beyond so many labels, a round that lowers the distance by less than this share is the last.
Where there is no gap, draws would trickle across the boundary for dozens of rounds."""

SEED_SHARES = (0.3, 0.1, 0.5, 0.2, 0.05)
"""The shares of the draws that the seeds of a new mode are given to start with, in turn."""


class Effort(NamedTuple):
    seeds: int  # tried for each new mode
    finalists: int  # the best of those, which are refined to the end on the sketch
    polishes: bool  # whether single items are moved too
    swaps: int  # times that a mode is then taken out, and another seeded
    patience: int  # numbers of modes tried beyond the one that is chosen


EFFORTS = {
    "quick": Effort(3, 1, False, 0, 1),
    "default": Effort(6, 3, True, 0, 2),
    "thorough": Effort(12, 6, True, 4, 3),
}


class Centres(NamedTuple):
    """Some clusterings, with their distances to the draws."""

    labels: np.ndarray  # (modes, n)
    away: np.ndarray  # (modes, M)

    @property
    def nearest(self) -> np.ndarray:
        """(M,) each draw's mode: the first of equals."""
        return (self.away <= self.away.min(axis=0) + LEAST_GAIN).argmax(axis=0)

    def take(self, modes: np.ndarray) -> "Centres":
        return Centres(self.labels[modes], self.away[modes])


@dataclass(frozen=True)
class Lloyd:
    """The steps of the search, on one set of draws."""

    draws: Draws
    loss: Loss
    seed: int
    memory_limit: float | None

    @property
    def is_small(self) -> bool:
        return self.draws.n_draws * self.draws.n_items <= SMALL

    def centres(self, labels: np.ndarray) -> Centres:
        return Centres(labels, distances(labels, self.draws, self.loss, self.memory_limit))

    def distance(self, centres: Centres) -> float:
        return float(self.draws.weights @ centres.away.min(axis=0))

    def estimate(self, rows: np.ndarray, init: np.ndarray | None) -> np.ndarray:
        return quick_estimate(
            self.draws.select(rows), self.loss, self.seed, self.memory_limit, init=init
        )

    def as_centre(self, row: int, centres: Centres) -> np.ndarray:
        """A draw as a clustering. Its absent items go where its mode would have them."""
        draw = self.draws.block([row])[0]
        return by_size(completed(draw, centres.labels[centres.nearest[row]]))

    def plus(self, centres: Centres, labels: np.ndarray) -> Centres:
        return Centres(*map(np.vstack, zip(centres, self.centres(labels[None]), strict=True)))

    def refine(self, centres: Centres) -> Centres:
        """Give each draw to its nearest mode and re-estimate the modes, while the distance falls.

        A search from `init` never ends worse than it began, so no step can raise the distance.
        """
        labels, away = (part.copy() for part in centres)
        fitted_to = np.full(self.draws.n_draws, -1)
        while (changed := (nearest := Centres(labels, away).nearest) != fitted_to).any():
            before = self.distance(Centres(labels, away))
            for mode in np.intersect1d(np.r_[nearest[changed], fitted_to[changed]], nearest):
                better = self.estimate(nearest == mode, labels[mode])
                if not np.array_equal(better, labels[mode]):
                    labels[mode], away[mode] = better, self.centres(better[None]).away[0]
            gain = before - self.distance(Centres(labels, away))
            if gain <= (LEAST_GAIN if self.is_small else TOLERANCE * before):
                break
            fitted_to = nearest
        found = Centres(labels, away)
        return found.take(np.unique(found.nearest))

    def polish(self, centres: Centres, effort: Effort) -> Centres:
        """Move single items of each mode in turn, the newest first, until none gains."""
        labels, away = (part.copy() for part in centres)
        mode, settled = 0, 0
        while effort.polishes and settled < len(labels) > 1:
            mode, settled = (mode - 1) % len(labels), settled + 1
            others = np.delete(away, mode, axis=0).min(axis=0)
            better = moved(labels[mode], others, self.draws, self.loss)
            if not np.array_equal(better, by_size(labels[mode])):
                labels[mode], away[mode], settled = better, self.centres(better[None]).away[0], 1
        return Centres(labels, away)

    def seeded(self, centres: Centres, share: float, rng: np.random.Generator) -> Centres:
        """`centres` and one more: the estimate of the `share` of the draws that lean to a far draw.

        A draw alone is a poor seed: its own noise puts it far from every other, so it keeps only
        itself.
        """
        weights, away = self.draws.weights, centres.away.min(axis=0)
        chances = weights * (away - away.min() + LEAST_GAIN)
        landmark = self.as_centre(rng.choice(len(away), p=chances / chances.sum()), centres)
        order = np.argsort(self.centres(landmark[None]).away[0] - away, kind="stable")
        rows = order[: 1 + np.searchsorted(np.cumsum(weights[order]), share)]
        return self.plus(centres, self.estimate(np.sort(rows), landmark))

    def best_seeded(self, centres: Centres, effort: Effort, rng: np.random.Generator) -> Centres:
        """The best of several seeds for one more mode."""
        tried = [self.seeded(centres, share, rng) for share in np.resize(SEED_SHARES, effort.seeds)]
        distinct = {self.distance(each): each for each in tried}
        finalists = (distinct[key] for key in sorted(distinct)[: effort.finalists])
        return min(
            (self.refine(self.polish(each, effort)) for each in finalists), key=self.distance
        )


def grow(search: Lloyd, effort: Effort, first: np.ndarray) -> Iterator[Centres]:
    """One mode, then two, and so on, each nearer to the draws. It ends when no mode can gain."""
    rng = np.random.default_rng(search.seed)
    sketch = Sketch.of(search.draws, SKETCH_DRAWS, SKETCH_ITEMS, rng)
    centres, size = search.centres(first[None]), 0
    while True:
        if len(centres.labels) > size:  # a new mode may have taken all the draws of an old one
            size += 1
            yield centres
        goal = search.distance(centres) - LEAST_GAIN
        more = _one_more(search, sketch, centres, effort, rng)
        if search.distance(more) >= goal:  # what is left is too rare for the sketch to show
            farthest = int((search.draws.weights * centres.away.min(axis=0)).argmax())
            more = search.refine(search.plus(centres, search.as_centre(farthest, centres)))
        if search.distance(more) >= goal:
            return
        centres = more


def _one_more(
    search: Lloyd, sketch: Sketch, centres: Centres, effort: Effort, rng: np.random.Generator
) -> Centres:
    trial = replace(search, draws=sketch.draws)
    found = trial.best_seeded(trial.centres(restricted(centres.labels, sketch.items)), effort, rng)
    for swap in range(effort.swaps * (len(found.labels) > 1)):
        kept = np.delete(np.arange(len(found.labels)), swap % len(found.labels))
        found = min(found, trial.best_seeded(found.take(kept), effort, rng), key=trial.distance)
    if sketch.draws is search.draws:
        return found
    if len(sketch.items) == search.draws.n_items:
        return search.refine(search.polish(search.centres(found.labels), effort))
    groups = (sketch.rows[found.nearest == mode] for mode in range(len(found.labels)))
    labels = [search.estimate(rows, centres.labels[centres.nearest[rows[0]]]) for rows in groups]
    return search.refine(search.centres(np.array(labels)))
