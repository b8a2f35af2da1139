"""Where a search starts: from a draw, or for very many items from the answer for a sample."""

from collections.abc import Callable

import numpy as np

from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.checks import held_warnings
from jaxclust._search.driver import SearchRun
from jaxclust._search.local.constrained import project
from jaxclust._search.objective.tables import TableObjective

SAMPLED_ITEMS, MANY_ITEMS = 2**13, 2**17
"""From `MANY_ITEMS` on, a large kick takes too long, so a sample settles the large clusters."""

SAMPLED_DRAWS, VOTERS = 48, 7
"""The other items are placed by so many draws, or by so few if those all agree."""


def cut_down(draw: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """`draw` as a start. Items that it lacks, or that lie beyond `limit`, copy a random other."""
    present = draw >= 0
    draw[present] = by_size(draw[present])
    lost = ~present | (draw >= limit)
    draw[lost] = rng.choice(draw[~lost], np.count_nonzero(lost))
    return draw


def _pairs(labels: np.ndarray) -> int:
    """The ordered pairs of items that share a cluster, with each item and itself."""
    return int((np.bincount(labels + 1)[1:] ** 2).sum())


def first_start(run: SearchRun, rng: np.random.Generator) -> np.ndarray:
    """A start from the finest of a few draws, since merges are easier to find than splits.

    It is never from a stray draw with far more clusters than most, such as a chain's first.
    """
    draws = sorted((run.objective.sample(rng) for _ in range(5)), key=np.max)
    usual = [draw for draw in draws if draw.max() <= 1.5 * draws[2].max() + 2]
    labels = cut_down(min(usual, key=_pairs), run.max_clusters, rng)
    return project(labels, run.constraints, run.max_clusters, rng)


def extremes(run: SearchRun) -> np.ndarray:
    """One cluster and all singletons, if allowed. A loss such as PEAR can jump there."""
    n = run.source.n_items
    both = np.zeros((1 + (run.max_clusters == n), n), np.int32)
    both[1:] = np.arange(n * len(both[1:])).reshape(-1, n)
    return both[[run.constraints.allow(labels) for labels in both]]


def sample_of_items(run: SearchRun, rng: np.random.Generator) -> tuple[np.ndarray, Draws] | None:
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


def extend(
    run: SearchRun, rng: np.random.Generator, items: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """A start from the `known` labels of some `items`.

    A descent on the devices places the others. Without one, a vote or naive Bayes does.
    """
    assert isinstance(run.objective, TableObjective)
    draws, labels = run.objective.draws, np.full(run.source.n_items, -1, np.int32)
    labels[items] = known
    if (placed := run.objective.descended(labels, run.pulse)) is None:
        few = draws.select(np.unique([draws._pick(rng) for _ in range(SAMPLED_DRAWS)]))
        placed = _place(Passes(few, run.devices, run.objective.spare_bytes), labels, run.pulse)
    return project(placed, run.constraints, run.max_clusters, rng)


def _place(passes: Passes, labels: np.ndarray, pulse: Callable[[], None]) -> np.ndarray:
    """Give each item whose label is -1 the cluster of the others that it is most like."""
    items, rows, k = np.flatnonzero(labels >= 0), passes.rows, int(labels.max()) + 1
    known, codes = labels[items], np.empty((len(items), len(rows.heights)), rows.dtype)
    passes.gather(items, codes)
    cells = ((codes + rows.first[:-1]) * k + known[:, None]).ravel()
    counts = np.bincount(cells, minlength=len(rows) * k).reshape(-1, k)

    # Most items need no more than a vote, in which a label stands for its commonest cluster.
    homes = counts.argmax(axis=1).astype(np.min_scalar_type(-k))
    voters = np.linspace(0, len(rows.heights) - 1, VOTERS).astype(int)
    votes = (homes[rows.first[m] :].take(passes.draw(m)) for m in voters)
    placed, is_sure = next(votes), np.ones(len(labels), bool)
    for vote in votes:
        is_sure &= vote == placed
    is_wrong = is_sure[items] & (placed[items] != known)
    is_risky = 100 * np.bincount(placed[items], is_wrong, k) > np.bincount(known)
    unsure, placed = np.flatnonzero(~is_sure | is_risky.take(placed)), placed.astype(np.int32)

    shares = counts.sum(axis=1, keepdims=True) / len(items)
    table = (2**10 * np.log((counts + shares + 1e-3) / (np.bincount(known) + 1))).astype(np.int32)
    table[rows.label < 0] = 0

    def keep(part: slice, sums: np.ndarray) -> None:
        placed[unsure[part]] = sums.argmax(axis=1)

    passes.price(unsure, table, keep, pulse=pulse)
    placed[items] = known
    return placed
