"""Take several draws as one. With few clusters and many items, that halves a pass or better."""

import numpy as np

ITEMS_PER_CELL = 8
"""With fewer items for each cell of a bundle's table, that table costs more than it saves."""


class Bundles:
    """The tables of some draws, whose rows are of these `heights`, as the tables of bundles.

    Attributes:
        size: The draws in each bundle.
        first: Each bundle's first row.
        n_rows: Of all bundles.
    """

    def __init__(self, heights: np.ndarray, n_items: int, k: int) -> None:
        """`n_items` is 0 for a kernel that takes no bundles."""
        self.height, self.size, self._heights = int(heights.max()), 1, heights
        room = n_items // (ITEMS_PER_CELL * max(k, 32))  # NumPy is slow on short rows
        while self.size < min(len(heights), 4) and self.height ** (self.size + 1) <= room:
            self.size += 1
        if self.size > 1:
            heights = np.full(-(-len(heights) // self.size), self.height**self.size)
        self.first, self.n_rows = heights.cumsum() - heights, int(heights.sum())

    def _places(self) -> np.ndarray:
        """Where the draws' rows lie, if each draw had `height` of them."""
        return np.flatnonzero(np.arange(self.height) < self._heights[:, None])

    def split(self, counts: np.ndarray) -> np.ndarray:
        """Each draw's (rows, K) counts from those of the bundles: they are its margins."""
        if self.size == 1:
            return counts
        k, joint = counts.shape[1], counts.reshape(len(self.first), self.height, -1)
        margins = []
        for _ in range(self.size):
            margins.append(np.einsum("bhrk->bhk", joint.reshape(*joint.shape[:2], -1, k)))
            if joint.shape[2] > k:
                joint = joint.sum(axis=1, dtype=counts.dtype).reshape(len(joint), self.height, -1)
        return np.stack(margins, axis=1).reshape(-1, k)[self._places()]

    def join(self, values: np.ndarray) -> np.ndarray:
        """A bundle's value for each combination of rows is the sum of its draws' `values`."""
        if self.size == 1:
            return values
        count, k = len(self.first), values.shape[1]
        each = np.zeros((count, self.size, self.height, k), values.dtype)
        each.reshape(-1, k)[self._places()] = values
        joint = each[:, 0]
        for j in range(1, self.size):
            joint = (joint[:, :, None] + each[:, j, None]).reshape(count, -1, k)
        return joint.reshape(-1, k)
