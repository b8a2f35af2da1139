"""`MixtureRunner`: make runs on subsamples of some points, a batch at a time."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxclust._cluster import joining
from jaxclust._cluster.mixtures import FittedRuns, fit_runs
from jaxclust._cluster.points import ComponentKind, Points, product, statistics
from jaxclust._cluster.workers import Workers
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans

BATCH = 4
"""The runs of one compiled call. Few enough that Ctrl-C is soon heard, and the cores are shared."""

SHARE, MOST_ROWS = 0.8, 4096
"""The largest subsample: a share of the rows, and a limit that grows only with the slots."""

SLOTS = 48
"""The most components of a run, unless more clusters are asked for."""

LABELLED = 1024
"""The rows that one call of `_best` labels."""


class MixtureRun(NamedTuple):
    """The T components of one run.

    Attributes:
        counts: (T,) the rows to which each was fitted.
        coefficients: (T, F) whose product with a row's statistics is its weighted log density.
        hills: (T,) the cluster that each belongs to.
    """

    counts: np.ndarray
    coefficients: np.ndarray
    hills: np.ndarray


@dataclass(frozen=True)
class Runs:
    """R fitted mixtures, on the host, each from `size` rows."""

    fit: FittedRuns
    size: int
    rounding: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """(R, T) the rows in each component."""
        return self.fit.totals[..., 0]

    def joined(self, hills: np.ndarray) -> list[MixtureRun]:
        """Each run by itself, with its components on the (R, T) `hills`."""
        return [
            MixtureRun(*parts)
            for parts in zip(self.counts, self.fit.coefficients, hills, strict=True)
        ]

    @cached_property
    def passes(self) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            joining.passes(FittedRuns(*(part[runs] for part in self.fit)), self.rounding)
            for runs in spans(len(self.counts), BATCH)
        ]
        peaks, lowest = map(np.concatenate, zip(*parts, strict=True))
        return peaks, lowest


class MixtureRunner:
    """Makes runs for one table, in compiled shapes that most tables share.

    Attributes:
        points: A sample of the table's rows, in random order.
        model: The kind of component that suits all their columns.
        n_leading: The first columns of numbers, to which the mixtures are fitted.
        kind: The kind of component for those.
        largest: The largest subsample.
        slots: T, the most components of a run.
        n_statistics: F, those of one row.
    """

    def __init__(
        self,
        points: Points,
        model: ComponentKind,
        n_leading: int,
        slots: int,
        rng: np.random.Generator,
        workers: Workers,
        bar: Any,
    ) -> None:
        self.points, self.model, self.rng, self.workers = points, model, rng, workers
        self.n_leading, self.kind, self.slots = n_leading, model.leading(n_leading), slots
        self._bar, self._room = bar, MOST_ROWS * (slots // SLOTS)
        self.largest = min(round(SHARE * points.size), self._room)
        one = self._leading(points.take(slice(1)))
        self.n_statistics = jax.eval_shape(statistics, one, self.kind).shape[1]

    def _leading(self, points: Points) -> Points:
        return points.with_width(self.n_leading).with_width(len(self.kind.rounding))

    def run(self, size: int, n_runs: int, least: int = 1, points: Points | None = None) -> Runs:
        """At least `n_runs` runs on subsamples of `size` of the `points`, by default all."""
        source = self.points if points is None else points
        size = min(size, source.size)
        # Few rows cannot support many cells, and each cell more must be merged away.
        most = self.slots if self.largest > 1024 else self.slots // 2
        n_cells = max(min(size // 4, most, most * np.sqrt(size / self.largest) + 16), 1.5 * least)

        def batch(rng: np.random.Generator) -> FittedRuns:
            rows = np.zeros((BATCH, self._room), int)
            rows[:, :size] = [rng.choice(source.size, size, replace=False) for _ in range(BATCH)]
            uniforms = rng.random((BATCH, self.slots), np.float32)
            uniforms[:, max(int(n_cells), 2) :] = -1
            flat = self._leading(source.take(rows.ravel()))
            samples = Points(*(part.reshape(*rows.shape, part.shape[1]) for part in flat))
            fit = jax.device_get(fit_runs(samples, size, uniforms, self.kind, least))
            self._bar.update(BATCH)
            return fit

        n_bytes = 16 * BATCH * self._room * self.n_statistics
        fits = self.workers.map(batch, self.rng.spawn(-(-n_runs // BATCH)), n_bytes, "A few runs")
        fit = FittedRuns(*map(np.concatenate, zip(*fits, strict=True)))
        return Runs(fit, size, self.kind.rounding)

    def best(self, runs: list[MixtureRun], points: Points) -> np.ndarray:
        """(R, n) each point's best component in each of `runs`, which are whole batches."""
        batches = np.split(np.array([run.coefficients for run in runs]), len(runs) // BATCH)

        def block(rows: slice) -> np.ndarray:
            part = self._leading(points.take(rows)).padded(LABELLED)
            found = jax.device_get([_best(part, batch, self.kind) for batch in batches])
            return np.concatenate(found)[:, : rows.stop - rows.start]

        n_bytes = 8 * LABELLED * (self.n_statistics + BATCH * self.slots)
        return np.hstack(
            self.workers.map(block, spans(points.size, LABELLED), n_bytes, "Labelling")
        )


@stored.jit
def _best(points: Points, coefficients: Array, model: ComponentKind) -> Array:
    return product(coefficients, statistics(points, model).T).argmax(axis=1)


def mean_agreement(labels: np.ndarray) -> float:
    """The mean adjusted Rand index between (R, n) labels, of different batches if there are.

    Items with the label -1 are left out. Two runs of one cluster each count as 0.

    >>> mean_agreement(np.array(4 * [[0, 0, 1, 1, -1]] + 4 * [[1, 1, 0, 0, 0]]))
    1.0
    """

    def pairs(keys: np.ndarray) -> float:
        sizes = np.unique(keys, return_counts=True)[1]
        return float(sizes @ (sizes - 1))

    def index(a: np.ndarray, b: np.ndarray) -> float:
        a, b = a[is_known := (a >= 0) & (b >= 0)], b[is_known]
        own, other = pairs(a), pairs(b)
        chance = own * other / max(len(a) * (len(a) - 1), 1)
        joint = pairs(a * (labels.max() + 1) + b)
        return (joint - chance) / max((own + other) / 2 - chance, 1e-9)

    count = len(labels)
    others = [(a, b) for a, b in combinations(range(count), 2) if a // BATCH < b // BATCH]
    others = others or [*combinations(range(count), 2)]
    some = others[:: len(others) // 24 + 1]
    return float(np.mean([index(labels[a], labels[b]) for a, b in some]))
