"""The host's side of the kernels: plan the memory, put the draws on the devices, and call."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxclust._blocks import spans
from jaxclust._devices import Devices
from jaxclust._draws import Draws
from jaxclust._kernels.sharded import kernels
from jaxclust._kernels.sharded.kernels import ITEMS, Layout


class Tuning(NamedTuple):
    """Sizes of work: a CPU wants it to stay in the cache, and an accelerator wants few steps."""

    prices: int  # items x draws x clusters at a time
    window: int  # the most items that try to move at a time
    room: int  # items in a job


CPU, ACCELERATOR = Tuning(2**17, 16, 2**9), Tuning(2**25, 2**7, 2**12)

SLAB = 2**24
"""Labels sent to a device at a time."""

_BYTES_PER_CELL, _BYTES_PER_PRICE, _BYTES_PER_ITEM = 48, 48, 48
"""Bounds on a device's tables, its chunk of prices, and its arrays of length n, with all copies."""

_one_at_a_time = threading.Lock()
"""Collectives that two threads start could reach the devices in different orders."""


def width_for(clusters: int) -> int:
    """The K of tables that hold `clusters`: one of a few, so that few kernels are compiled."""
    return max(16, 1 << (clusters - 1).bit_length())


class Plan(NamedTuple):
    """The sizes of a problem, which settle its layout and its memory on each device."""

    devices: Devices
    limit: int  # bytes, on each
    n: int
    m: int
    height: int  # the most clusters in a draw

    @classmethod
    def of(cls, draws: Draws, devices: Devices, limit: int) -> "Plan":
        return cls(devices, limit, draws.n_items, draws.n_draws, int(draws.n_labels.max()))

    @property
    def tuning(self) -> Tuning:
        return CPU if self.devices.each[0].platform == "cpu" else ACCELERATOR

    @property
    def dtype(self) -> np.dtype:
        return np.min_scalar_type(-self.height)

    @property
    def slab(self) -> int:
        """The items sent to a device at a time."""
        return max(1, min(self.devices.share(self.n), min(SLAB, self.limit // 64) // self.m))

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices.each), (ITEMS,))

    def layout(self, width: int) -> Layout:
        prices = min(self.tuning.prices, self.limit // (4 * _BYTES_PER_PRICE))
        chunk = 1 << max(0, (prices // (self.m * width)).bit_length() - 1)
        window = min(self.tuning.window, chunk)
        return Layout(self.mesh, (self.m, self.height, width), chunk, window)

    def n_bytes(self, width: int) -> int:
        """A bound on what each device needs for tables of `width` clusters."""
        share, chunk = self.devices.share(self.n), self.layout(width).chunk
        columns = share + 2 * self.slab + 3 * self.tuning.room
        at_once = min(chunk, max(share, self.tuning.window))
        work = _BYTES_PER_CELL * self.height + _BYTES_PER_PRICE * at_once
        return self.m * (columns * self.dtype.itemsize + work * width) + _BYTES_PER_ITEM * self.n

    def most_tables(self, width: int) -> int:
        """The clusterings whose tables fit side by side. Kernels run one at a time."""
        return 1 + (self.limit - self.n_bytes(width)) // (8 * self.m * self.height * width)

    def is_dense(self, width: int) -> bool:
        """Whether dense tables suit. With far more cells than labels, nearly all would be empty."""
        cells = self.m * self.height * width
        return cells <= max(4 * self.m * self.n, 2**23) and cells < 2**31


class Shards:
    """The draws, item by item, each device with its share. A process reads only its own."""

    def __init__(self, draws: Draws, plan: Plan) -> None:
        self.plan, self._share = plan, plan.devices.share(plan.n)
        self._lock = _one_at_a_time if len(plan.devices.each) > 1 else threading.Lock()

        def slab(start: int) -> jax.Array:
            shape = plan.slab, plan.m
            return self._by_item(lambda items: draws.block(items=items).T, shape, plan.dtype, start)

        if plan.slab == self._share:
            self.columns = slab(0)
            return
        shape, by_item = (len(plan.devices.each) * self._share, plan.m), self._sharding(ITEMS)
        self.columns = jnp.zeros(shape, plan.dtype, device=by_item)
        for span in spans(self._share, plan.slab):
            start = span.stop - plan.slab  # the last overlaps the one before it
            self.columns = self.run(kernels.store, plan.mesh, self.columns, slab(start), start)

    def _sharding(self, *axes: str) -> NamedSharding:
        return NamedSharding(self.plan.mesh, PartitionSpec(*axes))

    def _by_item(
        self, read: Callable[[slice], np.ndarray], shape: tuple[int, ...], dtype: Any, start: int
    ) -> jax.Array:
        """For each device a `shape` of its items from `start` on. Spare places are -1, or 0."""

        def part(index: tuple[slice, ...] | None) -> np.ndarray:
            assert index is not None
            first = (index[0].start or 0) // shape[0] * self._share + start
            found = read(slice(first, first + shape[0]))
            out = np.full(shape, -1 if len(shape) > 1 else 0, dtype)
            out[: len(found)] = found
            return out

        whole = len(self.plan.devices.each) * shape[0], *shape[1:]
        return jax.make_array_from_callback(whole, self._sharding(ITEMS), part)

    def scatter(self, labels: np.ndarray) -> jax.Array:
        """(n,) labels, each on the device that has its item."""
        return self._by_item(labels.__getitem__, (self._share,), np.int32, 0)

    def replicate(self, tree: Any) -> Any:
        """A copy on every device of arrays that every process has."""

        def place(value: Any) -> jax.Array:
            array = np.asarray(value)
            return jax.make_array_from_callback(array.shape, self._sharding(), lambda _: array)

        with jax.enable_x64(True):
            return jax.tree.map(place, tree)

    def run(self, kernel: Callable[..., Any], *args: Any) -> Any:
        with self._lock, jax.enable_x64(True):
            return jax.block_until_ready(kernel(*args))
