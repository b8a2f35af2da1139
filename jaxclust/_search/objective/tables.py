"""A loss of three sums, bound to draws and searched through their contingency tables."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxclust._core.kernels.moves.state import Spec
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.kernels.sums import passes_for, table_sums
from jaxclust._core.tables.columns import ItemColumns
from jaxclust._core.tables.layouts import DenseTables, SparseTables
from jaxclust._core.tables.packed import PackedDraws
from jaxclust._core.tables.tables import Tables
from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._runtime.devices import Devices, host_device
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import allowance, require
from jaxclust._search.objective import scoring
from jaxclust._search.objective.constraints import NONE, Constraints
from jaxclust._search.objective.table_state import SharedPrices, TableState

if TYPE_CHECKING:
    from jaxclust._search.objective.on_device import DeviceDescent

BYTES_PER_ITEM = 80
"""A state's and its search's own arrays of length n."""

BYTES_PER_STATE = 24 * 2**20
"""Its blocks, and the temporary arrays that fill them."""


class TableObjective:
    """See `protocol.Objective`. Within `memory_limit`, tables come first and then the columns."""

    def __init__(
        self,
        draws: Draws,
        loss: Loss,
        max_clusters: int,
        memory_limit: float | None,
        devices: Devices | None = None,
    ) -> None:
        self.draws, self.loss, self.n_items = draws, loss, draws.n_items
        self._limit = devices.least(allowance(memory_limit)) if devices else allowance(memory_limit)
        self.passes = Passes(draws, devices, memory_limit, reused=True)
        self._devices, self.devices_used = devices, self.passes.used
        self.descent: DeviceDescent | None = None
        self._given_limit = memory_limit
        self.columns = ItemColumns(self.passes)
        spec = Spec(loss.formula, loss.family, loss.average, draws.has_missing)
        self.packed = PackedDraws(self.columns, spec, loss.parameters)
        self.pass_work = self.packed.pass_work
        self.item_work = self.pass_work / self.n_items
        self.prices = lru_cache(maxsize=2)(lambda *_key: SharedPrices())

        clusters = min(max_clusters, int(np.median(draws.n_labels)) + 1)
        each = self._plan(clusters, self._limit)[1]
        spare = max(0, self._limit - each - self.passes.n_bytes * self.packed.is_large)
        self.spare_bytes = self._limit // 4
        kept = min(self.columns.n_bytes, spare * 3 // 4)
        kept = devices.least(kept) if devices else kept
        self.columns.reserve(kept)
        self.most_states = max(1, (self._limit - kept) // (2 * each))  # with room for each to grow
        self._share = (self._limit - kept) // min(self.most_states, 2)
        if not self.packed.is_large:
            self.columns.fetch(np.arange(self.n_items))

    def place_descents(self, max_clusters: int, where: str) -> None:
        """Set `descent`. `where` is the option `descent` of `Greedy`."""
        devices = self.passes.accelerators
        if where == "device":
            devices = self._devices.local if self._devices else [host_device()]
        if where == "host" or not devices or (self._devices and self._devices.distributed):
            return
        from jaxclust._search.objective.on_device import DeviceDescent  # a CPU seldom needs it

        descent = DeviceDescent(self.draws, self.loss, max_clusters, devices)
        limit = self._devices.allowance(self._given_limit) if self._devices else self._limit
        if where == "device":
            fix = "Raise ", Option("memory_limit"), ", or pass ", Option("descent", "host"), "."
            require(descent.n_bytes, limit, "Descending on the device", *fix)
        elif descent.n_bytes > limit / 3 or not descent.is_dense:  # the passes may take half
            return
        self.descent = descent
        self.devices_used.update(map(str, devices))

    def descended(self, labels: np.ndarray, pulse: Callable[[], None]) -> np.ndarray | None:
        """Where a descent on the devices leads from `labels`, or None if the host must make it."""
        try:
            return self.descent(labels, pulse) if self.descent else None
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            self.descent = None
            return None

    def _plan(self, clusters: int, limit: int) -> tuple[type[DenseTables | SparseTables], int]:
        """The layout for tables of `clusters`, and the bytes of a state that has them."""
        fixed = BYTES_PER_STATE + BYTES_PER_ITEM * self.n_items
        dense, sparse = (
            fixed + 2 * kind.n_bytes(self.packed, clusters) for kind in (DenseTables, SparseTables)
        )
        is_sparse = SparseTables.is_faster(self.columns, clusters)
        if (sparse if is_sparse else dense) > limit or dense > max(4 * sparse, 2**29):
            is_sparse = sparse < dense
        is_sparse |= not DenseTables.can_number(self.columns, clusters)
        require(
            (sparse if is_sparse else dense) + (self._limit - limit),
            self._limit,
            f"Searching {self.n_items:,} items with room for {clusters:,} clusters",
            *("Raise ", Option("memory_limit"), ", lower ", Option("max_clusters")),
            ", or thin the draws.",
        )
        return (SparseTables, sparse) if is_sparse else (DenseTables, dense)

    def new_tables(self, clusters: int, limit: int) -> Tables:
        return self._plan(clusters, self._share)[0](self.packed, clusters, limit)

    def score(self, candidates: np.ndarray) -> np.ndarray:
        draws, theirs = self.draws, self.packed.draw_sums
        whole, apart = (candidates.max(axis=1) == k for k in (0, self.n_items - 1))
        apart[apart] = [np.bincount(labels).all() for labels in candidates[apart]]  # no gaps
        if theirs is not None and (whole | apart).all():
            # With one cluster J is B, and with all singletons it is 0: no table is needed.
            own = self.packed.terms[draws.n_present]
            sums = whole[:, None] * theirs, whole[:, None] * own, theirs
            return scoring.from_sums(sums, draws, self.loss)
        if self._devices and passes_for(candidates, draws, self._limit, self._devices):
            found = table_sums(candidates, draws, self.loss.family, self._limit, self.passes)
            return scoring.from_sums(found, draws, self.loss)
        return scoring.score(candidates, draws, self.loss, self._limit)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.columns.draw(self.draws._pick(rng))

    def state(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> TableState:
        try:
            return TableState(self, labels, max_clusters, pulse, constraints)
        except (jax.errors.JaxRuntimeError, jax.errors.JAXTypeError) as error:
            if isinstance(error, RuntimeError) and "UNIMPLEMENTED" not in str(error):
                raise
            raise ValueError(
                f"The formula of the loss {self.loss.name!r} cannot be compiled for the search. "
                "Write it with the elementwise functions of jax.numpy, such as jnp.where and "
                "jnp.maximum: no NumPy, `if`, sorting or indexed updates."
            ) from error
