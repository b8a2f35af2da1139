"""Cut clusters into blocks of items that stay together in the draws.

Where the draws have modes, each mode joins the same blocks in its own way. A few draws show the
blocks, but blurred by items that stray, so each item then goes to the block that it is most like.
"""

from typing import NamedTuple

import numpy as np

WAYS, MOST_BLOCKS = 8, 32
"""The most blocks of one cluster that items choose among in a round, and the most in all."""

LEAST_ITEMS, LEAST_SHARE = 6, 0.008
"""A block has at least so many, and this share, of the sampled items."""

ROUNDS = 3
"""Of cutting, each by two draws."""


class _Cut(NamedTuple):
    """One round of cutting."""

    scores: np.ndarray  # (blocks, rows, WAYS) what each row says for each part of a block
    parts: np.ndarray  # (blocks, WAYS) the numbers of those parts

    def apply(self, blocks: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The part that each item is nearest to, from its block and its (draws, items) `rows`."""
        places = rows + blocks * self.scores.shape[1]
        sums = self.scores.reshape(-1, WAYS).take(places, axis=0).sum(axis=0, dtype=np.int16)
        return self.parts[blocks, sums.argmax(axis=1)]


def row_counts(groups: np.ndarray, rows: np.ndarray, n_groups: int, n_rows: int) -> np.ndarray:
    """(groups, rows) the items of each group in each row."""
    cells = np.bincount((rows + groups * n_rows).ravel(), minlength=n_groups * n_rows)
    return cells.reshape(n_groups, n_rows)


def _cut(blocks: np.ndarray, rows: np.ndarray, is_held: np.ndarray, by: np.ndarray) -> _Cut | None:
    """Cut `blocks` around the largest cells that they make with the draws `by`. None if none is."""
    count, n_rows = int(blocks.max()) + 1, int(rows.max()) + 1
    keys = (blocks * n_rows + rows[by[0]]) * n_rows + rows[by[1]]
    _, first, cell, sizes = np.unique(keys, True, True, True)
    whole = sizes * is_held[rows[by][:, first]].all(axis=0)  # absent items are no block
    order = np.lexsort((-whole, homes := blocks[first]))
    way = np.empty_like(order)
    way[order] = np.arange(len(order)) - np.searchsorted(homes[order], homes[order])
    more = np.flatnonzero(
        (way > 0) & (way < WAYS) & (whole >= max(LEAST_ITEMS, LEAST_SHARE * len(blocks)))
    )
    more = more[np.argsort(-sizes[more], kind="stable")[: MOST_BLOCKS - count]]
    if not len(more):
        return None
    seeds = np.append(order[way[order] == 0], more)
    part = np.full(len(sizes), len(seeds))
    part[seeds] = np.arange(len(seeds))

    # The nearest mean in squared distance, as in k-means, in whole numbers.
    means = row_counts(part[cell], rows, len(seeds) + 1, n_rows)[:-1] / sizes[seeds, None]
    means *= is_held[:n_rows]
    lengths = (means**2).sum(axis=1, keepdims=True) / len(rows)
    scores = np.full((count, n_rows, WAYS), -256, np.int16)
    scores[homes[seeds], :, way[seeds]] = 256 * (means - lengths / 2)
    parts = np.zeros((count, WAYS), np.intp)
    parts[homes[seeds], way[seeds]] = np.arange(len(seeds))
    return _Cut(scores, parts)


class ItemBlocks:
    """The blocks of some sampled items, and a way to place any other item in one.

    Attributes:
        of_sample: The block of each sampled item.
        homes: The cluster of each block.
    """

    def __init__(
        self, clusters: np.ndarray, rows: np.ndarray, is_held: np.ndarray, rng: np.random.Generator
    ) -> None:
        """`clusters` are numbered without gaps. `rows` and `is_held` are as in `Excerpt`."""
        self.of_sample, self._cuts = clusters, list[tuple[_Cut, np.ndarray]]()
        spread = (np.arange(2 * ROUNDS) + rng.random()) * len(rows) / (2 * ROUNDS)
        for by in spread.astype(int).reshape(2, ROUNDS).T:
            if cut := _cut(self.of_sample, rows, is_held, by):
                parts = cut.apply(self.of_sample, rows)
                numbers = np.cumsum(np.bincount(parts, minlength=cut.parts.max() + 1) > 0) - 1
                self.of_sample = numbers[parts]
                self._cuts.append((cut, numbers))
        self.homes = np.zeros(self.of_sample.max() + 1, np.intp)
        self.homes[self.of_sample] = clusters

    def place(self, clusters: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The blocks of other items of these `clusters`."""
        blocks = clusters
        for cut, numbers in self._cuts:
            blocks = numbers[cut.apply(blocks, np.minimum(rows, cut.scores.shape[1] - 1))]
        return blocks
