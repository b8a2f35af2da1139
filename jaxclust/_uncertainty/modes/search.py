"""The search for modes: Lloyd's algorithm, with clusterings as centres and a loss as distance.

Modes are added one at a time. Several seeds for each new one are tried on a sketch of the draws,
and the best go on to all of them. Only the few modes nearest to a new one move with it, so that
each costs about the same, and all are refined together at the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import cycle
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

MOVING = 4
"""The modes that move when one is added: itself, and those that lose most to it."""

RENEWED = 0.2
"""A mode is estimated afresh too, once this share of its draws has changed. A compromise between
several modes, such as one cluster, can be a local optimum for each of them alone."""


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

    def occupied(self) -> "Centres":
        """Without the modes that no draw is nearest to."""
        return self.take(np.unique(self.nearest))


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

    def estimate(self, rows: np.ndarray, *inits: np.ndarray | None) -> np.ndarray:
        """The best estimate of some of the draws, from each of `inits`. None starts afresh."""
        own, limit = self.draws.select(rows), self.memory_limit
        found = np.array([quick_estimate(own, self.loss, self.seed, limit, init=i) for i in inits])
        if len(found) == 1:
            return found[0]
        means = distances(found, own, self.loss, limit) @ own.weights
        return found[(means <= means.min() + LEAST_GAIN).argmax()]

    def as_centre(self, row: int, centres: Centres) -> np.ndarray:
        """A draw as a clustering. Its absent items go where its mode would have them."""
        draw = self.draws.block([row])[0]
        return by_size(completed(draw, centres.labels[centres.nearest[row]]))

    def plus(self, centres: Centres, labels: np.ndarray) -> Centres:
        return Centres(*map(np.vstack, zip(centres, self.centres(labels[None]), strict=True)))

    def refine(self, centres: Centres, moving: np.ndarray, fitted_to: np.ndarray) -> Centres:
        """Give each draw to its nearest mode and re-estimate the modes, while the distance falls.

        Only the modes `moving` change. `fitted_to` is the mode that each draw last helped to
        estimate. A search from `init` never ends worse than it began, so the distance cannot rise.
        """
        labels, away = (part.copy() for part in centres)
        is_first = True
        while True:
            nearest, before = Centres(labels, away).nearest, self.distance(Centres(labels, away))
            for mode in np.intersect1d(moving, nearest):
                own, was = nearest == mode, fitted_to == mode
                if not is_first and np.array_equal(own, was):
                    continue
                change = self.draws.weights @ (own != was) / (self.draws.weights @ (own | was))
                afresh = [None] * bool(was.any() and change > RENEWED)
                better = self.estimate(own, labels[mode], *afresh)
                if not np.array_equal(better, labels[mode]):
                    labels[mode], away[mode] = better, self.centres(better[None]).away[0]
            gain = before - self.distance(Centres(labels, away))
            if gain <= (LEAST_GAIN if self.is_small else TOLERANCE * before):
                return Centres(labels, away)
            fitted_to, is_first = nearest, False

    def polish(self, centres: Centres, moving: np.ndarray, effort: Effort) -> Centres:
        """Move single items of each mode `moving` in turn, the newest first, until none gains."""
        labels, away = (part.copy() for part in centres)
        turns, settled = cycle(moving[::-1]), 0
        while effort.polishes and len(labels) > 1 and settled < len(moving):
            mode, settled = next(turns), settled + 1
            others = np.delete(away, mode, axis=0).min(axis=0)
            better = moved(labels[mode], others, self.draws, self.loss)
            if not np.array_equal(better, by_size(labels[mode])):
                labels[mode], away[mode], settled = better, self.centres(better[None]).away[0], 1
        return Centres(labels, away)

    def settled(self, more: Centres, before: Centres, effort: Effort) -> Centres:
        """`more`, which is `before` and a new mode, once that and its neighbours have moved."""
        was, size = before.nearest, len(before.labels)
        lost = np.bincount(was, self.draws.weights * (more.nearest == size), size)
        moving = np.append(np.sort(np.argsort(-lost, kind="stable")[: MOVING - 1]), size)
        return self.refine(self.polish(more, moving, effort), moving, was).occupied()

    def finished(self, centres: Centres, effort: Effort) -> Centres:
        """`centres`, once all of them have moved."""
        every = np.arange(len(centres.labels))
        if len(every) <= MOVING:
            return centres
        return self.refine(self.polish(centres, every, effort), every, centres.nearest).occupied()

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
        shares = np.resize(SEED_SHARES, effort.seeds) * min(MOVING / (len(centres.labels) + 1), 1)
        tried = [self.seeded(centres, share, rng) for share in shares]
        distinct = {self.distance(each): each for each in tried}
        finalists = (distinct[key] for key in sorted(distinct)[: effort.finalists])
        return min((self.settled(each, centres, effort) for each in finalists), key=self.distance)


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
            more = search.plus(centres, search.as_centre(farthest, centres))
            more = search.settled(more, centres, effort)
        if search.distance(more) >= goal:
            return
        centres = more


def _one_more(
    search: Lloyd, sketch: Sketch, centres: Centres, effort: Effort, rng: np.random.Generator
) -> Centres:
    trial = replace(search, draws=sketch.draws)
    is_whole = sketch.draws is search.draws
    before = centres if is_whole else trial.centres(restricted(centres.labels, sketch.items))
    found = trial.best_seeded(before, effort, rng)
    for swap in range(effort.swaps * (len(found.labels) > 1)):
        rest = np.delete(np.arange(len(found.labels)), swap % len(found.labels))
        found = min(found, trial.best_seeded(found.take(rest), effort, rng), key=trial.distance)
    if is_whole:
        return found
    has_all_items = len(sketch.items) == search.draws.n_items
    unmoved = {labels.tobytes(): mode for mode, labels in enumerate(before.labels)}
    kept, fresh = list[int](), list[np.ndarray]()
    for mode, labels in enumerate(found.labels):
        rows = sketch.rows[found.nearest == mode]
        if (old := unmoved.get(labels.tobytes())) is not None and len(found.labels) > MOVING:
            kept.append(old)
        elif has_all_items:
            fresh.append(labels)
        else:
            fresh.append(search.estimate(rows, centres.labels[centres.nearest[rows[0]]], None))
    more = reduce(search.plus, fresh, centres.take(np.array(kept, int)))
    moving = np.arange(len(kept), len(more.labels))
    more = search.polish(more, moving, effort) if has_all_items else more
    return search.refine(more, moving, more.nearest).occupied()
