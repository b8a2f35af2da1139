"""Draw the labels that a sampler summed out."""

from typing import Any

import numpy as np

from jaxclust._draws.chain import BLOCK
from jaxclust._io.arrays import as_array, names_of
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import some, whole_number
from jaxclust._runtime.memory import require

_TOLERANCE = 0.02
"""How far from 1 an item's probabilities may sum: files hold them rounded."""


def sample_labels(
    probabilities: Any, seed: int, log: bool, memory_limit: float | None
) -> tuple[np.ndarray, list[str] | None]:
    """(chains, M, n) labels, and the item names of an xarray. Only a block is read at a time."""
    names = None
    if hasattr(probabilities, "dims") and hasattr(probabilities, "coords"):
        first = [axis for axis in ("chain", "draw", "sample") if axis in probabilities.dims]
        probabilities = probabilities.transpose(*first, ...)
        if probabilities.ndim > 2 and (axis := probabilities.dims[-2]) in probabilities.coords:
            names = names_of(probabilities.coords[axis].to_series())
    elif not hasattr(probabilities, "shape"):
        probabilities = as_array(probabilities, "probabilities")
    shape = tuple(probabilities.shape)
    if len(shape) not in (3, 4) or 0 in shape:
        raise ValueError(
            "`probabilities` must have shape (M draws, n items, K components) or "
            f"(chains, M, n, K), got {shape or type(probabilities).__name__}."
        )
    m, n, k = shape[-3:]
    chains, dtype = shape[0] if len(shape) == 4 else 1, np.min_scalar_type(-k)
    require(chains * m * n * dtype.itemsize, memory_limit, f"{chains * m:,} draws of {n:,} items")
    labels = np.empty((chains, m, n), dtype)
    generator = np.random.default_rng(whole_number(seed, "seed", 0))
    for chain in range(chains):
        for draws in spans(m, BLOCK // (n * k)):
            for items in spans(n, BLOCK // k):  # in the order of the labels, whatever the block
                index = (chain, draws, items)[4 - len(shape) :]
                block = np.asarray(probabilities[index], np.float64)
                total = _cumulative(block, log, (chain, draws.start, items.start)[4 - len(shape) :])
                point = generator.random(total.shape[:2]) * total[..., -1]
                labels[chain, draws, items] = (total[..., :-1] <= point[..., None]).sum(axis=-1)
    return labels, names


def _cumulative(block: np.ndarray, log: bool, corner: tuple[int, ...]) -> np.ndarray:
    """Running sums over the components, of a block that starts at `corner`."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(block - block.max(axis=-1, keepdims=True)) if log else block
        total = weights.cumsum(axis=-1)
    good = (weights >= 0).all(axis=-1) & (log | (np.abs(total[..., -1] - 1) <= _TOLERANCE))
    if not good.all():
        draw, item = np.argwhere(~good)[0]
        where = ", ".join(map(str, (*corner[:-2], corner[-2] + draw, corner[-1] + item)))
        rule = (
            "log probabilities must not be NaN, +inf or all -inf."
            if log
            else "probabilities must not be negative, and must sum to 1 along the last axis. "
            "For log probabilities, normalised or not, pass log=True."
        )
        raise ValueError(f"`probabilities[{where}]` is [{some(block[draw, item])}], but {rule}")
    return total
