"""Find technical replicates: samples that repeat one another, down to each gene's own noise.

Counted as separate evidence, they would confirm that noise, which makes false modules and divides
true ones. Biological replicates may be just as close, but what differs between them is biology
too: it follows patterns that the other samples also show.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.cluster import hierarchy
from scipy.linalg import helmert
from scipy.spatial.distance import squareform

from jaxclust._genes.design import SampleDesign
from jaxclust._genes.expression import LEAST_GENES, LEAST_SAMPLES
from jaxclust._genes.kernels import sample_products

APART = 2.0
"""Replicates lie this many times as far from the rest as from each other, in squared distance.
They then share more of their noise than they do not."""

PATTERN = 0.15
"""If the other samples explain this share of a group's differences, those are biology."""

COPY = 0.01
"""Within this share of the usual squared distance, samples are copies, whatever the pattern."""

MOST_LANES = 8
"""A larger group that is not of copies is taken for a batch or a condition."""

MOST_SAMPLES = 2048
"""Every pair of samples is compared, which beyond this would take longer than all the rest."""

_GENES = 2 * MOST_SAMPLES


def replicate_groups(values: np.ndarray, levels: np.ndarray, design: SampleDesign) -> np.ndarray:
    """(m,) for each sample of the (n, m) profiles, the first of its replicates, or else itself.

    They are judged on the genes of higher `levels`, in which the noise of counting hides less.
    """
    n, m = values.shape
    if m > MOST_SAMPLES or n < LEAST_GENES:
        return np.arange(m)
    genes = np.argsort(-levels, kind="stable")[: max(n // 2, 4 * m)]
    genes = genes[:: max(len(genes) // _GENES, 1)]
    products = np.asarray(sample_products(values[genes], np.arange(m)), float)
    variances = products.diagonal()
    distances = squareform(variances[:, None] + variances - 2 * products, checks=False).clip(0)
    tree, usual = hierarchy.to_tree(hierarchy.linkage(distances, "average")), np.median(distances)
    # What the design removed is given back as noise, so that it explains nothing.
    nearest = np.median(np.partition(squareform(distances), 1, axis=1)[:, 1])
    noise = nearest / 2 * design.basis @ design.basis.T + 1e-5 * variances.mean() * np.eye(m)
    precision = cache(lambda: np.linalg.inv(products + noise))

    def are_copies(branch: hierarchy.ClusterNode) -> bool:
        return bool(branch.dist <= COPY * usual)

    def differ_by_noise(branch: hierarchy.ClusterNode) -> bool:
        """Whether the rest explain little of what differs between the branch's two halves."""
        if branch.count > MOST_LANES or len(genes) < 2 * m or APART * branch.dist > usual:
            return False
        contrasts, block = helmert(branch.count), np.ix_(*[branch.pre_order()] * 2)
        halves = contrasts @ (np.arange(branch.count) < branch.left.count)
        total = halves @ contrasts @ (products[block] + noise[block]) @ contrasts.T @ halves
        left = halves @ np.linalg.solve(contrasts @ precision()[block] @ contrasts.T, halves)
        by_chance = (m + 3 * np.sqrt(2 * m)) / len(genes)  # the mean, and 3 standard deviations
        return bool(left / total > (1 - PATTERN) * (1 - by_chance))

    groups = _groups(tree, lambda branch: are_copies(branch) or differ_by_noise(branch))
    # A few groups may as well be batches or conditions, with little else going on in them.
    return groups if len(np.unique(groups)) >= LEAST_SAMPLES else _groups(tree, are_copies)


def _groups(
    tree: hierarchy.ClusterNode, passes: Callable[[hierarchy.ClusterNode], bool]
) -> np.ndarray:
    """(m,) the first sample of the largest branch that holds each, stands apart and `passes`."""
    groups, parents = np.arange(tree.count), [tree]
    while parents:
        parent = parents.pop()
        for branch in (child for child in (parent.left, parent.right) if child.count > 1):
            if APART * branch.dist < parent.dist and passes(branch):
                groups[branch.pre_order()] = min(branch.pre_order())
            else:
                parents.append(branch)
    return groups


def averaged(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(n, m) `rows`, with one column for each group of samples: their mean."""
    order = np.argsort(groups, kind="stable")
    _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    return np.add.reduceat(rows[:, order], starts, axis=1, dtype=float) / sizes
