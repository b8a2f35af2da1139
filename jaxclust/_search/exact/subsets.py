"""Every partition of a few items, as bit masks of its clusters, and the loss of each."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import aligned_zeros, get, native, put, repeat
from jaxclust._runtime.blocks import spans

MOST_ITEMS = 12

LANES = 32
"""The draws whose losses are worked out side by side."""

ROOM = 2**16
"""The most partitions of one call."""


class Partitions(NamedTuple):
    masks: np.ndarray  # (P, MOST_ITEMS) uint16: the items of each cluster, then zeros
    counts: np.ndarray  # (P,) the clusters

    def labels(self, row: int, n: int) -> np.ndarray:
        return (self.masks[row, :, None] >> np.arange(n) & 1).argmax(axis=0).astype(np.int32)


def _extend(found: Partitions, items: range, most: int) -> Partitions:
    """Add each of `items` in every way: to each cluster, or alone if there are under `most`."""
    for item in items:
        choices = np.minimum(found.counts + 1, most)
        masks, counts = (np.repeat(part, choices, axis=0) for part in found)
        rows = np.arange(len(masks))
        cluster = rows - np.repeat(choices.cumsum() - choices, choices)
        masks[rows, cluster] |= 1 << item
        found = Partitions(masks, np.maximum(counts, cluster + 1))
    return found


def partitions(n: int, most: int) -> Iterator[tuple[float, Partitions]]:
    """Every partition into at most `most` clusters, in blocks, with the share of them done."""
    stem = max(n - 2, 0)  # the last two items are added a block at a time, to save memory
    stems = _extend(
        Partitions(np.zeros((1, MOST_ITEMS), np.uint16), np.zeros(1, int)), range(stem), most
    )
    for span in spans(len(stems.counts), ROOM // n**2):
        some = Partitions(stems.masks[span], stems.counts[span])
        yield span.stop / len(stems.counts), _extend(some, range(stem, n), most)


class SubsetSums(NamedTuple):
    """The sums of every subset against `LANES` draws. Spare lanes repeat the first, unweighted."""

    sums: Any  # (subsets, 2, LANES) what a cluster of these items adds to J and to A
    draws: Any  # (3, LANES) B, n and the weight

    @classmethod
    def of(cls, joint: np.ndarray, own: np.ndarray, n: Any, weights: np.ndarray) -> "SubsetSums":
        """From (subsets, m) sums. The last subset holds all items, so its J is B."""
        lane = np.where(np.arange(LANES) < len(weights), np.arange(LANES), 0)
        sums = aligned_zeros((2**MOST_ITEMS, 2, LANES), np.float64)
        sums[: len(joint), 0], sums[: len(joint), 1] = joint[:, lane], own[:, lane]
        n = np.broadcast_to(n, weights.shape)
        return cls(sums, np.stack([joint[-1, lane], n[lane], flat(weights, LANES)]))


def _losses(
    formula: Callable[..., Any],
    parameters: Any,
    lanes: SubsetSums,
    masks: Array,
    counts: Array,
    size: Array,
) -> Array:
    def score(row: Array, losses: Array) -> Array:
        def add(cluster: Array, sums: Array) -> Array:
            return sums + get(lanes.sums, get(masks, row * MOST_ITEMS + cluster))

        sums = repeat(get(counts, row), add, jnp.zeros((2, LANES)))
        values = formula(*sums, lanes.draws[0], lanes.draws[1], **parameters)
        return put(losses, (values * lanes.draws[2]).sum(), row)

    return repeat(size, score, jnp.zeros(ROOM))


@lru_cache(maxsize=32)
def _compiled(formula: Callable[..., Any]) -> Callable[..., Array]:
    return native(partial(_losses, formula))


def weighted_losses(
    formula: Callable[..., Any], parameters: dict[str, float], lanes: SubsetSums, found: Partitions
) -> np.ndarray:
    """(P,) the loss of each partition, weighted and summed over these draws."""
    masks, counts = flat(found.masks, ROOM * MOST_ITEMS), flat(found.counts, ROOM, np.int32)
    with on_host():
        losses = _compiled(formula)(parameters, lanes, masks, counts, np.int32(len(found.counts)))
    return np.asarray(losses)[: len(found.counts)]
