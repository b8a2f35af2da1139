"""Descents by `ops`, on the devices that hold the draws.

A round of that descent prices every item at once, which suits an accelerator. The host's loop
prices only the items in doubt, one at a time, and on a CPU that is far quicker. So by default this
serves only where the passes run on an accelerator.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans
from jaxclust.ops._descent import Descent, begin, descend
from jaxclust.ops._landscape import Landscape, as_landscape

LABELS = 2**24
"""The labels that are sent at a time, and that one call prices, so that Ctrl-C is heard."""

FEW_MOVES = 1e-3
"""Once a call moves a smaller share of the items, the host finishes sooner."""

MOST_CALLS = 200

_AXIS = "items"


def _rounded(size: int, least: int) -> int:
    """One of a few sizes, at most a quarter more, so that near ones share their compiled code."""
    step = max(least, 1 << max(0, size.bit_length() - 3))
    return -(-size // step) * step


@partial(stored.jit, donate_argnums=0)
def _write(draws: Array, block: Array, start: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(draws, block, start, axis=0)


class DeviceDescent:
    """The draws on some devices of this process, each with a share of the items.

    Attributes:
        n_bytes: What each device needs.
        n_rounds: Those made so far, by all descents.
    """

    def __init__(self, draws: Draws, loss: Loss, max_clusters: int, devices: list[Any]) -> None:
        self._draws, self._loss, self._devices, self.n_rounds = draws, loss, devices, 0
        self._n_labels = _rounded(int(draws.n_labels.max()), 8)
        self._n_clusters = _rounded(min(max_clusters, 2 * self._n_labels), 8)
        self._limit = min(max_clusters, self._n_clusters)
        share = _rounded(-(-draws.n_items // len(devices)), 256)
        self._shape = m, _ = _rounded(draws.n_draws, 16), share * len(devices)
        tables = 4 * m * self._n_labels * self._n_clusters
        self.n_bytes = m * share * draws._dtype.itemsize + 16 * tables + 64 * share + 8 * LABELS
        self._lock = threading.Lock()
        self._landscape: Landscape | None = None
        self._begin: Callable[..., Descent] = begin
        self._descend: Callable[..., Descent] = descend

    @property
    def is_dense(self) -> bool:
        """Whether a draw's table has fewer cells than items, so that a round costs no more."""
        return self._n_labels * self._n_clusters <= self._draws.n_items

    def _send(self) -> None:
        """Place the draws, padded with absent items and weightless draws."""
        draws, (m, n), is_shared = self._draws, self._shape, len(self._devices) > 1
        mesh, by_item = Mesh(np.array(self._devices), (_AXIS,)), PartitionSpec(None, _AXIS)
        where = NamedSharding(mesh, by_item) if is_shared else self._devices[0]
        held, height = (
            jnp.full((m, n), -1, draws._dtype, device=where),
            max(1, min(16, LABELS // n)),
        )
        for rows in spans(draws.n_draws, height := 1 << height.bit_length() - 1):  # it divides m
            block = np.full((height, n), -1, draws._dtype)
            block[: rows.stop - rows.start, : draws.n_items] = draws.block(rows)
            held = _write(held, jax.device_put(block, where), np.int32(rows.start))
        landscape = as_landscape(
            held,
            self._loss,
            n_clusters=self._n_clusters,
            n_labels=self._n_labels,
            weights=np.pad(draws.weights, (0, m - draws.n_draws)),
            max_clusters=self._limit,
            axis_name=_AXIS if is_shared else None,
        )
        if is_shared:
            whole, own = PartitionSpec(), PartitionSpec(_AXIS)
            given = replace(jax.tree.map(lambda _: whole, landscape), draws=by_item)
            state = Descent._make([own] + [whole] * (len(Descent._fields) - 1))
            shared = partial(jax.shard_map, mesh=mesh, out_specs=state, check_vma=False)
            self._begin = jax.jit(shared(begin, in_specs=(given, own)))
            self._descend = jax.jit(shared(descend, in_specs=(given, state, whole)))
        self._landscape = landscape

    def __call__(self, labels: np.ndarray, pulse: Callable[[], None]) -> np.ndarray | None:
        """Descend from `labels`, in which -1 is an item to be placed. None if they do not fit."""
        if labels.max() >= self._limit:
            return None
        n, rounds = len(labels), np.int32(np.clip(LABELS // np.prod(self._shape), 1, 4))
        # One at a time, since devices that add up their sums must all take the same order.
        with self._lock, jax.default_device(self._devices[0]):
            if self._landscape is None:
                self._send()
            padded = np.pad(labels.astype(np.int32), (0, self._shape[1] - n))
            state = self._begin(self._landscape, padded)
            for _ in range(MOST_CALLS):
                pulse()
                state = self._descend(self._landscape, state, rounds)
                before, labels = labels, np.asarray(state.labels)[:n]
                if state.converged or 0 < np.count_nonzero(labels != before) < FEW_MOVES * n:
                    break
            self.n_rounds += int(state.n_rounds)
        return labels
