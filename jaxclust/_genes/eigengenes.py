"""A module's eigengene, and each gene's correlation with it, as WGCNA defines them."""

from typing import Any

import numpy as np

from jaxclust._genes.profiles import GeneProfiles
from jaxclust._runtime.blocks import spans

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


def correlations(profiles: GeneProfiles, genes: Any, eigengenes: np.ndarray) -> np.ndarray:
    """(genes, K) the kME: each correlation is over the samples that its gene has."""
    products = profiles.values[genes] @ eigengenes.T
    if profiles.gaps is not None:
        has = ~profiles.gaps[genes]
        squares = has @ eigengenes.T**2 - (has @ eigengenes.T) ** 2 / has.sum(axis=1)[:, None]
        products /= np.sqrt(np.maximum(squares, 1e-12))
    return products.clip(-1, 1)


def nearest_modules(
    profiles: GeneProfiles, eigengenes: np.ndarray, signed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each gene, the module with which it has the highest kME, and that kME."""
    n, m = profiles.values.shape
    nearest, kme = np.empty(n, int), np.empty(n)
    for genes in spans(n, 2**20 // max(m, len(eigengenes))):
        block = correlations(profiles, genes, eigengenes)
        nearest[genes] = (block if signed else abs(block)).argmax(axis=1)
        kme[genes] = block[np.arange(len(block)), nearest[genes]]
    return nearest, kme
