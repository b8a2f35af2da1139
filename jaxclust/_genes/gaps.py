"""Mend a module that gaps have divided.

Genes that lack the same samples, as when two studies are merged, are flat there alike. The runs
then set them apart from the rest of their module.
"""

import numpy as np

from jaxclust._genes.expression import LEAST_SAMPLES
from jaxclust._genes.joining import SAME
from jaxclust._genes.profiles import GeneProfiles


def joined_across_gaps(
    groups: list[np.ndarray], profiles: GeneProfiles, signed: bool
) -> list[np.ndarray]:
    """`groups` of genes, joined where they lack different samples and are the same in the rest."""
    if profiles.gaps is None or len(groups) < 2:
        return groups
    shares = np.array([1 - profiles.gaps[genes].mean(axis=0) for genes in groups])
    means = np.array([profiles.values[genes].mean(axis=0) for genes in groups])
    has = (shares > 0.5).astype(float)
    means = has * means / shares.clip(0.5)

    # Sums over the samples that both the row's group and the column's have.
    n_shared, sums = has @ has.T, means @ has.T
    squares = means**2 @ has.T - sums**2 / n_shared.clip(1)
    products = means @ means.T - sums * sums.T / n_shared.clip(1)
    likeness = products / np.sqrt((squares * squares.T).clip(1e-24))
    is_same = ((likeness if signed else abs(likeness)) > SAME) & (n_shared >= LEAST_SAMPLES)
    is_same &= has @ (1 - has).T > 0

    homes = np.arange(len(groups))
    for one, other in np.argwhere(is_same):
        homes[homes == homes[other]] = homes[one]
    parts = (np.flatnonzero(homes == home) for home in np.unique(homes))
    return [np.concatenate([groups[k] for k in part]) for part in parts]
