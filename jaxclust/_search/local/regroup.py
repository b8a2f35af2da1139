"""Join the blocks of a clustering anew: a search whose moves are of whole blocks.

Where the draws have modes, the best clustering can be several such moves away from a local optimum,
and unlike any draw. A sample of the items is enough to price them, under the linearised loss.
"""

import numpy as np

from jaxclust._core.tables.groups import Excerpt
from jaxclust._runtime.blocks import spans
from jaxclust._search.local.blocks import LEAST_ITEMS, ItemBlocks, row_counts
from jaxclust._search.local.overlap import Overlap
from jaxclust._search.objective.protocol import KickingState

CLUSTERS, ITEMS = 12, 1536
"""The most of each that take part."""

TELLING_DRAWS = 24
"""The most by which an item is placed in its block."""

PATIENCE = 5
"""A walk ends after so many moves that find nothing better."""

ROUNDING = 1e-6
"""A smaller share of the worth is no gain."""


class BlockTables:
    """Each block's counts in the rows of an `Excerpt`, and last its size.

    Attributes:
        counts: (blocks, rows).
        work: Done so far, as `SearchState.work` counts.
    """

    def __init__(self, blocks: np.ndarray, sample: Excerpt) -> None:
        counts = row_counts(blocks, sample.rows, int(blocks.max()) + 1, len(sample.weights))
        is_used = counts.any(axis=0)
        self.counts = np.column_stack([counts[:, is_used], np.bincount(blocks)])
        self._weights = np.append(sample.weights[is_used], -sample.cost).astype(np.float32)
        self._terms, self.work = sample.terms, 0.0

    def worth(self, counts: np.ndarray) -> np.ndarray:
        """What each of some clusters with these `counts` takes off the linearised loss."""
        self.work += 2e4 + 2.0 * counts.size
        return np.einsum("kr,r->k", self._terms.take(counts), self._weights).astype(float)


def _walk(tables: BlockTables, homes: np.ndarray, limit: int) -> tuple[np.ndarray, float]:
    """Move each block once, the best move first even if it loses, as Kernighan and Lin do.

    Returns the best `homes` on the way, and their worth.
    """
    homes, counts, blocks = homes.copy(), tables.counts, np.arange(len(homes))
    sizes = np.bincount(homes, minlength=len(homes) + 1)
    clusters = np.zeros((len(sizes), counts.shape[1]), counts.dtype)
    for block, home in enumerate(homes):
        clusters[home] += counts[block]
    worths, scores = tables.worth(clusters), np.tile(tables.worth(counts)[:, None], len(sizes))

    def price(k: int) -> None:
        """What each block adds to cluster k, or would by joining it."""
        joined = clusters[k] + counts
        joined[homes == k] = clusters[k] - counts[homes == k]
        scores[:, k] = np.where(homes == k, -1, 1) * (tables.worth(joined) - worths[k])

    for k in np.flatnonzero(sizes).tolist():
        price(k)
    best, most, stalls, is_free = homes.copy(), worths.sum(), 0, np.ones(len(homes), bool)
    while stalls < PATIENCE:
        may_found = (sizes[homes] > 1) & (np.count_nonzero(sizes) < limit)
        is_move = is_free[:, None] & (may_found[:, None] | (sizes > 0))
        is_move[blocks, homes] = False
        if not is_move.any():
            break
        gains = np.where(is_move, scores - scores[blocks, homes, None], -np.inf)
        block, new = divmod(int(gains.argmax()), len(sizes))
        old, homes[block], is_free[block], stalls = homes[block], new, False, stalls + 1
        for k, sign in ((old, -1), (new, 1)):
            worths[k] += sign * scores[block, k]
            clusters[k] += sign * counts[block]
            sizes[k] += sign
            price(k)
        if worths.sum() > most + ROUNDING * abs(worths).sum():
            best, most, stalls = homes.copy(), worths.sum(), 0
    return best, most


def _agglomerate(tables: BlockTables, limit: int) -> np.ndarray:
    """Merge the closest blocks in turn. Returns the best level with at most `limit` clusters."""
    clusters, count = tables.counts.copy(), len(tables.counts)
    homes, worths = np.arange(count), tables.worth(clusters)
    gains = np.full((count, count), -np.inf)

    def price(k: int, others: np.ndarray) -> None:
        joined = tables.worth(clusters[k] + clusters[others])
        gains[k, others] = gains[others, k] = joined - worths[k] - worths[others]

    for k in range(1, count):
        price(k, homes[:k])
    for left in range(count, 1, -1):
        kept, gone = divmod(int(gains.argmax()), count)
        if left <= limit and gains[kept, gone] <= 0:
            break
        clusters[kept] += clusters[gone]
        worths[kept] += worths[gone] + gains[kept, gone]
        homes[homes == gone], gains[gone], gains[:, gone] = kept, -np.inf, -np.inf
        price(kept, np.flatnonzero((homes == np.arange(count)) & (homes != kept)))
    return homes


def _best_homes(tables: BlockTables, homes: np.ndarray, limit: int) -> np.ndarray:
    """Walk from `homes`, and from what merging the blocks gives, while that gains."""
    found = [_walk(tables, homes, limit)]
    if not Overlap(found[0][0], merged := _agglomerate(tables, limit)).is_pair.all():
        found.append(_walk(tables, merged, limit))
    return max(found, key=lambda pair: pair[1])[0]


def regrouped(state: KickingState, limit: int, rng: np.random.Generator) -> np.ndarray | None:
    """The state's labels with the blocks of its large clusters better joined, if they can be."""
    labels, sizes = state.labels.copy(), np.bincount(state.labels)
    large = np.flatnonzero(sizes >= LEAST_ITEMS)
    large = large[np.argsort(-sizes[large] * rng.uniform(0.3, 1, len(large)))[:CLUSTERS]]
    if sizes[large].max(initial=0) < 2 * LEAST_ITEMS:
        return None
    items = np.flatnonzero(np.isin(labels, large))
    sampled = np.sort(rng.choice(items, min(len(items), ITEMS), replace=False))
    chosen, clusters = np.unique(labels[sampled], return_inverse=True)
    sample = state.excerpt(sampled)
    telling = slice(0, sample.n_draws, -(-sample.n_draws // TELLING_DRAWS))
    blocks = ItemBlocks(clusters, sample.rows[telling], sample.is_held, rng)
    state.work += 1e6 + 8.0 * sample.rows.size
    if len(blocks.homes) == len(chosen):
        return None

    others = np.setdiff1d(np.flatnonzero(sizes), chosen)
    tables = BlockTables(blocks.of_sample, sample)
    homes = _best_homes(tables, blocks.homes, limit - len(others))
    state.work += tables.work
    overlap = Overlap(blocks.homes[blocks.of_sample], homes[blocks.of_sample])
    spare = np.setdiff1d(np.arange(len(others) + len(homes)), others)
    targets, sources = overlap.renamed(chosen, spare)[homes], chosen[blocks.homes]
    items = np.flatnonzero(np.isin(labels, sources[targets != sources]))
    for part in (items[span] for span in spans(len(items), 8 * ITEMS)):
        rows = state.excerpt(part).rows[telling]
        labels[part] = targets[blocks.place(np.searchsorted(chosen, labels[part]), rows)]
    return labels if len(items) else None
