"""`Runner`: make runs on subsamples of some points, a batch at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxclust._cluster import joining
from jaxclust._cluster.mixtures import BLOCK, Fit, fit_runs
from jaxclust._cluster.points import Model, Points, product, statistics
from jaxclust._cluster.workers import Workers
from jaxclust._runtime.blocks import spans

BATCH = 4
"""The runs of one compiled call. Few enough that Ctrl-C is soon heard, and the cores are shared."""

SHARE, MOST_ROWS = 0.8, 4096
"""The largest subsample: a share of the rows, and a limit that grows only with the slots."""

SLOTS = 48
"""The most components of a run, unless the runs fill them."""

LABELLED = 1024
"""The rows that one call of `_best` labels."""


@dataclass(frozen=True)
class Runs:
    """R fitted mixtures, on the host, each from `size` rows."""

    fit: Fit
    size: int
    rounding: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """(R, T) the rows in each component."""
        return self.fit.totals[..., 0]

    @cached_property
    def passes(self) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            joining.passes(Fit(*(part[runs] for part in self.fit)), self.rounding)
            for runs in spans(len(self.counts), BATCH)
        ]
        peaks, lowest = map(np.concatenate, zip(*parts, strict=True))
        return peaks, lowest


class Runner:
    """Makes runs for one table, all with the same compiled shapes.

    Attributes:
        points: A sample of the table's rows, in random order.
        largest: The largest subsample.
        slots: T, the most components of a run.
    """

    def __init__(
        self,
        points: Points,
        model: Model,
        slots: int,
        rng: np.random.Generator,
        workers: Workers,
        bar: Any,
    ) -> None:
        self.points, self.model, self.rng = points, model, rng
        self._workers, self._bar = workers, bar
        self.largest = min(round(SHARE * points.size), MOST_ROWS * max(slots // SLOTS, 1))
        self._room = max(8 * BLOCK, 1 << (self.largest - 1).bit_length())
        self.slots = slots
        self._width = jax.eval_shape(statistics, points.take(slice(1)), model).shape[1]

    def run(self, size: int, n_runs: int, least: int = 1, points: Points | None = None) -> Runs:
        """At least `n_runs` runs on subsamples of `size` of the `points`, by default all."""
        source = self.points if points is None else points
        size = min(size, source.size)
        # Few rows cannot support many cells, and each cell more must be merged away.
        n_cells = max(min(size // 4, self.slots * np.sqrt(size / self.largest) + 16), 1.5 * least)

        def batch(rng: np.random.Generator) -> Fit:
            rows = np.zeros((BATCH, self._room), int)
            rows[:, :size] = [rng.choice(source.size, size, replace=False) for _ in range(BATCH)]
            uniforms = rng.random((BATCH, self.slots), np.float32)
            uniforms[:, max(int(n_cells), 2) :] = -1
            fit = jax.device_get(fit_runs(source.take(rows), size, uniforms, self.model, least))
            self._bar.update(BATCH)
            return fit

        n_bytes = 16 * BATCH * self._room * self._width
        fits = self._workers.map(batch, self.rng.spawn(-(-n_runs // BATCH)), n_bytes, "A few runs")
        return Runs(Fit(*map(np.concatenate, zip(*fits, strict=True))), size, self.model.rounding)

    def best(self, coefficients: np.ndarray, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """(R, n) each point's best component in each run, and its log density there."""

        def block(rows: slice) -> tuple[np.ndarray, ...]:
            part = points.take(rows).padded(LABELLED)
            batches = coefficients.reshape(-1, BATCH, *coefficients.shape[1:])
            found = jax.device_get([_best(part, batch, self.model) for batch in batches])
            return tuple(
                np.concatenate(each)[:, : rows.stop - rows.start]
                for each in zip(*found, strict=True)
            )

        n_bytes = 8 * LABELLED * (self._width + BATCH * self.slots)
        blocks = self._workers.map(block, spans(points.size, LABELLED), n_bytes, "Labelling")
        best, heights = (np.concatenate(each, axis=1) for each in zip(*blocks, strict=True))
        return best, heights


@jax.jit
def _best(points: Points, coefficients: Array, model: Model) -> tuple[Array, Array]:
    logs = product(coefficients, statistics(points, model).T)
    return logs.argmax(axis=1), logs.max(axis=1)
