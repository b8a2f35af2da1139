"""Blocks of the PSM and products with it as matrix products, which is what accelerators do best.

With H the items' one-hot labels in all draws, side by side, the PSM is H W H' for the weights W.
"""

from functools import partial
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import capacity
from jaxclust._draws import Draws
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans, thread_map
from jaxclust._runtime.devices import Devices, note_host
from jaxclust._similarity.pairs import SIDE, Pairs

MOST_LABELS = 256
"""With more clusters in a draw, H is nearly all zeros, and the host's comparisons do better."""

SMALL = 2**21
"""Fewer labels than this stay on the host, unless the user named the devices."""

DRAWS, ITEMS, COLUMNS = 64, 2**12, 16
"""What one matrix product takes."""


def _one_hot(labels: Array, width: int, dtype: Any) -> Array:
    """(items, draws * width) from (draws, items) labels. One below 0 is in no cluster."""
    is_label = labels.T[:, :, None] == lax.iota(labels.dtype, width)[None, None]
    return is_label.reshape(labels.shape[1], -1).astype(dtype)


@partial(stored.jit, static_argnums=0)
def count_together(width: int, left: Array, right: Array, weights: Array | None, m: Array) -> Array:
    """Entry i, j counts, or weighs, the first m draws d with `left[d, i] == right[d, j]`."""
    kind, total = (jnp.int8, jnp.int32) if weights is None else (jnp.float64, jnp.float64)

    def add(step: Array, sums: Array) -> Array:
        part = partial(lax.dynamic_slice_in_dim, start_index=step * DRAWS, slice_size=DRAWS)
        a, b = (_one_hot(part(side), width, kind) for side in (left, right))
        a = a if weights is None else a * jnp.repeat(part(weights), width)[None]
        return sums + jnp.matmul(a, b.T, preferred_element_type=total)

    return lax.fori_loop(0, (m + DRAWS - 1) // DRAWS, add, jnp.zeros((SIDE, SIDE), total))


@partial(stored.jit, static_argnums=0)
def collect(width: int, totals: Array, tile: Array, values: Array) -> Array:
    """Add H' `values` to `totals`."""
    return totals + _one_hot(tile, width, values.dtype).T @ values


@partial(stored.jit, static_argnums=0)
def hand_out(width: int, totals: Array, tile: Array, weights: Array) -> Array:
    """H W `totals`."""
    return _one_hot(tile, width, totals.dtype) @ (jnp.repeat(weights, width)[:, None] * totals)


def _padded(block: np.ndarray, shape: tuple[int, ...], fill: int, dtype: Any) -> np.ndarray:
    out = np.full(shape, fill, dtype)
    out[tuple(map(slice, block.shape))] = block
    return out


class DevicePairs(Pairs):
    """As `Pairs`. The devices take the tiles in turn."""

    def __init__(self, draws: Draws, spare_bytes: int, devices: list[Any]) -> None:
        super().__init__(draws, spare_bytes)
        self._devices, self._turns = devices, count()
        self._width = capacity(int(draws.n_labels.max()), 16, factor=2)

    def _next_device(self) -> Any:
        return self._devices[next(self._turns) % len(self._devices)]

    def _count(self, left: np.ndarray, right: np.ndarray, draws: slice) -> np.ndarray:
        sides = [_padded(side, (SIDE, SIDE), -1, np.int16) for side in (left, right)]
        weights = None
        if not self._is_even:  # rounded so that their sums are exact, in whatever order
            weights = _padded(np.rint(self.draws.weights[draws] * 2**52) / 2**52, (SIDE,), 0, float)
        with jax.enable_x64(True):
            given = jax.device_put((*sides, weights, np.int32(len(left))), self._next_device())
            return np.asarray(count_together(self._width, *given))[
                : left.shape[1], : right.shape[1]
            ]

    def product(self, values: np.ndarray) -> np.ndarray:
        """PSM @ (n, C) float64 `values`. No item may be absent."""
        result, parts = np.zeros(values.shape), spans(len(values), ITEMS)

        def multiply(columns: slice) -> None:
            send = partial(jax.device_put, device=self._next_device())
            with jax.enable_x64(True):
                given = [
                    send(_padded(values[p, columns], (ITEMS, COLUMNS), 0, float)) for p in parts
                ]
                sums: list[Any] = [0] * len(parts)
                for rows in spans(self.draws.n_draws, DRAWS):
                    blocks = (self.labels(rows, part) for part in parts)
                    tiles = [send(_padded(b, (DRAWS, ITEMS), -1, np.int16)) for b in blocks]
                    totals = send(np.zeros((DRAWS * self._width, COLUMNS)))
                    for tile, some in zip(tiles, given, strict=True):
                        totals = collect(self._width, totals, tile, some)
                    weights = send(_padded(self.draws.weights[rows], (DRAWS,), 0, float))
                    shares = [hand_out(self._width, totals, tile, weights) for tile in tiles]
                    sums = jax.block_until_ready([*map(jnp.add, sums, shares)])
            whole = np.concatenate([np.asarray(part) for part in sums])
            result[:, columns] = whole[: len(values), : columns.stop - columns.start]

        thread_map(multiply, spans(values.shape[1], COLUMNS), len(self._devices))
        return result


def pairs_on(draws: Draws, spare_bytes: int, devices: Devices | None) -> Pairs:
    """The PSM of `draws`, on this process's `devices` if they suit it, and else on the host."""
    if devices and (devices.chosen or draws.n_draws * draws.n_items >= SMALL):
        if draws.n_labels.max() > MOST_LABELS:
            note_host(devices, f"a draw has over {MOST_LABELS} clusters")
        elif draws.has_missing and draws.weights.min() < 1e-6:
            note_host(devices, "a pair of items may be held only by draws of a tiny weight")
        else:
            return DevicePairs(draws, spare_bytes, devices.local)
    return Pairs(draws, spare_bytes)
