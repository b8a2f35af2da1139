"""The four passes: count, screen, price and gather. On the host, on devices, or across hosts.

The draws are cut into tiles, and each device has a share of the items. A tile stays on its device
if there is room, and is else read from the input again in each pass. Devices never talk to each
other: the host adds up what they return, and hosts exchange their totals.
"""

import threading
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import aligned_zeros, capacity
from jaxclust._core.kernels.passes import kernels
from jaxclust._core.kernels.passes.bundles import Bundles
from jaxclust._core.kernels.passes.kernels import ITEMS, LANES, PRICED, STEP, Kernels, Shape, Tile
from jaxclust._core.kernels.passes.rows import Rows
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import cores, spans, thread_map, thread_pool
from jaxclust._runtime.devices import Devices, host_device, note_host
from jaxclust._runtime.memory import allowance

DRAWS = 2**12
"""The most draws in a tile."""

LEAST_DRAWS, LEAST_ITEMS = 2**6, 2**11
"""The least that a tile is padded to, on an accelerator."""

CELLS, ROWS = 2**18, 2**15
"""The least length of a table in a kernel, and the least rows of one that is priced."""

BYTES_PER_THREAD = 12 * 2**20
"""A tile, its labels, its table and its result, on a CPU."""

SMALL = 2**25
"""Fewer labels than this stay on the host, unless the user named the devices."""

MANY_ITEMS = 2**15
"""With fewer, the host scores and summarises as quickly without passes."""

Pulse = Callable[[], None]


class TileJob(NamedTuple):
    """One tile, and its device's place in the list."""

    place: int
    draws: slice
    items: slice


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _turned(block: np.ndarray) -> np.ndarray:
    """`block.T`, row by row in memory. JAX turns bytes five times as fast as NumPy does."""
    if block.size < 2**18:
        return block.T
    return np.asarray(jax.device_put(block.T, host_device()))


class Passes:
    """Passes over `draws`. Across processes, each must call the same methods in the same order.

    Attributes:
        rows: How labels are numbered in tables and columns.
        threads: The most that may gather at once.
        used: The names of the devices that have done some of the work.
    """

    def __init__(
        self,
        draws: Draws,
        devices: Devices | None = None,
        memory_limit: float | None = None,
        *,
        reused: bool = False,
    ) -> None:
        """Tiles are kept only for passes that will be `reused`."""
        self._reused = reused
        self.rows, self._n, self.used = Rows(draws), draws.n_items, set[str]()
        self._hosts = devices if devices and devices.distributed else None
        self._own = devices.own_items(self._n) if devices else slice(0, self._n)
        self._limit = limit = allowance(memory_limit)
        self._threads = max(1, limit // (4 * BYTES_PER_THREAD))
        self.threads = 1 if self._hosts else self._threads
        self._scratch, self._lock = threading.local(), threading.Lock()
        if devices and (devices.chosen or draws.n_draws * self._n >= SMALL):
            chosen = kernels.BY_PLATFORM.get(devices.local[0].platform, kernels.ARRAYS)
            self._place_on(devices.local, devices.allowance(memory_limit), chosen)
        else:
            self._place_on([host_device()], limit, kernels.LOOPS)

    def _place_on(self, devices: list[Any], limit: int, chosen: Kernels) -> None:
        """Share out the items among `devices`, each of which may use `limit` bytes."""
        own, m = self._own, self.rows.draws.n_draws
        share = max(1, -(-(own.stop - own.start) // len(devices)))
        width = -(-share // -(-share // ITEMS))  # tiles of equal width
        room = ITEMS if chosen.are_loops else max(LEAST_ITEMS, _power_of_two(width))
        height = min(DRAWS, chosen.tile_size // (width if chosen.are_loops else room))
        length = chosen.tile_size
        if not chosen.are_loops:  # which pad a tile, so it is the least of a few that will do
            height = min(height, max(LEAST_DRAWS, _power_of_two(m)))
            length = height * room
        if chosen.are_loops and m * width > 2**19:  # enough tiles for the cores, in whole bundles
            height = min(height, 4 * -(-m * len(devices) // (4 * cores())))
            height -= height % 2
        jobs = [
            TileJob(
                place, some, slice(start + own.start, min(start + width, part.stop) + own.start)
            )
            for place, part in enumerate(spans(own.stop - own.start, share))
            for start in range(part.start, part.stop, width)
            for some in spans(m, height)
        ]
        size = length * self.rows.dtype.itemsize * len(jobs) / len(devices)
        keeps = self._reused and size <= limit / (4 if chosen.are_loops else 2)
        keeps &= not (chosen.are_loops and self.rows.is_direct)
        self._plan = _Placement(devices, chosen, limit, length, room, jobs, {} if keeps else None)
        self.n_bytes = int(size * len(devices)) * (keeps and devices[0].platform == "cpu")

    @property
    def accelerators(self) -> list[Any]:
        """The devices of this process that run the passes, unless those are CPUs."""
        return [] if self._plan.kernels.are_loops else self._plan.devices

    def _each(
        self, task: Callable[["_Placement", Any], None], jobs: list[Any], pulse: Pulse
    ) -> None:
        plan = self._plan

        def run(job: Any) -> None:
            with on_host():  # each kernel has an argument that lies on its device, and runs there
                task(plan, job)
            if not self._hosts:  # whose processes could not keep in step
                pulse()

        self.used.update(map(str, plan.devices))
        if plan.kernels.are_loops:
            thread_map(run, jobs, self._threads)
        else:  # these threads only wait, each for a device
            with thread_pool(2 * len(plan.devices)) as pool:
                list(pool.map(run, jobs))

    def _or_on_host(self, cells: int, attempt: Callable[[], np.ndarray]) -> np.ndarray:
        """`attempt()`. If a table of `cells` is too much for the devices, the host takes over."""
        if not self._plan.kernels.are_loops:
            try:
                if 16 * cells + 8 * self._plan.length <= self._plan.limit / 2:
                    return attempt()
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
            self._place_on([host_device()], self._limit, kernels.LOOPS)
        return attempt()

    def _buffer(self, length: int) -> np.ndarray:
        """This thread's room for codes. New memory would cost more to touch than to fill."""
        if len(getattr(self._scratch, "codes", ())) != length:
            self._scratch.codes = aligned_zeros((length,), self.rows.dtype)
        return self._scratch.codes

    def _codes(self, plan: "_Placement", job: TileJob) -> Any:
        key = job.draws.start, job.items.start
        if plan.kept is not None and key in plan.kept:
            return plan.kept[key]
        m, n = job.draws.stop - job.draws.start, job.items.stop - job.items.start
        codes = self._buffer(plan.length + STEP)
        width = n if plan.kernels.are_loops else plan.room
        self.rows.read(job.draws, job.items, codes[: m * width].reshape(m, width)[:, :n])
        if plan.kept is not None:
            plan.kept[key] = codes = jax.device_put(codes.copy(), plan.devices[job.place])
        return codes

    def _over_tiles(
        self,
        labels: np.ndarray,
        k: int,
        visit: Callable[["_Placement", TileJob, Bundles, Tile], None],
        pulse: Pulse,
    ) -> None:
        sent = threading.local()  # the labels of the items that a thread last had

        def one_tile(plan: _Placement, job: TileJob) -> None:
            heights, n = self.rows.heights[job.draws], job.items.stop - job.items.start
            if getattr(sent, "items", None) != job.items:
                padded = flat(labels[job.items], plan.room, np.uint32)
                sent.items, sent.labels = job.items, jax.device_put(padded, plan.devices[job.place])
            bundles = Bundles(heights, n * plan.kernels.are_loops, k)
            shape = np.array(Shape(len(heights), n, k, bundles.size, bundles.height), np.uint32)
            first = flat(bundles.first, DRAWS, np.uint32)
            visit(plan, job, bundles, Tile(self._codes(plan, job), sent.labels, first, shape))

        self._each(one_tile, self._plan.jobs, pulse)

    def _rows_of(self, job: TileJob) -> slice:
        return slice(self.rows.first[job.draws.start], self.rows.first[job.draws.stop])

    def count(self, labels: np.ndarray, k: int, pulse: Pulse = lambda: None) -> np.ndarray:
        """The (rows, k) int32 table: how many items of each row have each of `labels`."""
        # An addition must wait for the last one to its cell, so few cells are counted in copies.
        copies = 4 if k <= 4 and self._n >= 512 * self.rows.heights.mean() else 1
        dealt = labels + k * (np.arange(self._n, dtype=np.int32) & 3) if copies > 1 else labels
        width = k * copies

        def attempt() -> np.ndarray:
            table = np.zeros((len(self.rows), width), np.int32)

            def add(plan: _Placement, job: TileJob, bundles: Bundles, tile: Tile) -> None:
                size = bundles.n_rows * width
                cells = np.asarray(plan.kernels.count(capacity(size, CELLS))(tile))
                counts = bundles.split(cells[:size].reshape(-1, width))
                with self._lock:
                    table[self._rows_of(job)] += counts

            self._over_tiles(dealt, width, add, pulse)
            return reduce(np.add, np.hsplit(table, copies))

        table = self._or_on_host(len(self.rows) * width, attempt)
        return reduce(np.add, self._hosts.share_arrays(table, labels)) if self._hosts else table

    def screen(
        self, labels: np.ndarray, table: np.ndarray, pulse: Pulse = lambda: None
    ) -> np.ndarray:
        """(n,) for each item, the sum over its rows of the (rows, K) `table` at its own label."""

        def attempt() -> np.ndarray:
            sums = np.zeros(self._n, table.dtype)

            def add(plan: _Placement, job: TileJob, bundles: Bundles, tile: Tile) -> None:
                values = bundles.join(table[self._rows_of(job)])
                found = np.asarray(
                    plan.kernels.screen(flat(values, capacity(values.size, CELLS)), tile)
                )
                with self._lock:
                    sums[job.items] += found[: job.items.stop - job.items.start]

            self._over_tiles(labels, table.shape[1], add, pulse)
            return sums

        return self._whole(self._or_on_host(table.size, attempt)[self._own], labels)

    def price(
        self,
        items: np.ndarray,
        table: np.ndarray,
        keep: Callable[[slice, np.ndarray], None],
        pulse: Pulse = lambda: None,
    ) -> None:
        """For each of `items`, add up its rows of the (rows, K) `table`.

        `keep(part, sums)` gets the (len(part), K) sums of `items[part]`, from any thread.
        """
        m, k = len(self.rows.heights), table.shape[1]
        steps = -(-m // LANES)
        length = steps * LANES
        first = flat(self.rows.first[:-1], capacity(length + 64, DRAWS), np.uint32)
        first[m:] = len(table)  # what pads a column leads to zeros
        size = LANES * capacity(len(table) + 1, ROWS)
        room = capacity(length, kernels.LOOPS.tile_size) + STEP
        most = min(PRICED, (room - STEP) // length, max(len(items) // 4, 2**19 // length))

        def attempt() -> np.ndarray:
            bands = aligned_zeros((-(-k // LANES), size // LANES, LANES), table.dtype)
            for band, part in zip(bands, spans(k, LANES), strict=True):
                band[: len(table), : part.stop - part.start] = table[:, part]
            sent = [jax.device_put(list(bands.reshape(-1, size)), d) for d in self._plan.devices]

            def one_block(plan: _Placement, part: slice) -> None:
                block, count = self._buffer(room), part.stop - part.start
                self.gather(items[part], block[: count * length].reshape(count, length))
                shape = np.array([count, length, steps], np.int32)
                tables = sent[part.start // most % len(sent)]
                sums = [plan.kernels.price(band, block, first, shape) for band in tables]
                keep(part, np.hstack([np.asarray(band)[:count] for band in sums])[:, :k])

            if self._hosts:  # `gather` talks to the other processes, so one thread does all
                for part in spans(len(items), most):
                    self._each(one_block, [part], pulse)
            else:
                self._each(one_block, spans(len(items), most), pulse)
            return bands

        with jax.enable_x64(True):
            self._or_on_host(table.size, attempt)

    def gather(self, items: np.ndarray, out: np.ndarray, draws: Any = slice(None)) -> None:
        """Write the codes of `items` in `draws` into `out`, an item to a row. The rest gets 0."""
        m = len(self.rows.heights[draws])
        out[:, m:] = 0
        if not self._hosts:
            out[:, :m] = self._columns(items, draws)
            return
        is_own = (self._own.start <= items) & (items < self._own.stop)
        parts = self._hosts.share_arrays(self._columns(items[is_own], draws).ravel(), items)
        by_host = np.argsort(self._hosts.process_of(items, self._n), kind="stable")
        out[by_host, :m] = np.concatenate(parts).reshape(-1, m)

    def _columns(self, items: np.ndarray, draws: Any) -> np.ndarray:
        block = np.empty((len(self.rows.heights[draws]), len(items)), self.rows.dtype)
        if len(items):
            is_run = (np.diff(items) == 1).all()
            self.rows.read(draws, slice(items[0], items[-1] + 1) if is_run else items, block)
        return _turned(block)

    def draw(self, m: int) -> np.ndarray:
        """The (n,) codes of draw m."""
        codes = np.empty((1, self._own.stop - self._own.start), self.rows.dtype)
        if codes.size:
            self.rows.read(slice(m, m + 1), self._own, codes)
        return self._whole(codes[0], np.array(m))

    def _whole(self, own: np.ndarray, request: np.ndarray) -> np.ndarray:
        """A value for every item, from those for this process's."""
        return np.concatenate(self._hosts.share_arrays(own, request)) if self._hosts else own


def dense_passes(
    draws: Draws, k: int, memory_limit: float | None, devices: Devices | None, reused: bool = False
) -> Passes | None:
    """Passes for whole tables of k clusters; or None if those would be too empty or too large."""
    n, cells = draws.n_items, k * int(draws.n_labels.sum())
    is_chosen, limit = bool(devices and devices.chosen), allowance(memory_limit)
    if n < MANY_ITEMS and not is_chosen and not (devices and draws.n_draws * n >= SMALL):
        return None
    limit = devices.least(limit) if devices else limit
    if cells > max(draws.n_draws * n // 4, 2**22 * is_chosen):
        note_host(
            devices, f"tables of {k:,} x {draws.n_labels.max():,} clusters would be nearly empty"
        )
    elif 48 * cells + 24 * n + BYTES_PER_THREAD > limit:
        note_host(devices, "the tables do not fit the memory limit")
    else:
        return Passes(draws, devices, memory_limit, reused=reused)
    return None


class _Placement(NamedTuple):
    """Where the passes run."""

    devices: list[Any]
    kernels: Kernels
    limit: int  # bytes on each
    length: int  # of a tile's codes
    room: int  # for its items
    jobs: list[TileJob]
    kept: dict[tuple[int, int], Any] | None  # the tiles on the devices, unless they are streamed
