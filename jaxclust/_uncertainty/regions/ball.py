"""The credible ball of Wade and Ghahramani (2018)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._losses import Loss
from jaxclust._runtime.checks import as_level
from jaxclust._uncertainty.subject import Subject, as_distance, distances, quantile
from jaxclust._uncertainty.table import Printed, Table

_TIE = 1e-12
"""Distances closer than this, for their size, differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Bound:
    """A draw on the edge of a credible ball.

    Attributes:
        labels: (n,) clusters of the first such draw; 0 is the largest, and -1 an absent item.
        n_clusters: Its number of clusters.
        distance: Its distance from the centre.
        positions: Among the draws kept, those of all that tie for this bound.
    """

    labels: np.ndarray
    n_clusters: int
    distance: float
    positions: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class CredibleBall(Printed):
    """The result of `credible_ball`.

    Attributes:
        radius: The least distance from the centre within which `level` of the draws lie.
        level: The share asked for.
        share: The share of the draws in the ball: above `level` where distances tie.
        loss: The name of the distance.
        horizontal: The `Bound` that is farthest from the centre.
        upper: The farthest of the draws in the ball that have the fewest clusters.
        lower: The farthest of those that have the most.
        distances: (M,) each draw's distance from the centre.
    """

    radius: float
    level: float
    share: float
    loss: str
    horizontal: Bound
    upper: Bound
    lower: Bound
    distances: np.ndarray

    @property
    def bounds(self) -> Table:
        """A row for each bound: `bound`, `n_clusters`, `distance` and its first `draw`."""
        bounds = {"horizontal": self.horizontal, "upper": self.upper, "lower": self.lower}
        rows = [(name, b.n_clusters, b.distance, b.positions[0]) for name, b in bounds.items()]
        columns = "bound", "n_clusters", "distance", "draw"
        return Table(dict(zip(columns, zip(*rows, strict=True), strict=True)))

    def _parts(self) -> list[str | Table]:
        head = f"The {100 * self.level:g}% credible ball has radius {self.radius:.4g}"
        return [f"{head} ({self.loss}).", self.bounds]


def credible_ball(
    labels: Any,
    draws: Any,
    loss: str | Loss = "vi",
    *,
    level: float = 0.95,
    memory_limit: float | None = None,
) -> CredibleBall:
    """The smallest ball around a clustering that holds `level` of the draws, and its bounds.

    The radius is the least r such that the draws with loss(labels, draw) <= r have the weight
    `level`. A draw with absent items is compared on the items that it holds. With thousands of
    items, and most of all with short chains, the ball holds fewer than `level` of new draws.

    Args:
        labels: The centre: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.
        loss: The distance: "vi", "binder", "pear" (1 - ARI) or any other that is a mean over draws.
        level: The share of the draws to hold.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> draws = 17 * [[0, 0, 1, 1]] + [[0, 0, 1, 2], [0, 0, 0, 0], [0, 1, 0, 1]]
    >>> credible_ball([0, 0, 1, 1], draws)
    The 95% credible ball has radius 1 (vi).
    <BLANKLINE>
         bound  n_clusters  distance  draw
    horizontal           1     1.000    18
         upper           1     1.000    18
         lower           3     0.500    17
    """
    chosen, level, subject = as_distance(loss), as_level(level), Subject.of(labels, draws)
    away = distances(subject.labels[None], subject.draws, chosen, memory_limit)[0]
    return ball_of(away, subject.draws, chosen.name, level)


def ball_of(away: np.ndarray, draws: Draws, loss: str, level: float) -> CredibleBall:
    """The ball for the draws' distances `away` from its centre."""
    radius, counts = quantile(away, draws.weights, level), draws.n_labels
    inside = away <= radius + _TIE * abs(radius)

    def farthest(among: np.ndarray) -> Bound:
        most = away[among].max()
        tied = np.flatnonzero(among & (away >= most - _TIE * abs(most)))
        labels = draws.block(tied[:1])[0].astype(np.int32)
        labels[labels >= 0] = by_size(labels[labels >= 0])
        return Bound(labels, int(counts[tied[0]]), float(away[tied[0]]), tied)

    fewest, most = (inside & (counts == end(counts[inside])) for end in (np.min, np.max))
    share = float(draws.weights[inside].sum() / draws.weights.sum())
    horizontal, upper, lower = map(farthest, (inside, fewest, most))
    return CredibleBall(radius, level, share, loss, horizontal, upper, lower, away)
