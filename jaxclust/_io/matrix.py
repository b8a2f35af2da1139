"""Write a symmetric n x n matrix that is never whole in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxclust._io.write import PathLike, atomic_write, require_space, write_rows
from jaxclust._io.write_csv import cell, separator
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import allowance, require
from jaxclust._runtime.progress import progress_bar

_BLOCK_BYTES = 2**28
_ENTRY_BYTES = 32
"""For each entry of a block: itself, what it is made from, and a copy to write."""


@dataclass(frozen=True)
class Blocks:
    """A matrix as a function from slices of rows and columns to their block."""

    block: Callable[[slice, slice], np.ndarray]
    n: int
    names: Sequence[str] | None
    memory_limit: float | None
    progress: bool | None

    def bands(self, *, upper: bool = False) -> Iterator[tuple[int, np.ndarray]]:
        """The first row of each band of rows, and the band; with `upper`, from that column on."""
        n, row_bytes = self.n, _ENTRY_BYTES * self.n
        require(row_bytes, self.memory_limit, "A row of the matrix")
        height = min(_BLOCK_BYTES, allowance(self.memory_limit)) // row_bytes
        bands = [(rows, slice(rows.start * upper, n)) for rows in spans(n, height)]
        total = sum((rows.stop - rows.start) * (n - columns.start) for rows, columns in bands)
        with progress_bar(self.progress, total=total, unit=" entries", unit_scale=True) as bar:
            for rows, columns in bands:
                band = self.block(rows, columns)
                yield rows.start, band
                bar.update(band.size)

    def cells(self) -> list[str]:
        """The items as cells of a table. Unnamed ones are numbered from 0."""
        return [*map(cell, self.names or range(self.n))]


class _Spelling(dict[float, str]):
    """The text of each number. M equal draws give only M + 1 values, and spelling one is slow."""

    def __missing__(self, value: float) -> str:
        if len(self) > 2**16:
            self.clear()
        return self.setdefault(value, repr(value).removesuffix(".0"))


def write_binary(path: PathLike, blocks: Blocks, dtype: str) -> None:
    """The whole matrix, as .npy."""
    require_space(path, blocks.n**2 * np.dtype(dtype).itemsize)
    write_rows(path, (blocks.n, blocks.n), dtype, (band for _, band in blocks.bands()))


def write_text(path: PathLike, blocks: Blocks) -> None:
    """The whole matrix, with the items along the top and down the side."""
    require_space(path, 2 * blocks.n**2)
    items, join, spell = blocks.cells(), separator(path).join, _Spelling().__getitem__
    with atomic_write(path) as file:
        file.write(join(["item", *items]) + "\n")
        for first, band in blocks.bands():
            for i, row in enumerate(band, first):
                file.write(join([items[i], *map(spell, row.tolist())]) + "\n")


def write_pairs(path: PathLike, blocks: Blocks, threshold: float) -> int:
    """The entries above both the diagonal and `threshold`. Returns how many."""
    items, mark, spelling, count = blocks.cells(), separator(path), _Spelling(), 0
    with atomic_write(path) as file:
        file.write(mark.join(["item_a", "item_b", "similarity"]) + "\n")
        for first, band in blocks.bands(upper=True):
            for i, row in enumerate(band, first):
                later = row[i + 1 - first :]
                kept = np.flatnonzero(later > threshold)
                pairs = zip((kept + i + 1).tolist(), later[kept].tolist(), strict=True)
                start = items[i] + mark
                file.write("".join([f"{start}{items[j]}{mark}{spelling[p]}\n" for j, p in pairs]))
                count += len(kept)
    return count
