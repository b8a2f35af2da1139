"""Keep only the genes and the modules that chance cannot explain.

Among thousands of genes, some match any profile, and a search finds small sets that match each
other. Both tests allow for that choice.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammainc, ndtri

from jaxclust._genes.eigengenes import first_component
from jaxclust._runtime.blocks import spans

LEVEL = 0.05
"""The false modules that a table may have, on average."""

LEAST_KME = 0.3
"""With very many samples, even a correlation too weak to matter is beyond chance."""

_MOST_DECOYS = 2**14


def beyond_chance(
    candidates: list[np.ndarray],
    values: np.ndarray,
    n_free: int,
    signed: bool,
    min_size: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Those of the `candidates`, each an array of genes, that pass, with the genes that pass."""
    if not candidates:
        return []
    n, evened = len(values), _evening(values)
    groups = [_aligned(evened(genes), signed) for genes in candidates]
    totals = np.array([members.sum(axis=0) for members in groups])
    decoys = _decoy_correlations(evened, n, totals, signed, rng)
    null, modules = UnrelatedGenes(n, n_free, signed), []
    for genes, members, shuffled in zip(candidates, groups, decoys, strict=True):
        kept, n_false = null.members_beyond(members, shuffled)
        if len(kept) >= min_size and null.rules_out(members[kept], n_false, rng):
            modules.append(np.sort(genes[kept]))
    return modules


@dataclass(frozen=True)
class UnrelatedGenes:
    """What chance does with `n` unrelated genes, each with `n_free` degrees of freedom."""

    n: int
    n_free: int
    signed: bool

    def members_beyond(self, members: np.ndarray, shuffled: np.ndarray) -> tuple[np.ndarray, float]:
        """The rows of `members` that belong, and how many genes would match as well by chance.

        A gene is compared with the mean of the others. Its p-value is the larger of two: that for
        normal noise, and that among the `shuffled` genes, which knows of skew and outliers. The
        module is cut where true members most outnumber those by chance, so a gene is kept if it
        is likelier to belong than not.
        """
        total = members.sum(axis=0)
        own = (members @ total).astype(float)
        likeness = (own - 1) / np.sqrt(np.maximum(total @ total - 2 * own + 1, 1e-9))
        order = np.argsort(-likeness, kind="stable")[: (likeness >= LEAST_KME).sum()]
        half, falling = (self.n_free - 1) / 2, likeness[order].clip(max=1)
        normal = betainc(half, half, (1 - falling) / 2) * (2 - self.signed)
        p_values = np.maximum(normal, 1 - np.searchsorted(shuffled, falling) / len(shuffled))
        n_false = np.append(0, (self.n - len(members)) * p_values)
        size = (np.arange(len(n_false)) - 2 * n_false).argmax()
        return order[:size], n_false[size] + self.n / len(shuffled)

    def rules_out(self, members: np.ndarray, n_false: float, rng: np.random.Generator) -> bool:
        """Whether no search of such genes would find a set like `members`.

        A few skewed genes may share their spikes by luck. So the set must also be tight by its
        genes' ranks alone, or else far outnumber the `n_false` shuffled genes that match it.
        """
        if self._log_expected_sets(members) > np.log(LEVEL):
            return False
        is_many = gammainc(len(members), n_false) * self.n * self.n_free < LEVEL  # Poisson's tail
        return is_many or self._log_expected_sets(_normal_scores(members, rng)) < np.log(LEVEL)

    def _log_expected_sets(self, members: np.ndarray) -> float:
        """The log of a bound on how many sets of normal genes are as tight as `members`.

        For one set, the likelihood ratio of a shared profile is nearly chi-squared, and Chernoff's
        bound gives its tail. There are at most (e n / size)^size sets, or more if signs are free.
        """
        size, tightness = len(members), min(float((members.mean(axis=0) ** 2).sum()), 1 - 1e-6)
        ratio = max(-size * np.log1p(-tightness), 1)
        log_tail = -self.n_free / 2 * (ratio - 1 - np.log(ratio))
        return log_tail + size * (1 + np.log((2 - self.signed) * self.n / size))


def _normal_scores(members: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Unit profiles of normal values with the same ranks. Ties are broken at random."""
    scores = ndtri((np.arange(members.shape[1]) + 0.5) / members.shape[1])
    ranks = np.lexsort((rng.random(members.shape), members)).argsort(axis=1)
    return scores[ranks] / np.linalg.norm(scores)


def _evening(values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from genes to their profiles, with no sample varying more than the median one.

    Unrelated genes correlate more easily where a few noisy samples hold most of the variance.
    """
    variances = np.einsum("ij,ij->j", values, values) + 1e-12
    weights = np.sqrt(np.minimum(np.median(variances) / variances, 1))

    def evened(genes: np.ndarray) -> np.ndarray:
        profiles = values[genes] * weights
        profiles -= profiles.mean(axis=1, keepdims=True)
        return profiles / np.linalg.norm(profiles, axis=1, keepdims=True).clip(1e-12)

    return evened


def _aligned(members: np.ndarray, signed: bool) -> np.ndarray:
    """The profiles, turned over if they run against the others and may still share a module."""
    if signed:
        return members
    return np.where((members @ first_component(members)[0] < 0)[:, None], -members, members)


def _decoy_correlations(
    profiles: Callable[[np.ndarray], np.ndarray],
    n: int,
    totals: np.ndarray,
    signed: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """(K, n) sorted correlations of each module's mean with genes whose samples are shuffled."""
    directions = totals / np.maximum(np.linalg.norm(totals, axis=1, keepdims=True), 1e-9)
    genes = np.resize(rng.permutation(n), min(4 * n, _MOST_DECOYS))
    blocks = spans(len(genes), 2**20 // totals.shape[1])
    found = np.hstack([directions @ rng.permuted(profiles(genes[b]), axis=1).T for b in blocks])
    return np.sort(found if signed else abs(found), axis=1)
