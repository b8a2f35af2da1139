"""Flat arrays of a few lengths, so that problems of many sizes share their compiled kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxclust._core.kernels.native import aligned_zeros, capacity
from jaxclust._runtime.devices import host_device

ITEMS = 2**16
"""The least length of a buffer with an entry for each item."""

LABELS = 2**20
"""The labels of draws that one call of a kernel reads, unless a single draw has more."""


def item_capacity(n: int) -> int:
    """A length that holds n items, or a count for each label of a draw and for its absent items."""
    return capacity(n + 1, ITEMS)


def flat(values: np.ndarray, length: int, dtype: Any = None) -> np.ndarray:
    """`values` end to end, then zeros up to `length`."""
    buffer = aligned_zeros((length,), dtype or values.dtype)
    buffer[: values.size].reshape(values.shape)[...] = values
    return buffer


@contextmanager
def on_host() -> Iterator[None]:
    """Run on the CPU with 64-bit types, in this thread, whatever the user's defaults."""
    with jax.enable_x64(True), jax.default_device(host_device()):
        yield


def by_cluster(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items in order of cluster, and for each place the one at which its cluster starts."""
    order = np.argsort(labels, axis=-1, kind="stable")
    ordered = np.take_along_axis(labels, order, axis=-1)
    starts = np.zeros(labels.shape, np.int32)
    places = np.arange(1, labels.shape[-1], dtype=np.int32)
    starts[..., 1:] = np.where(ordered[..., 1:] != ordered[..., :-1], places, 0)
    return order, np.maximum.accumulate(starts, axis=-1)
