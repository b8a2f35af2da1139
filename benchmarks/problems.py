"""Generated problems on which to judge the search: five kinds, each from any seed."""

import numpy as np
from sklearn.cluster import KMeans

import jaxclust as jc


def _items(rng: np.random.Generator, least: int, most: int) -> int:
    return int(np.exp(rng.uniform(np.log(least), np.log(most))))


def overlapping(rng: np.random.Generator, scale: int) -> np.ndarray:
    """A mixture whose components are two or three standard deviations apart."""
    return jc.simulate_draws(
        n_draws=100,
        n_items=scale * _items(rng, 300, 4000),
        n_clusters=int(rng.integers(4, 13)),
        separation=rng.uniform(2, 3.2),
        seed=int(rng.integers(2**31)),
    )[0]


def uneven(rng: np.random.Generator, scale: int) -> np.ndarray:
    """Clusters whose sizes fall as 1 / rank, allocated afresh around jittered centres."""
    n, k = scale * _items(rng, 300, 4000), int(rng.integers(8, 25))
    weights = 1 / np.arange(1, k + 1) ** rng.uniform(1, 1.8)
    weights /= weights.sum()
    centres = 2.2 * rng.normal(size=(k, 4))
    points = centres[rng.choice(k, n, p=weights)] + rng.normal(size=(n, 4))
    draws = np.empty((100, n), np.int8)
    for draw in draws:
        moved = centres + rng.normal(size=(k, 4)) / np.sqrt(1 + n * weights)[:, None]
        fit = np.log(weights) - ((points[:, None] - moved) ** 2).sum(axis=2) / 2
        draw[:] = (fit + rng.gumbel(size=fit.shape)).argmax(axis=1)
    return draws


def multimodal(rng: np.random.Generator, scale: int) -> np.ndarray:
    """Two to four chains that never met: each joins the same fine clusters in its own way."""
    n, k = scale * _items(rng, 300, 4000), int(rng.integers(8, 17))
    fine = jc.simulate_draws(n_draws=120, n_items=n, n_clusters=k, seed=int(rng.integers(2**31)))[1]
    chains = []
    for length in rng.integers(20, 50, size=rng.integers(2, 5)):
        mode = rng.integers(rng.integers(3, 9), size=k)[fine]
        strays = rng.random((length, n)) < rng.beta(0.5, 4, size=n)
        chains.append(np.where(strays, rng.integers(mode.max() + 2, size=strays.shape), mode))
    return np.concatenate(chains).astype(np.int8)


def pool(points: np.ndarray, runs: int, most_clusters: int) -> np.ndarray:
    """Runs of k-means with K from 2 up."""
    counts = np.linspace(2, most_clusters, runs).round().astype(int)
    fits = [KMeans(k, n_init=1, random_state=i).fit_predict(points) for i, k in enumerate(counts)]
    return np.array(fits, np.int8)


def kmeans(rng: np.random.Generator, scale: int) -> np.ndarray:
    """A pool of runs on blobs, or on a square with no clusters at all."""
    n = scale * _items(rng, 300, 2500)
    centres = 4 * rng.normal(size=(rng.integers(5, 13), 4))
    blobs = centres[rng.integers(len(centres), size=n)] + rng.normal(size=(n, 4))
    return pool(blobs if rng.random() < 0.5 else rng.random((n, 2)), 50, int(rng.integers(12, 40)))


def linkage(rng: np.random.Generator, scale: int) -> np.ndarray:
    """Record linkage. In each draw a record may stand alone, or be linked to its look-alike."""
    n = scale * _items(rng, 150, 500)
    people = int(rng.uniform(0.4, 0.8) * n)
    truth = rng.permutation(np.append(np.arange(people), rng.integers(people, size=n - people)))
    look_alike, doubt = rng.integers(people, size=n), rng.beta(0.6, 1.2, size=n)
    other = np.where(rng.random((60, n)) < 0.6, look_alike, people + np.arange(n))
    return np.where(rng.random((60, n)) < doubt, other, truth).astype(np.int16)


KINDS = {kind.__name__: kind for kind in (overlapping, uneven, multimodal, kmeans, linkage)}


def problem(kind: str, seed: int, scale: int = 1) -> np.ndarray:
    """The (M, n) draws of a problem of one of `KINDS`, with `scale` times the usual items."""
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]), scale)
