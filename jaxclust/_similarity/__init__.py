"""`psm` and `Similarity`: the posterior similarity matrix, as an operator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_draws
from jaxclust._io.arrays import as_array, names_of
from jaxclust._io.item_names import checked_names
from jaxclust._runtime.blocks import cores, spans, thread_map
from jaxclust._runtime.checks import as_index
from jaxclust._runtime.devices import Devices, as_devices
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import allowance, require
from jaxclust._similarity import matmul, pairs, products

TOLERANCE = 1e-6
"""How far a user's matrix may be from symmetry, from [0, 1] and from a unit diagonal."""

BAND = 2**21
"""The entries in a band of whole rows, unless a single row has more."""


class Similarity:
    """An n x n posterior similarity matrix (PSM), which is never stored unless you ask.

    Entry i, j is the probability that items i and j are in one cluster. Get one from `psm` or
    `Similarity.from_matrix`, and read it with `block`, `@` and `dense`.

    Attributes:
        n_items: n.
        shape: (n, n).
        item_names: A tuple of n strings, or None.
        draws: The `Draws` behind it, or None for a matrix of your own.

    >>> similarity = psm([[0, 0, 1], [0, 1, 1]])
    >>> (similarity @ [1, 0, 2]).tolist()
    [1.0, 1.5, 2.0]
    """

    __array_ufunc__ = None  # so that NumPy leaves `vector @ similarity` to `__rmatmul__`

    n_items: int
    item_names: tuple[str, ...] | None
    draws: Draws | None
    _source: pairs.Pairs | np.ndarray
    _limit: int
    _devices: Devices | None = None

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError("Make a Similarity with psm(draws) or Similarity.from_matrix(matrix).")

    @classmethod
    def _of(
        cls, source: Draws | np.ndarray, names: Any, limit: int, devices: Devices | None = None
    ) -> "Similarity":
        self = object.__new__(cls)
        if isinstance(source, Draws):
            self.draws, self.n_items = source, source.n_items
            self._source = matmul.pairs_on(source, limit // 4, devices)
        else:
            self.draws, self.n_items, self._source = None, len(source), source
        self._devices = devices
        self.item_names, self._limit = checked_names(names, self.n_items), limit
        return self

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, item_names: Any = None, memory_limit: float | None = None
    ) -> "Similarity":
        """Wrap a matrix of your own.

        Args:
            matrix: (n, n), symmetric, in [0, 1] and with 1 on the diagonal, each to within 1e-6.
                An exact one is not copied: it may be memory-mapped, and must not change afterwards.
            item_names: n distinct names. By default, a data frame's columns.
            memory_limit: Bytes for each later result and its working memory.

        >>> Similarity.from_matrix([[1, 0.25], [0.25, 1]]).block(0).tolist()
        [[1.0, 0.25]]
        """
        array, limit = as_array(matrix, "matrix"), allowance(memory_limit)
        if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
            raise InputError(
                "matrix_shape",
                Option("matrix"),
                f" must have shape (n, n), got {array.shape}. For draws, use psm(draws), or with "
                "mcclust's functions comp_psm(draws).",
            )
        if array.dtype.kind not in "biuf":
            array = _numbers(array, "matrix")
        if max(_check_tile(array, *tile) for tile in upper_tiles(len(array))) > 0:
            require(8 * array.size, limit, "A symmetric copy of the matrix")
            array = np.add(array, array.T, dtype=float)
            np.clip(np.divide(array, 2, out=array), 0, 1, out=array)
            np.fill_diagonal(array, 1)
        if array.flags.f_contiguous:  # as from R or pandas: the transpose is quicker to read by row
            array = array.T
        return cls._of(array, names_of(matrix) if item_names is None else item_names, limit)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_items, self.n_items

    def _devices_used(self) -> set[str]:
        """The names of those that make its entries, unless the host does."""
        on_devices = isinstance(self._source, matmul.DevicePairs)
        return set(map(str, self._devices.local)) if self._devices and on_devices else set()

    def _threads(self, result: int, each: int, limit: int, what: str, *fix: str | Option) -> int:
        """The threads that fit beside a result. Refuses the job if not even one does."""
        each *= self.draws is not None
        require(result + each, limit, what, *fix)
        return min(cores(), (limit - result) // max(each, 1)) or 1

    def _tile(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        if isinstance(self._source, pairs.Pairs):
            return self._source.tile(rows, cols)
        return self._source[np.ix_(rows, cols)]

    def _fill(self, out: np.ndarray, rows: np.ndarray, cols: np.ndarray, threads: int) -> None:
        def fill(at: tuple[slice, slice]) -> None:
            out[at] = self._tile(rows[at[0]], cols[at[1]])

        down, across = spans(len(rows), pairs.SIDE), spans(len(cols), pairs.SIDE)
        thread_map(fill, [(r, c) for r in down for c in across], threads)

    def _rows(self, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write whole rows into `out`, for callers that have checked their memory."""
        if isinstance(self._source, pairs.Pairs):
            self._fill(out, rows, np.arange(self.n_items), cores())
        elif self._source.dtype == out.dtype and self._source.flags.c_contiguous:
            self._source.take(rows, axis=0, out=out, mode="clip")  # with no copy between
        else:
            out[...] = self._source[rows]
        return out

    def _bands(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Pairs (rows, their float64 entries) that cover the matrix. Read one before the next."""
        n = self.n_items
        height = max(1, min(BAND, self._limit // 64) // n)
        self._threads(8 * height * n, pairs.TILE_BYTES, self._limit, "A band of the matrix")
        for rows in spans(n, height):
            if isinstance(self._source, np.ndarray):
                yield rows, np.asarray(self._source[rows], float)
            else:
                items = np.arange(rows.start, rows.stop)
                yield rows, self._rows(items, np.empty((len(items), n)))

    def block(self, rows: Any = slice(None), cols: Any = slice(None)) -> np.ndarray:
        """The float64 entries at every pair of `rows` and `cols`, in O(M) each.

        Each argument is a slice, positions, a mask or item names. The result is always 2-D.

        >>> psm([[0, 0, 1], [0, 1, 1]]).block([0, 2], slice(1, 3)).tolist()
        [[0.5, 0.0], [0.5, 1.0]]
        """
        rows, cols = self._positions(rows, "rows"), self._positions(cols, "cols")
        what = f"A block of {len(rows):,} x {len(cols):,} entries"
        fix = "Ask for fewer rows at a time. Or raise ", Option("memory_limit"), "."
        threads = self._threads(
            8 * len(rows) * len(cols), pairs.TILE_BYTES, self._limit, what, *fix
        )
        out = np.empty((len(rows), len(cols)))
        self._fill(out, rows, cols, threads)
        return out

    def _positions(self, index: Any, name: str) -> np.ndarray:
        if isinstance(index, slice):
            return np.arange(*index.indices(self.n_items))
        wanted = np.atleast_1d(as_index(index))
        try:
            if wanted.ndim > 1:
                raise IndexError(f"got shape {wanted.shape}")
            if wanted.dtype.kind in "UOT" and self.item_names is not None:
                position = {item: i for i, item in enumerate(self.item_names)}
                return np.array([position[item] for item in wanted.tolist()], int)
            return np.arange(self.n_items)[wanted if wanted.size else []]
        except (IndexError, KeyError) as error:
            cause = f"no item is named {error}" if isinstance(error, KeyError) else error
            raise IndexError(
                f"`{name}` must be a slice, positions, a mask or names of the {self.n_items:,} "
                f"items: {cause}."
            ) from None

    def dense(self, dtype: Any = np.float64, *, memory_limit: float | None = None) -> np.ndarray:
        """The whole (n, n) matrix as a new array, or a MemoryError that gives its size.

        Args:
            dtype: A floating type. float32 halves the memory.
            memory_limit: Bytes; by default the limit that this was made with.

        >>> psm([[0, 0], [0, 1]]).dense().tolist()
        [[1.0, 0.5], [0.5, 1.0]]
        """
        if np.dtype(dtype).kind != "f":
            raise ValueError(f"`dtype` must be a floating type, got {np.dtype(dtype)}.")
        n, limit = self.n_items, self._limit if memory_limit is None else allowance(memory_limit)
        what = f"The dense {n:,} x {n:,} matrix"
        fix = "Use `.block(rows, cols)` or `@`, or raise ", Option("memory_limit"), "."
        size = n * n * np.dtype(dtype).itemsize
        threads = self._threads(size, pairs.TILE_BYTES, limit, what, *fix)
        if isinstance(self._source, np.ndarray):
            return np.array(self._source, dtype)
        out, items = np.empty((n, n), dtype), np.arange(n)

        def fill(at: tuple[slice, slice]) -> None:
            out[at] = tile = self._tile(items[at[0]], items[at[1]])
            out[at[::-1]] = tile.T

        thread_map(fill, upper_tiles(n), threads)
        return out

    def __matmul__(self, values: Any) -> np.ndarray:
        """The float64 product with (n,) or (n, C) values.

        A column costs O(M n). With absent items the matrix is made in blocks, in O(M n^2).
        """
        array = _numbers(values, "values")
        if array.ndim not in (1, 2) or len(array) != self.n_items:
            n = self.n_items
            raise ValueError(
                f"A Similarity of {n} items multiplies shape ({n},) or ({n}, C), got {array.shape}."
            )
        if isinstance(self._source, pairs.Pairs) and not self._source.draws.has_missing:
            each = products.bytes_needed(self._source.draws)
            what = f"A product with shape {array.shape}"
            threads = self._threads(array.nbytes, each, self._limit, what)
            columns = array[:, None] if array.ndim == 1 else array
            if isinstance(self._source, matmul.DevicePairs):
                return self._source.product(columns).reshape(array.shape)
            return products.product(self._source, columns, threads).reshape(array.shape)
        return np.concatenate([band @ array for _, band in self._bands()])

    def __rmatmul__(self, values: Any) -> np.ndarray:
        return (self @ _numbers(values, "values").T).T

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError(
            "Got a Similarity where an array is needed. For its matrix call `.dense()`; where "
            "draws are wanted, pass the draws themselves."
        )

    def __repr__(self) -> str:
        source = "a matrix" if self.draws is None else f"{self.draws.n_draws:,} draws"
        return f"<Similarity: {self.n_items:,} items, from {source}>"


def psm(draws: Any, *, memory_limit: float | None = None, devices: Any = None) -> Similarity:
    """The posterior similarity matrix: the share of the draws that put two items together.

    Nothing is computed until you ask for a block, a product or the dense form. With absent items
    an entry divides by the weight of the draws that hold both, and is 0 if none does.

    Args:
        draws: (M, n) labels or a `Draws`.
        memory_limit: Bytes for each result and its working memory; by default half of the
            machine's.
        devices: The JAX devices that make its blocks and products. By default, JAX's first.

    >>> psm([[0, 0, 1], [0, 1, 1]]).dense().tolist()
    [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]]
    """
    draws = as_draws(draws)
    return Similarity._of(draws, draws.item_names, allowance(memory_limit), as_devices(devices))


def as_similarity(
    source: Any, memory_limit: float | None = None, devices: Any = None
) -> Similarity:
    """A `Similarity` of draws on `devices`, or the one given. A `memory_limit` replaces its own.

    Without `devices` it is made on JAX's default device, which a search sets from its own.
    """
    if not isinstance(source, Similarity):
        return psm(source, memory_limit=memory_limit, devices=devices)
    if memory_limit is None or allowance(memory_limit) == source._limit:
        return source
    inner = source._source
    data = inner.draws if isinstance(inner, pairs.Pairs) else inner
    return Similarity._of(data, source.item_names, allowance(memory_limit), source._devices)


def complete_draws(similarity: Similarity) -> Draws | None:
    """Its draws if none leaves an item out, so that the matrix is a weighted sum over them."""
    draws = similarity.draws
    return None if draws is None or draws.has_missing else draws


def upper_tiles(n: int) -> list[tuple[slice, slice]]:
    """The rows and columns of tiles that cover the diagonal and all above it."""
    sides = spans(n, pairs.SIDE)
    return [(rows, cols) for i, rows in enumerate(sides) for cols in sides[i:]]


def _numbers(values: Any, name: str) -> np.ndarray:
    array = as_array(values, name)
    try:
        if array.dtype.kind != "c":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"`{name}` must hold real numbers, got dtype {array.dtype}.")


def _check_tile(matrix: np.ndarray, rows: slice, cols: slice) -> float:
    """How far a tile and its mirror image are from those of a PSM. Refuses too far."""
    tile, mirror = matrix[rows, cols].astype(float), matrix[cols, rows].T.astype(float)
    with np.errstate(invalid="ignore"):
        outside = np.maximum(np.maximum(tile, mirror) - 1, -np.minimum(tile, mirror))
        faults = {
            "hold probabilities, from 0 to 1 (divide counts by the number of draws)": outside,
            "be symmetric (fill in both triangles)": abs(tile - mirror),
        }
    if rows == cols:
        faults["have 1 on its diagonal (for distances, pass 1 - matrix)"] = np.diag(
            abs(tile.diagonal() - 1)
        )
    for rule, fault in faults.items():
        if not fault.max() <= TOLERANCE:
            r, c = divmod(int(fault.argmax()), tile.shape[1])
            i, j = rows.start + r, cols.start + c
            other = f" and [{j}, {i}] is {mirror[r, c]:.9g}" * (i != j)
            found = f" must {rule}, but [{i}, {j}] is {tile[r, c]:.9g}{other}."
            raise InputError("matrix_values", Option("matrix"), found)
    return max(float(fault.max()) for fault in faults.values())
