"""The runs: spherical k-means of the genes, each on its own part of the samples, whitened.

A few strong patterns, such as growth rate or tissue, would hide every small module. Whitening gives
each leading component of the samples the same weight.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._cluster.workers import Workers
from jaxclust._genes.design import SampleDesign
from jaxclust._genes.joining import joined
from jaxclust._genes.kernels import GENES_AT_ONCE, each_gene, highest, product, unit
from jaxclust._genes.profiles import GeneProfiles
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.progress import progress_bar
from jaxclust.priors._numerics import add_rows

HELD_OUT, MOST_HELD_OUT = 0.2, 64
"""The share of the samples that a run does not see, and the most of those that check it."""

WHITENED, MOST_WHITENED = 0.85, 100
"""The share of a run's components that it uses, and their most. The last are mostly noise."""

GENES_PER_CLUSTER, MOST_CLUSTERS = 8, 256
"""A run cuts finely, and joins afterwards. The cap keeps its time linear in the genes."""

N_STEPS = 8

_RANK = 256
"""The components of the whole table, from which each run finds its own."""

_ANCHORS = 4096
"""The genes among which each gene's nearest neighbour is sought."""

_GENES_PER_CALL = 2**14
"""Runs are vmapped until they hold so many genes in all, which fills a CPU's cache."""


class RunPlan(NamedTuple):
    """What is random in a run, or in each of several.

    Attributes:
        axes: (m, d) takes a profile to its whitened components in the samples that the run sees.
        held_out: (m, h) takes it to the samples that check the run.
        seeds: (K,) the genes that start the clusters.
    """

    axes: Array | np.ndarray
    held_out: Array | np.ndarray
    seeds: Array | np.ndarray


@dataclass(frozen=True)
class RunPlanner:
    """What the plans of all runs share.

    Attributes:
        loadings: (m - q, r) those of `_loadings`, in the design's free coordinates.
        chances: (n,) each gene's chance of being a seed.
    """

    design: SampleDesign
    loadings: np.ndarray
    chances: np.ndarray
    n_seen: int
    width: int
    n_clusters: int

    def plan(self, rng: np.random.Generator) -> RunPlan:
        n_free = self.design.n_free
        seen, unseen = np.split(rng.permutation(n_free), [self.n_seen])
        axes = np.zeros((n_free, self.width))
        axes[seen] = _whitening(self.loadings[seen], self.width)
        held_out = np.arange(n_free)[:, None] == unseen[:MOST_HELD_OUT]
        return RunPlan(
            self.design.from_free(axes).astype(np.float32),
            self.design.from_free(held_out.astype(float)).astype(np.float32),
            rng.choice(len(self.chances), self.n_clusters, False, self.chances).astype(np.int32),
        )


def make_runs(
    profiles: GeneProfiles,
    design: SampleDesign,
    n_runs: int,
    signed: bool,
    rng: np.random.Generator,
    workers: Workers,
    progress: bool | None,
) -> np.ndarray:
    """(n_runs, n) each run's cluster of each gene."""
    n, m = profiles.values.shape
    n_seen = design.n_free - max(2, round(HELD_OUT * design.n_free))
    width = min(int(WHITENED * (n_seen + 1)), MOST_WHITENED, max(n // 20, 5))
    n_clusters = min(max(n // GENES_PER_CLUSTER, 8), MOST_CLUSTERS)
    # A gene that varies more is measured better, up to a point.
    weights = np.minimum(profiles.spreads / np.median(profiles.spreads), 4)

    values = on_each_device(profiles.values)
    batch_size = min(max(_GENES_PER_CALL // n, 1), 4)
    n_bytes = batch_size * (
        16 * (n + m) * (width + MOST_HELD_OUT) + 4 * GENES_AT_ONCE * (3 * m + _ANCHORS)
    )
    what = f"A run on {n:,} genes"

    def survey(stream: np.random.Generator) -> RunPlanner:
        loadings = design.to_free(_loadings(values(), weights, stream))
        axes = design.from_free(_whitening(loadings, width)).astype(np.float32)
        anchors = stream.permutation(n)[:_ANCHORS].astype(np.int32)
        appeal = np.asarray(_appeal(values(), axes, anchors), float)
        return RunPlanner(design, loadings, appeal / appeal.sum(), n_seen, width, n_clusters)

    def batch(streams: list[np.random.Generator]) -> np.ndarray:
        plans = [planner.plan(stream) for stream in streams]
        plans += plans[:1] * (batch_size - len(plans))  # so that the last batch compiles nothing
        stacked = RunPlan(*map(np.stack, zip(*plans, strict=True)))
        labels = np.asarray(_runs(values(), weights, stacked, design.n_free, signed))
        bar.update(len(streams))
        return labels[: len(streams)]

    with progress_bar(progress, total=n_runs, desc="Runs", unit="run") as bar:
        (planner,) = workers.map(survey, [rng], n_bytes, what)
        batches = [rng.spawn(runs.stop - runs.start) for runs in spans(n_runs, batch_size)]
        return np.concatenate(workers.map(batch, batches, n_bytes, what))


def on_each_device(array: np.ndarray) -> Callable[[], Array]:
    """A function that gives `array` on the device of the job that calls it, copied only once."""
    copy_for, lock = cache(lambda device: jax.device_put(array)), threading.Lock()

    def here() -> Array:
        with lock:
            return copy_for(jax.default_device.value)

    return here


def _loadings(values: Array, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(m, r) B, such that B B' is the weighted covariance of the samples, or its leading part.

    Beyond `_RANK` samples that takes subspace iteration, whose time is linear in them.
    """
    m = values.shape[1]
    basis = np.eye(m) if m <= _RANK else rng.normal(size=(m, _RANK))
    for _ in range(3 * (m > _RANK)):
        basis = np.linalg.qr(_covariance_times(values, weights, basis.astype(np.float32)))[0]
    image = np.asarray(_covariance_times(values, weights, basis.astype(np.float32)), float)
    variances, axes = np.linalg.eigh(basis.T @ image)
    return basis @ axes * np.sqrt(variances.clip(0))


@stored.jit
def _covariance_times(values: Array, weights: Array, basis: Array) -> Array:
    return product(values.T, weights[:, None] * product(values, basis))


def _whitening(loadings: np.ndarray, width: int) -> np.ndarray:
    """The leading axes of B B', each divided by its standard deviation."""
    variances, axes = np.linalg.eigh(loadings.T @ loadings)
    return loadings @ axes[:, -width:] / (variances[-width:] + 1e-5 * variances[-1])


@stored.jit
def _appeal(values: Array, axes: Array, anchors: Array) -> Array:
    """(n,) each gene's weight as a seed. One with a close neighbour may lie in a small module."""
    points = unit(product(values, axes))
    others = points[anchors]

    def closest(gene: Array, point: Array) -> Array:
        return jnp.where(anchors == gene, 0, product(others, point)).max()

    cosines = each_gene(closest, jnp.arange(len(points)), points)
    return -jnp.log1p(-(cosines.clip(0.01, 0.99) ** 2))


@partial(stored.jit, static_argnames=("n_free", "signed"))
def _runs(values: Array, weights: Array, plans: RunPlan, n_free: int, signed: bool) -> Array:
    def run(plan: RunPlan) -> Array:
        labels = k_means(unit(product(values, plan.axes)), weights, plan.seeds)
        held_out = product(values, plan.held_out)
        return joined(labels, len(plan.seeds), values, held_out, n_free, signed).astype(jnp.int16)

    return jax.vmap(run)(plans)


def k_means(points: Array, weights: Array, seeds: Array | np.ndarray) -> Array:
    """(n,) the clusters of unit `points` after `N_STEPS` of Lloyd's steps, by cosine."""
    weighted = points * weights[:, None]

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        labels = each_gene(lambda point: highest(product(state[1], point)), points)
        return labels, unit(add_rows(jnp.zeros_like(state[1]), labels, weighted))

    start = jnp.zeros(len(points), jnp.int32), points[seeds]
    return jax.lax.fori_loop(0, N_STEPS, step, start)[0]
