"""Set two clusterings, or stacks of them, against each other, as every index does."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._core.kernels.sums import candidates_at_once, paired_sums, table_sums
from jaxclust._core.kernels.terms import terms, unit
from jaxclust._draws import as_stack, item_order
from jaxclust._runtime.blocks import spans


class Comparison:
    """The sides `a` and `b`: the shorter as `candidates`, in `order`, and the other as `draws`."""

    def __init__(self, a: Any, b: Any, paired: bool = False) -> None:
        (first, one_a), (second, one_b) = as_stack(a, "a"), as_stack(b, "b")
        if first.has_missing and second.has_missing:
            raise ValueError("Both `a` and `b` leave items out. One side must label every item.")
        self.paired = bool(paired) and not (one_a or one_b)
        if self.paired and len(first) != len(second):
            raise ValueError(
                f"With paired=True both sides need as many partitions, but `a` has {len(first):,} "
                f"and `b` has {len(second):,}. Leave it out to compare every pair."
            )
        self._shape = (len(first),) * (not one_a) + (len(second),) * (not (one_b or self.paired))
        self.swapped = first.has_missing or (len(first) > len(second) and not second.has_missing)
        self.candidates, self.draws = (second, first) if self.swapped else (first, second)
        names = ("b", "a") if self.swapped else ("a", "b")
        self.order = item_order(self.candidates, self.draws, *names)

    def shaped(self, values: np.ndarray) -> Any:
        """Values by candidate and draw, in the shape that the user's two sides imply."""
        values = (values.T if self.swapped else values).reshape(self._shape)
        return values if self._shape else float(values)

    def index(self, family: str, formula: Callable[..., np.ndarray]) -> Any:
        """`formula(joint, a, b, whole)` of the int64 sums; `whole` is that of one cluster."""
        whole = terms(family, self.draws.n_items)[self.draws.n_present]

        def apply(joint: np.ndarray, candidate: np.ndarray, draw: np.ndarray) -> np.ndarray:
            sides = (draw, candidate) if self.swapped else (candidate, draw)
            return formula(joint, *sides, whole)

        if self.paired:
            return self.shaped(apply(*paired_sums(self.candidates, self.order, self.draws, family)))
        values = np.empty((len(self.candidates), len(self.draws)))
        for span in spans(len(values), candidates_at_once(self.draws, None)):
            block = self.candidates.block(span, self.order)
            values[span] = apply(*table_sums(block, self.draws, family))
        return self.shaped(values)

    def in_bits(self, difference: np.ndarray) -> np.ndarray:
        """The entropy that a difference of two sums of the entropy family stands for."""
        return difference * unit("entropy", self.draws.n_items) / self.draws.n_present
