"""Where a search starts: from a draw, or for very many items from the answer for a sample."""

import numpy as np

from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.tables.groups import distinct
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.checks import held_warnings
from jaxclust._search.driver import Run
from jaxclust._search.local.constrained import project
from jaxclust._search.objective.tables import TableObjective

SAMPLED_ITEMS, MANY_ITEMS = 2**13, 2**17
"""From `MANY_ITEMS` on, a large kick takes too long, so a sample settles the large clusters."""

SAMPLED_DRAWS = 48
"""The other items are placed by so many draws."""


def cut_down(draw: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """`draw` as a start. Items that it lacks, or that lie beyond `limit`, copy a random other."""
    present = draw >= 0
    draw[present] = by_size(draw[present])
    lost = ~present | (draw >= limit)
    draw[lost] = rng.choice(draw[~lost], np.count_nonzero(lost))
    return draw


def _allowed(run: Run, rng: np.random.Generator, draw: np.ndarray) -> np.ndarray:
    return project(cut_down(draw, run.max_clusters, rng), run.constraints, run.max_clusters, rng)


def _pairs(labels: np.ndarray) -> int:
    """The ordered pairs of items that share a cluster, with each item and itself."""
    return int((np.bincount(labels + 1)[1:] ** 2).sum())


def first_start(run: Run, rng: np.random.Generator, fine: bool = False) -> np.ndarray:
    """A start from a middling draw, or a `fine` one: merges are easier to find than splits.

    It is never from a stray draw with far more clusters than most, such as a chain's first.
    """
    draws = sorted((run.objective.sample(rng) for _ in range(7 if fine else 3)), key=np.max)
    middle = draws[len(draws) // 2]
    usual = [draw for draw in draws if draw.max() <= 1.5 * middle.max() + 2] if fine else [middle]
    return _allowed(run, rng, min(usual, key=_pairs))


def overlap_start(run: Run, rng: np.random.Generator, usual: int) -> np.ndarray:
    """A start whose clusters are the overlaps of two draws, and not far more than is `usual`.

    Where the draws have modes, the optimum can be finer than any of them. If the limit leaves no
    room for that, as after a sampler with a fixed number of clusters, the start is one draw.
    """
    if isinstance(run.source, Draws) and run.source.n_labels.min() >= run.max_clusters:
        return first_start(run, rng)
    one, other = (run.objective.sample(rng).astype(np.int64) + 1 for _ in range(2))
    labels = distinct(one * (other.max() + 1) + other)[1].astype(np.int32)
    return _allowed(run, rng, cut_down(labels, 2 * usual + 2, rng))


def extremes(run: Run) -> np.ndarray:
    """One cluster and all singletons, if allowed. A loss such as PEAR can jump there."""
    n = run.source.n_items
    both = np.zeros((1 + (run.max_clusters == n), n), np.int32)
    both[1:] = np.arange(n * len(both[1:])).reshape(-1, n)
    return both[[run.constraints.allow(labels) for labels in both]]


def sample_of_items(run: Run, rng: np.random.Generator) -> tuple[np.ndarray, Draws] | None:
    """Some of very many items in few clusters, and their draws. None for any other problem."""
    objective, n = run.objective, run.source.n_items
    if not isinstance(objective, TableObjective) or n < MANY_ITEMS:
        return None
    draws, rows = objective.draws, objective.passes.rows
    if 50 * draws.n_labels.mean() > SAMPLED_ITEMS or draws.n_present.min() < n / 100:
        return None
    items = np.sort(rng.choice(n, SAMPLED_ITEMS, replace=False))
    codes = np.empty((len(items), draws.n_draws), rows.dtype)
    objective.passes.gather(items, codes)
    missing = 0 if draws.has_missing else None
    try:
        with held_warnings():
            return items, Draws(codes.T.copy(), weights=draws.weights, missing=missing)
    except ValueError:  # an item that no draw holds with another of the sample
        return None


def extend(run: Run, rng: np.random.Generator, items: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A start from the `known` labels of some `items`. The others are placed by naive Bayes."""
    assert isinstance(run.objective, TableObjective)
    draws, n, k = run.objective.draws, run.source.n_items, int(known.max()) + 1
    few = draws.select(np.unique([draws._pick(rng) for _ in range(SAMPLED_DRAWS)]))
    passes = Passes(few, run.devices, run.objective.spare_bytes)
    codes = np.empty((len(items), len(few)), passes.rows.dtype)
    passes.gather(items, codes)
    cells = ((codes + passes.rows.first[:-1]) * k + known[:, None]).ravel()
    counts = np.bincount(cells, minlength=len(passes.rows) * k).reshape(-1, k)
    shares = counts.sum(axis=1, keepdims=True) / len(items)
    table = (2**10 * np.log((counts + shares + 1e-3) / (np.bincount(known) + 1))).astype(np.int32)
    table[passes.rows.label < 0] = 0
    labels = np.empty(n, np.int32)

    def keep(part: slice, sums: np.ndarray) -> None:
        labels[part] = sums.argmax(axis=1)

    passes.price(np.arange(n), table, keep, pulse=run.pulse)
    labels[items] = known
    return project(labels, run.constraints, run.max_clusters, rng)
