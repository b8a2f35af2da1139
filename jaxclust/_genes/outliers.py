"""Find wild samples: those whose large deviations no other sample shares.

One such sample would divide each module into the genes that happen to be high in it and those that
are low. A strong condition is not wild if a second sample shows it too.
"""

import numpy as np

from jaxclust._genes.kernels import sample_products

WILD = 2.0
"""A wild sample's squared distance from its nearest is this many times that of unrelated ones."""

_SUSPECTS = 64
"""Only the samples that vary most can be wild."""


def outlier_weights(values: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """(m,) 1 for each sample of the (n, m) profiles, or less for a wild one.

    That is a usual sample's variance over the wild one's own, so the wilder it is, the less of it
    is left. Its `replicates` cannot vouch for it.
    """
    variances = np.einsum("ij,ij->j", values, values).astype(float)
    usual, weights = np.median(variances), np.ones(len(variances))
    if variances.max() <= WILD * usual or not usual:
        return weights
    suspects = np.argsort(-variances)[:_SUSPECTS]
    products = np.asarray(sample_products(values, suspects))
    distances = variances[suspects, None] + variances - 2 * products
    nearest = np.where(replicates[suspects, None] == replicates, np.inf, distances).min(axis=1)
    is_wild = nearest > WILD * 2 * usual
    weights[suspects[is_wild]] = usual / (nearest[is_wild] - usual)
    return weights
