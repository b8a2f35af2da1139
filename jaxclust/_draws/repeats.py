"""Draws that are the same partition, merged into one with their total weight."""

import numpy as np

from jaxclust._draws.chain import BLOCK
from jaxclust._draws.draws import Draws
from jaxclust._runtime.blocks import spans

GLANCE = 512
"""Items that are enough to tell most draws apart."""

MOST_LABELS = 2**22
"""Beyond this many labels to compare, repeats are too rare to pay for the search."""


def _kinds(rows: np.ndarray) -> np.ndarray:
    """For each row, the first that equals it."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return first[kind]


def _pattern(block: np.ndarray) -> np.ndarray:
    """Bits that say which items share a cluster with the one before."""
    return np.packbits(block == np.roll(block, 1, axis=1), axis=1)


def _canonical(block: np.ndarray) -> np.ndarray:
    """Each label replaced by the first item that has it; -1 stays."""
    m, n = block.shape
    dtype, width = np.min_scalar_type(-n), int(block.max()) + 2
    cells = block + (1 + width * np.arange(m))[:, None]
    first = np.full(m * width, n - 1, dtype)
    np.minimum.at(first, cells.ravel(), np.tile(np.arange(n, dtype=dtype), m))
    first[::width] = -1
    return first[cells]


def merge_repeats(draws: Draws) -> Draws:
    """`draws` with each partition once, in order of first appearance."""
    m, n = draws.n_draws, draws.n_items
    first = _kinds(
        np.column_stack(
            [_pattern(draws.block(items=slice(GLANCE))), draws.n_labels.astype(np.uint8)]
        )
    )
    for likeness in (_pattern, _canonical)[n <= GLANCE :]:  # the first is ten times as quick
        suspects = np.flatnonzero(np.bincount(first)[first] > 1)
        if not 0 < len(suspects) * n <= MOST_LABELS:
            return draws
        parts = spans(len(suspects), BLOCK // n)
        whole = np.concatenate([likeness(draws.block(suspects[part])) for part in parts])
        first[suspects] = suspects[_kinds(whole)]
    kept = np.flatnonzero(first == np.arange(m))
    merged = draws.select(kept)
    merged.weights = np.bincount(first, draws.weights)[kept]
    return merged
