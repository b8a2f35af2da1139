"""The credible ball of Wade and Ghahramani (2018), calibrated on draws held out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_stack, by_size
from jaxclust._losses import Loss
from jaxclust._runtime.checks import as_level, counted, true_or_false
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.regions.held_out import HeldOutScores, can_vouch
from jaxclust._uncertainty.regions.optimism import optimism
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
        radius: The distance from the centre within which a new draw lies with the chance `level`.
            It is infinite if the draws are too few to say: fewer than 19, for 95%.
        level: The share asked for.
        share: The share of the draws that lie in the ball, when each is held out.
        loss: The name of the distance.
        horizontal: The `Bound` that is farthest from the centre.
        upper: The farthest of the draws in the ball that have the fewest clusters.
        lower: The farthest of those that have the most.
        distances: (M,) each draw's distance from the centre.
        warnings: A sentence if the draws are worth too few independent ones for `level`.
    """

    radius: float
    level: float
    share: float
    loss: str
    horizontal: Bound
    upper: Bound
    lower: Bound
    distances: np.ndarray
    warnings: tuple[str, ...]
    _centre: Draws
    _loss: Loss
    _scores: HeldOutScores

    def contains(self, labels: Any) -> Any:
        """Whether a clustering lies in the ball.

        Args:
            labels: (n,) labels or an `Estimate`; or (C, n) for an array of C answers. Named items
                are matched by name.

        >>> ball = credible_ball([0, 0, 1, 1], 20 * [[0, 0, 1, 1], [0, 0, 1, 2]])
        >>> ball.contains([5, 5, 6, 7]), ball.contains([0, 1, 0, 1])
        (True, False)
        """
        return self._of_each(labels, lambda away: away <= self.radius * (1 + _TIE) + _TIE)

    def p_value(self, labels: Any) -> Any:
        """The share of the held-out draws that lie at least as far from the centre as `labels`.

        `labels` counts as one more draw, so M independent draws give at least 1 / (M + 1), and
        a chain counts by its effective size. A small value speaks against a clustering that was
        chosen beforehand. A large one is no proof of it. `labels` is as for `contains`.

        >>> ball = credible_ball([0, 0, 1, 1], 33 * [[0, 0, 1, 1], [0, 0, 1, 2], [0, 0, 1, 1]])
        >>> round(ball.p_value([0, 0, 1, 2]), 2), round(ball.p_value([0, 1, 0, 1]), 2)
        (0.34, 0.01)
        """
        return self._of_each(labels, lambda away: self._scores.p_value(away * (1 - _TIE) - _TIE))

    def _of_each(self, labels: Any, judge: Callable[[np.ndarray], np.ndarray]) -> Any:
        stack, is_one = as_stack(labels, "labels")
        centre, away = self._centre.block().astype(np.int32), []
        for row in range(len(stack)):
            subject = Subject.of(stack.select([row]), self._centre)
            away.append(distances(centre, Draws(subject.labels[None]), self._loss, None)[0, 0])
        found = judge(np.array(away))
        return found.item() if is_one else found

    @property
    def bounds(self) -> Table:
        """A row for each bound: `bound`, `n_clusters`, `distance` and its first `draw`."""
        bounds = {"horizontal": self.horizontal, "upper": self.upper, "lower": self.lower}
        rows = [(name, b.n_clusters, b.distance, b.positions[0]) for name, b in bounds.items()]
        columns = "bound", "n_clusters", "distance", "draw"
        return Table(dict(zip(columns, zip(*rows, strict=True), strict=True)))

    def _parts(self) -> list[str | Table]:
        head = f"The {100 * self.level:g}% credible ball has radius {self.radius:.4g}"
        warnings = (f"Warning: {text}" for text in self.warnings)
        return [f"{head} ({self.loss}).", *warnings, self.bounds]


def credible_ball(
    labels: Any,
    draws: Any,
    loss: str | Loss = "vi",
    *,
    level: float = 0.95,
    hold_out: bool = True,
    memory_limit: float | None = None,
) -> CredibleBall:
    """The ball around a clustering that holds `level` of the posterior, and its bounds.

    An estimate is nearer to the draws that chose it than to new ones. So it is estimated again
    without each block of the draws, and the radius is set by the distances of the draws held out,
    as in conformal prediction. A draw with absent items is compared on the items that it holds.

    Args:
        labels: The centre: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.
        loss: The distance: "vi", "binder", "pear" (1 - ARI) or any other that is a mean over draws.
        level: The share of the posterior to hold.
        hold_out: False gives the smallest ball that holds `level` of these very draws, as Wade and
            Ghahramani define it. That takes no search, but holds fewer of new draws.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> draws = 57 * [[0, 0, 1, 1]] + [[0, 0, 1, 2], [0, 0, 0, 0], [0, 1, 0, 1]]
    >>> draws = Draws(draws, independent=True)
    >>> credible_ball([0, 0, 1, 1], draws)
    The 95% credible ball has radius 0.5 (vi).
    <BLANKLINE>
         bound  n_clusters  distance  draw
    horizontal           3     0.500    57
         upper           2     0.000     0
         lower           3     0.500    57
    """
    chosen, level, subject = as_distance(loss), as_level(level), Subject.of(labels, draws)
    away = distances(subject.labels[None], subject.draws, chosen, memory_limit)[0]
    if not true_or_false(hold_out, "hold_out"):
        return ball_of(subject, away, None, chosen, level)
    warn_if_stuck(subject.draws, "The ball leaves out any mode that no chain found.")
    return ball_of(subject, away, optimism(labels, subject, chosen, memory_limit), chosen, level)


def ball_of(
    subject: Subject, away: np.ndarray, added: np.ndarray | None, loss: Loss, level: float
) -> CredibleBall:
    """The ball for the draws' distances `away`, and what was `added` by holding them out."""
    draws, counts, warnings = subject.draws, subject.draws.n_labels, list[str]()
    scores = HeldOutScores.of(away if added is None else np.maximum(away + added, 0), draws)
    radius = quantile(away, draws.weights, level) if added is None else scores.bound(level)
    if added is not None and not can_vouch(draws, level):
        radius = np.inf
        warnings.append(
            f"No ball can be vouched for by {counted(len(draws), 'draw')} at this level."
        )
    elif added is not None and not scores.reaches(level):
        warnings.append(
            f"The draws are worth about {scores.worth:.0f} independent ones, too few for this "
            "level. The ball holds them all, but may hold less of the posterior. Run longer."
        )
    radius = max(radius, float(away.min()))
    inside = away <= radius + _TIE * abs(radius)

    def farthest(among: np.ndarray) -> Bound:
        most = away[among].max()
        tied = np.flatnonzero(among & (away >= most - _TIE * abs(most)))
        labels = draws.block(tied[:1])[0].astype(np.int32)
        labels[labels >= 0] = by_size(labels[labels >= 0])
        return Bound(labels, int(counts[tied[0]]), float(away[tied[0]]), tied)

    fewest, most = (inside & (counts == end(counts[inside])) for end in (np.min, np.max))
    share = draws.weights[scores.values <= radius + _TIE * abs(radius)].sum() / draws.weights.sum()
    horizontal, upper, lower = map(farthest, (inside, fewest, most))
    return CredibleBall(
        radius=radius,
        level=level,
        share=float(share),
        loss=loss.name,
        horizontal=horizontal,
        upper=upper,
        lower=lower,
        distances=away,
        warnings=tuple(warnings),
        _centre=Draws(subject.labels[None], item_names=subject.item_names),
        _loss=loss,
        _scores=scores,
    )
