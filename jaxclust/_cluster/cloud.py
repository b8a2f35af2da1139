"""Is a table one skewed or heavy-tailed cloud? Undo its skew and tails, and see what is left."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from jaxclust._cluster.points import Points
from jaxclust._cluster.runs import BATCH, MixtureRunner

ROWS, SUBSAMPLE = 2048, 512
"""The rows that are straightened, and those of each run on them."""

FLAT = 0.9
"""Moors' kurtosis, from octiles: 1.23 for a normal, 1 for a uniform, and less for two humps."""


def is_one_cloud(runner: MixtureRunner, points: Points) -> bool:
    """Whether most runs fit one normal to some straightened view of `points`."""
    points = points.take(slice(ROWS))
    if not points.numbers.shape[1]:
        return False
    size = min(SUBSAMPLE, runner.largest)
    for view in _views(points.numbers[:, : runner.n_leading].astype(float), runner.rng):
        numbers = (view - view.mean(axis=0)).astype(np.float32)
        counts = runner.run(size, BATCH, points=points._replace(numbers=numbers)).counts
        if np.mean(counts.max(axis=1) > 0.9 * counts.sum(axis=1)) >= 0.5:
            return True
    return False


def _views(numbers: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The skew or the tails may be those of the columns, of the radius, or of hidden sources."""
    yield _normal_radii(_normal_scores(numbers), rng)
    yield _normal_radii(numbers, rng)
    yield _normal_radii(_normal_scores(_sources(numbers)), rng)
    yield _normal_radii(numbers, rng, is_bounded=True)


def _normal_scores(numbers: np.ndarray) -> np.ndarray:
    """Each column made normal by its ranks. One with two humps is kept, or they would be lost."""
    n = len(numbers)
    scores = np.array([NormalDist().inv_cdf((rank + 0.5) / n) for rank in range(n)])
    q = np.quantile(numbers, np.arange(1, 8) / 8, axis=0)
    is_flat = q[6] - q[4] + q[2] - q[0] < FLAT * (q[5] - q[1])
    return np.where(
        is_flat, numbers, scores[numbers.argsort(axis=0, kind="stable").argsort(axis=0)]
    )


def _whitened(centred: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    weighted = centred if weights is None else centred * weights[:, None]
    variances, axes = np.linalg.eigh(weighted.T @ centred / len(centred))
    return centred @ (axes / np.sqrt(variances + 1e-6 * variances[-1] + 1e-30))


def _normal_radii(
    numbers: np.ndarray, rng: np.random.Generator, is_bounded: bool = False
) -> np.ndarray:
    """Rows moved along their rays to a normal's radii, if their own have the heavier tail.

    For a cloud that `is_bounded`, such as a filled ball, they are moved if theirs has the lighter.
    """
    white, d = _whitened(numbers - np.median(numbers, axis=0)), numbers.shape[1]
    for _ in range(8):  # the location and scatter of a Student t, which far rows do not sway
        weights = (d + 3) / (3 + (white**2).sum(axis=1))
        white = _whitened(white - np.average(white, axis=0, weights=weights), weights)
    radii = np.linalg.norm(white, axis=1) + 1e-12
    wanted = np.sort(np.sqrt(rng.chisquare(d, len(radii))))
    own, normal = (np.divide(*np.quantile(each, [0.95, 0.5])) for each in (radii, wanted))
    if (own < normal) != is_bounded:
        return white
    return white * (wanted[radii.argsort().argsort()] / radii)[:, None]


def _sources(numbers: np.ndarray) -> np.ndarray:
    """Independent components, by symmetric FastICA (Hyvarinen, 1999) with a skewed contrast."""
    sources = _whitened(numbers - numbers.mean(axis=0))
    for _ in range(30):
        bent = np.tanh(sources)
        slopes = 1 - bent**2
        # Each source is led by whichever of its skew and its tails is further from a normal's.
        tails = bent.T @ sources / len(sources) - np.diag(slopes.mean(axis=0))
        skews = (bent**2).T @ sources / len(sources) - np.diag((2 * bent * slopes).mean(axis=0))
        leads = tails * np.diag(tails)[:, None] + skews * np.diag(skews)[:, None]
        left, _, right = np.linalg.svd(leads)
        sources = sources @ (left @ right).T
    return sources
