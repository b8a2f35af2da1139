"""Label rows by the votes of the runs. A run's cluster votes as its own items are labelled."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._cluster.cells import renumbered
from jaxclust._cluster.components import NEVER
from jaxclust._cluster.points import ComponentKind, Points, flattened, product, statistics
from jaxclust._cluster.runs import MixtureRun
from jaxclust._consensus.nearest import nearest
from jaxclust._data.averages import FEWEST
from jaxclust._runtime import stored

CELLS = 2**20
"""The log densities that one compiled call holds: few enough to stay in a CPU's cache."""


class Poll(NamedTuple):
    """What the runs make of n rows.

    Attributes:
        votes: (n, K) the mean over the runs of each cluster's share.
        typicality: (n,) a score that is low for a row that is unlike the table's.
        draws: (R, n) each run's own cluster, where the runs are at hand.
    """

    votes: np.ndarray
    typicality: np.ndarray
    draws: np.ndarray


def ballots(draws: np.ndarray, labels: np.ndarray, width: int) -> np.ndarray:
    """(R, width, K) for each cluster of each run, the share of its items that has each label."""
    k, n_runs = int(labels.max()) + 1, len(draws)
    cells = (np.arange(n_runs)[:, None] * width + draws) * k + labels
    table = np.bincount(cells.ravel(), minlength=n_runs * width * k).reshape(n_runs, width, k)
    return (table / np.maximum(table.sum(axis=2, keepdims=True), 1)).astype(np.float32)


def tally(draws: np.ndarray, ballot: np.ndarray) -> np.ndarray:
    """(n, K) the votes for items whose (R, n) `draws` are known."""
    return ballot[np.arange(len(draws))[:, None], draws].mean(axis=0)


@dataclass(frozen=True)
class MixtureVoters:
    """Our own runs, as voters.

    Attributes:
        coefficients: (R, T, F) of each component's log density.
        hills: (R, T) the run's cluster that each component belongs to.
        ballot: (R, T, K) each component's votes.
        rounding: That of the leading columns, if it is not the table's own.
        n_later: The columns after those, with any padding.
    """

    coefficients: np.ndarray
    hills: np.ndarray
    ballot: np.ndarray
    rounding: np.ndarray | None = None
    n_later: int = 0

    @classmethod
    def of(cls, runs: list[MixtureRun], kind: ComponentKind, n_statistics: int) -> "MixtureVoters":
        """With no ballot yet. A component of very few rows would reveal them, and is left out."""
        used = [np.flatnonzero(run.counts >= min(FEWEST - 0.5, run.counts.max())) for run in runs]
        slots = -(-max(map(len, used)) // 8) * 8
        n_later = -(-(max(run.coefficients.shape[1] for run in runs) - n_statistics) // 16) * 8
        coefficients = np.zeros((len(runs), slots, n_statistics + 2 * n_later), np.float32)
        coefficients[..., 0] = NEVER
        hills = np.zeros((len(runs), slots), np.int16)
        for r, (run, kept) in enumerate(zip(runs, used, strict=True)):
            coefficients[r, : len(kept), : run.coefficients.shape[1]] = run.coefficients[kept]
            hills[r, : len(kept)] = renumbered(run.hills[kept])
        return cls(
            coefficients, hills, np.zeros((*hills.shape, 1), np.float32), kind.rounding, n_later
        )

    @property
    def block_size(self) -> int:
        return max(64, 1 << (CELLS // self.hills.size).bit_length() - 1)

    def poll(self, points: Points, model: ComponentKind) -> Poll:
        if self.rounding is not None:
            model = model._replace(rounding=self.rounding)
            points = points.with_width(len(self.rounding) + self.n_later)
        size, parts, k = self.block_size, [], self.ballot.shape[2]
        ballot = np.pad(self.ballot, ((0, 0), (0, 0), (0, -k % 16)))  # so that shapes are shared
        for start in range(0, points.size, size):
            block = points.take(slice(start, start + size)).padded(size)
            parts.append(_poll(block, model, self.coefficients, ballot))
        votes, typicality, best = (
            np.concatenate(each, axis=-1)[..., : points.size]
            for each in zip(*jax.device_get(parts), strict=True)
        )
        return Poll(votes[:k].T, typicality, np.take_along_axis(self.hills, best, axis=1))


@stored.jit
def _poll(
    points: Points, model: ComponentKind, coefficients: Array, ballot: Array
) -> tuple[Array, ...]:
    n_runs, slots, width = coefficients.shape
    logs = product(coefficients.reshape(-1, width), statistics(points, model).T)
    logs = logs.reshape(n_runs, slots, -1)
    top = logs.max(axis=1, keepdims=True)
    odds = jnp.exp(logs - top)
    total = odds.sum(axis=1, keepdims=True)
    votes = product(
        ballot.reshape(n_runs * slots, -1).T, (odds / total).reshape(n_runs * slots, -1)
    )
    best = jnp.where(logs == top, np.arange(slots, dtype=np.float32)[:, None], slots - 1).min(
        axis=1
    )
    return votes / n_runs, (top + jnp.log(total)).mean(axis=(0, 1)), best.astype(jnp.int16)


@dataclass(frozen=True)
class Neighbours:
    """For a user's clusterer, which cannot be saved: means of a few rows each, and their votes."""

    rows: np.ndarray
    ballot: np.ndarray

    def poll(self, points: Points, model: ComponentKind) -> Poll:
        rows = flattened(points, model)
        closest = nearest(rows, self.rows, np.ones(len(self.rows), bool))
        distances = np.linalg.norm(rows - self.rows[closest], axis=1)
        return Poll(self.ballot[closest], -distances, np.zeros((0, len(rows)), np.int8))
