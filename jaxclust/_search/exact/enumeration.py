"""Score every partition of a few items. The sums of a loss add up over a partition's clusters."""

import numpy as np

from jaxclust._core.kernels.terms import terms, unit
from jaxclust._draws import Draws
from jaxclust._losses import AnyLoss, builtin
from jaxclust._losses.evaluation import weighted_mean
from jaxclust._runtime.blocks import spans, thread_map
from jaxclust._runtime.memory import require
from jaxclust._search import common
from jaxclust._search.driver import SearchRun
from jaxclust._search.exact.subsets import (
    LANES,
    Partitions,
    SubsetSums,
    partitions,
    weighted_losses,
)
from jaxclust._search.objective.constraints import Constraints
from jaxclust._search.objective.scoring import Source, needs_only_psm
from jaxclust._similarity import as_similarity
from jaxclust._similarity.row_sums import term_per_item


def _from_psm(source: Source, loss: AnyLoss, members: np.ndarray) -> SubsetSums:
    own_sums = np.where(members, members @ as_similarity(source).dense(), 1)
    sizes = members.sum(axis=1, keepdims=True)
    joint = term_per_item(loss.family, own_sums).sum(axis=1, keepdims=True)
    candidate = sizes * term_per_item(loss.family, np.maximum(sizes, 1))
    return SubsetSums.of(joint, candidate, source.n_items, np.ones(1))


def _sums(draws: Draws, rows: slice, loss: AnyLoss, members: np.ndarray) -> np.ndarray:
    """(2, subsets, m) what each subset adds to J and to A in the draws `rows`."""
    n, block = draws.n_items, draws.block(rows)
    f, sizes = terms(loss.family, n), members.sum(axis=1)
    # Each draw's clusters are bit masks too, so a cell of a table is the `&` of two masks.
    clusters = (block[..., None] == np.arange(n)).transpose(0, 2, 1) @ (1 << np.arange(n))
    shared = np.arange(len(members))[:, None, None] & clusters
    counted = f[sizes[shared]].sum(axis=2), f[sizes[shared.sum(axis=2)]]
    return unit(loss.family, n) * np.array(counted)


def _subset_sums(run: SearchRun) -> list[SubsetSums]:
    """For each block of draws; or just for their mean, wherever that settles the loss."""
    draws, loss, n = run.distinct, run.loss, run.source.n_items
    members = np.arange(2**n)[:, None] >> np.arange(n) & 1  # (subsets, n) of each bit mask
    if not isinstance(draws, Draws) or (needs_only_psm(loss) and not draws.has_missing):
        return [_from_psm(draws, loss, members)]
    blocks, weights = spans(len(draws), LANES), draws.weights
    if loss.average == "sums" or (loss.formula is builtin.vi and not draws.has_missing):
        shares = np.array([weights[rows].sum() for rows in blocks])
        means = [
            weighted_mean(_sums(draws, rows, loss, members), weights[rows] / share)
            for rows, share in zip(blocks, shares, strict=True)
        ]
        joint, own = weighted_mean(np.stack(means, axis=-1), shares)[..., None]
        return [SubsetSums.of(joint, own, n, np.ones(1))]
    what, fix = f"Enumerating against {len(draws):,} distinct draws", "Thin the draws."
    require(len(blocks) * 16 * LANES * 2**n + 2**26, run.memory_limit, what, fix)
    lanes = []
    for rows in blocks:
        run.pulse()
        joint, own = _sums(draws, rows, loss, members)
        lanes.append(SubsetSums.of(joint, own, draws.n_present[rows], weights[rows]))
    return lanes


def _allowed(found: Partitions, constraints: Constraints) -> np.ndarray:
    """Whether each partition keeps the constraints."""
    masks, fixed = found.masks, (1 << constraints.fixed)
    is_fine = (masks == 0) | (np.bitwise_count(masks) >= constraints.min_size)
    if len(fixed):  # the fixed items of a cluster are one whole group, or none
        is_fine &= np.isin(masks & fixed.sum(), [0, *np.bincount(constraints.fixed_groups, fixed)])
    return is_fine.all(axis=1) & (found.counts >= (constraints.n_clusters or 0))


def enumerate_all(run: SearchRun) -> None:
    """Offer the best partition within `max_clusters` and the constraints."""
    common.offer(run, common.start(run))
    n, lanes, least = run.source.n_items, _subset_sums(run), np.inf

    def score(job: tuple[SubsetSums, Partitions]) -> np.ndarray:
        run.pulse()
        return weighted_losses(run.loss.formula, dict(run.loss.parameters), *job)

    for share, found in partitions(n, run.max_clusters):
        run.done = share
        losses = np.sum(thread_map(score, [(some, found) for some in lanes]), axis=0)
        losses[~np.isfinite(losses)] = -np.inf  # so that scoring it reports the faulty formula
        losses[~_allowed(found, run.constraints)] = np.inf
        if losses.min() < least:
            least = losses.min()
            common.offer(run, found.labels(int(losses.argmin()), n))
    assert run.best is not None
    run.converged, run.lower_bound = True, run.best.loss
