"""A module's eigengene, and each gene's correlation with it, as WGCNA defines them."""

import numpy as np

_MOST_STEPS = 500


def first_component(members: np.ndarray) -> tuple[np.ndarray, float]:
    """The (m,) first principal axis of unit profiles, and the share of their variance on it.

    It has unit length, and points the way of their mean. One pattern dominates a module, so power
    iteration takes a few steps, each linear in the genes and the samples.
    """
    members = members.astype(float)
    mean = members.mean(axis=0)
    axis = (members @ members[abs(members @ mean).argmax()]) @ members
    for _ in range(_MOST_STEPS):
        last = axis / np.linalg.norm(axis)
        axis = (members @ last) @ members
        variance = float(np.linalg.norm(axis))
        if np.linalg.norm(axis / variance - last) < 1e-9:
            break
    return axis / variance * (-1 if axis @ mean < 0 else 1), variance / len(members)


def correlations(members: np.ndarray, gaps: np.ndarray | None, eigengene: np.ndarray) -> np.ndarray:
    """Each unit profile's correlation with `eigengene`, over the samples that its gene has."""
    products = members @ eigengene
    if gaps is not None:
        squares = ~gaps @ eigengene**2 - (~gaps @ eigengene) ** 2 / (~gaps).sum(axis=1)
        products /= np.sqrt(np.maximum(squares, 1e-12))
    return products.clip(-1, 1)
