"""What all the tables of one search share: the columns, the loss and the draws' own sums."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxclust._core.kernels import terms
from jaxclust._core.kernels.moves.state import STRETCH, TILE, DrawConstants, Spec
from jaxclust._core.kernels.moves.steps import encode
from jaxclust._core.kernels.moves.visit import ITEM_WORK
from jaxclust._core.kernels.native import aligned_zeros, capacity
from jaxclust._core.tables.columns import ItemColumns
from jaxclust._core.tables.lists import Lists
from jaxclust._runtime.devices import host_device

_CELL_WORK = {"pairs": 1.6, "entropy": 2.2}

LEAST_LABELS, LEAST_ITEMS, ITEMS_PER_ROW = 2**20, 2000, 200
"""Passes make tables, and so pay only with this many labels, items, and items for each cluster of
a draw. A smaller problem is gathered whole."""


def padded(values: np.ndarray, length: int) -> np.ndarray:
    out = aligned_zeros((length, *values.shape[1:]), values.dtype)
    out[: len(values)] = values
    return out


def on_cpu(tree: Any, *, copy: bool = True) -> Any:
    """As JAX arrays on the host. Only a `copy` may be changed in place by a kernel."""
    with jax.enable_x64(True):
        return jax.device_put(tree, host_device(), may_alias=not copy)


def _entropy_steps(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The exact steps and their codes. Up to a million items share a length, and so a kernel."""
    shape = (capacity(n + 1, 2**20),)
    steps, codes = aligned_zeros(shape, np.int64), aligned_zeros(shape, np.int32)
    f = terms.terms("entropy", n)
    np.subtract(f[1:], f[:-1], out=steps[:n])
    steps[n] = steps[n - 1]
    codes[: n + 1] = encode(steps[: n + 1], terms.unit("entropy", n))
    return steps, codes


_remembered_steps = lru_cache(maxsize=2)(_entropy_steps)
"""For small problems, which often come many of a size. They touch little of the arrays."""


class PackedDraws:
    """The draws and the loss, in the form that the kernel takes. Threads may share it.

    Attributes:
        is_large: Whether it is better counted and screened by passes than item by item.
        cell_work: About the nanoseconds of pricing an item against 16 clusters in one draw.
        pass_work: The same for every item and draw.
        draw_sums: (M,) each draw's sum B in units, or None until the first tables are counted.
    """

    def __init__(self, columns: ItemColumns, spec: Spec, parameters: Mapping[str, float]) -> None:
        self.columns, self.spec = columns, spec
        n, draws = columns.draws.n_items, columns.draws
        least = LEAST_ITEMS, LEAST_LABELS / draws.n_draws, ITEMS_PER_ROW * draws.n_labels.mean()
        self.is_large = n >= max(least)
        self.terms, self.unit = terms.terms(spec.family, n), terms.unit(spec.family, n)
        self.tiles = capacity(columns.length + STRETCH, 2**14, 16) // TILE
        self.cell_work = _CELL_WORK[spec.family]
        self.pass_work = n * (columns.length + ITEM_WORK) * self.cell_work
        self.draw_sums: np.ndarray | None = None
        self._lists: Lists | None = None
        self._lock = threading.Lock()
        self._constants = np.zeros((3, len(columns.order)))
        self._constants[0, : draws.n_draws] = draws.weights
        self._constants[2] = draws.n_present[columns.order]
        steps = self.codes = None
        if spec.family == "entropy":
            steps, self.codes = (_entropy_steps if n > 2**14 else _remembered_steps)(n)
        arrays = {
            "first_row": padded(columns.first_row.astype(np.uint32), self.tiles * TILE),
            "constants": self._tiled_constants(),
            "steps": steps,
            "codes": self.codes,
            "unit": np.float64(self.unit),
            "parameters": {name: np.float64(value) for name, value in parameters.items()},
            "tiles": np.int32(len(columns.order) // TILE),
            "rows": np.uint32(columns.n_rows),
        }
        self.problem = DrawConstants(**on_cpu(arrays, copy=False))

    def _tiled_constants(self) -> np.ndarray:
        return padded(self._constants.reshape(3, -1, TILE).swapaxes(0, 1), self.tiles)

    def steps(self, counts: np.ndarray) -> np.ndarray:
        """g(count) = f(count + 1) - f(count) as float32, and 0 for a count of -1."""
        if self.spec.family == "pairs":
            return np.maximum(counts, 0).astype(np.float32)
        steps = np.asarray(self.problem.steps).take(counts, mode="clip")
        return steps.astype(np.float32) * np.float32(self.unit)

    def sums(self, counts: np.ndarray) -> np.ndarray:
        """For each entry of a column, the sum of f over its rows of `counts`, in units."""
        return terms.sums_by_draw(self.terms, counts, self.columns.first_row)

    def set_row_sizes(self, row_sizes: np.ndarray) -> None:
        """Work out each draw's sum B. Any tables give the sizes for nothing, once counted."""
        sums = self.sums(row_sizes[:, None])
        self._constants[1] = sums[: len(self.columns.order)] * self.unit
        self.problem = self.problem._replace(constants=on_cpu(self._tiled_constants()))
        self.draw_sums = sums[: self.columns.draws.n_draws]

    def lists(self) -> Lists:
        """Where the rows lie in sparse tables."""
        with self._lock:
            if self._lists is None:
                columns = self.columns
                whole = columns.passes.count(np.zeros(columns.draws.n_items, np.uint8), 1)
                self.set_row_sizes(row_sizes := columns.complete(whole)[:, 0])
                self._lists = Lists(columns, row_sizes)
            return self._lists
