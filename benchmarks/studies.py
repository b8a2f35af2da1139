"""The data, models and estimators of Fritsch and Ickstadt (2009) and Fritsch (2010)."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import jaxclust as jc
from jaxclust._data.preparation import as_asked
from jaxclust._data.table import as_table
from jaxclust.models import Family, Full, Posterior, Spherical, sample
from jaxclust.priors import DirichletProcess, Gamma, PairBeta, Prior, Wishart

BURN_IN, N_DRAWS = 1000, 500
OPTIMISERS = ("draws", "complete", "average")
BINDER_OPTIMISERS = (*OPTIMISERS, "greedy", "lau_green")

Labelled = tuple[np.ndarray, np.ndarray]
"""(n, d) data, and (n,) true classes."""


def cube(sizes: str, delta: float, replicate: int) -> Labelled:
    """Standard normal noise about the corners (+-delta, +-delta, ...) of a cube."""
    d = 9 if sizes == "singletons" else 3
    counts = {"equal": 50, "unequal": [20, 80] * 4, "singletons": 1}[sizes]
    truth = np.repeat(np.arange(2**d), counts)
    corners = np.array(list(itertools.product([-delta, delta], repeat=d)))
    rng = np.random.default_rng([replicate, int(10 * delta), len(sizes)])
    return corners[truth] + rng.normal(size=(len(truth), d)), truth * (delta > 0)


def read(folder: Path, name: str) -> Labelled:
    """A table's measurements, and its classes numbered from 0, with -1 for an unknown one."""
    frame = pd.read_csv(folder / name).drop(columns="gene", errors="ignore")
    truth = pd.factorize(frame.pop("class"))[0]
    return frame.to_numpy(float), truth


def prepared(values: np.ndarray, **steps: Any) -> np.ndarray:
    return as_asked(as_table(values), **steps)[0].values


PREPARATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "genes centred": lambda values: values - values.mean(axis=1, keepdims=True),
    "unscaled": lambda values: values,
    "columns standardised": lambda values: prepared(values, standardize=True),
}
"""What may have come before galactose's principal components, which the papers do not say."""


def galactose(folder: Path, replicate: int | None, preparation: str) -> Labelled:
    """Two principal components of one of the four replicates, or of their mean."""
    values, truth = read(folder, "yeast_galactose.csv")
    values = values.reshape(len(values), 20, 4)
    values = values.mean(axis=2) if replicate is None else values[..., replicate]
    return prepared(PREPARATIONS[preparation](values), pca=2), truth


def leukemia(folder: Path) -> Labelled:
    values, truth = read(folder, "golub_leukemia.csv")
    logs = np.log(values.clip(100, 16_000))
    return prepared(logs[:, np.argsort(-logs.var(axis=0))[:71]], pca=2), truth


def iris(folder: Path) -> Labelled:
    values, truth = read(folder, "iris.csv")
    return values - values.mean(axis=0), truth


def model(name: str, data: np.ndarray) -> tuple[Family, Prior]:
    """One of the papers' models. The thesis's IW(c0, C0) has df = 2 c0 and scale = 2 C0."""
    family: Family = Spherical(mean=0, shrinkage=1, shape=1, rate=1)
    if name == "gamma b, v":
        family = Spherical(mean=0, shrinkage=Gamma(1, 1), shape=1, rate=Gamma(1, 1))
    elif name == "full":
        family = Full(mean=0, shrinkage=1, df=5, scale=2 * data.var(axis=0, ddof=1))
    elif name == "full, hyperpriors":
        scale = Wishart(1, np.diag(np.ptp(data, axis=0) ** 2 / 10))
        family = Full(mean=0, shrinkage=Gamma(1, 1), df=10, scale=scale)
    concentration = {"vague alpha": PairBeta(1, 1), "fixed alpha": 4}.get(name, Gamma(4, 2))
    return family, DirichletProcess(concentration)


def chain(name: str, data: np.ndarray, sweeps: int, seed: int) -> Posterior:
    """One collapsed chain with three split-merge proposals a sweep, thinned to 500 draws."""
    schedule = {"burn_in": BURN_IN, "thin": sweeps // N_DRAWS, "n_draws": N_DRAWS}
    return sample(
        data, *model(name, data), sampler="collapsed", n_chains=1, init=20, seed=seed, **schedule
    )


def optimised(draws: Any, loss: str, methods: Any = OPTIMISERS) -> dict[str, jc.Estimate]:
    """Each optimiser's estimate, with no limit on the number of clusters."""
    return {name: jc.estimate(draws, loss, method=name, max_clusters=None) for name in methods}


def best(draws: Any, loss: str) -> jc.Estimate:
    """The best over the draws and all cuts of both linkages."""
    return min(optimised(draws, loss).values(), key=lambda fit: fit.expected_loss)


def em_with_bic(data: np.ndarray) -> np.ndarray:
    """scikit-learn's finite mixture of least BIC, over 1 to 9 components and 4 covariances."""
    fits = (
        GaussianMixture(k, covariance_type=shape, random_state=0).fit(data)
        for k in range(1, 10)
        for shape in ("spherical", "diag", "tied", "full")
    )
    return min(fits, key=lambda fit: fit.bic(data)).predict(data)


def clusterings(posterior: Posterior) -> dict[str, np.ndarray]:
    """The papers' estimators, each with the papers' optimisers, and then the default `estimate`."""
    return {
        "MAP": jc.maximum_a_posteriori(posterior),
        "MinBinder": best(posterior, "binder").labels,
        "MPEAR": best(posterior, "pear_psm").labels,
        "Medvedovic": jc.medvedovic(posterior),
        "Relabel": jc.relabel(posterior).labels,
        "estimate": jc.estimate(posterior).labels,
    }


def binder_sums(draws: np.ndarray) -> dict[str, float]:
    """Each optimiser's least Binder loss, as a sum over pairs."""
    fits = optimised(draws, "binder", BINDER_OPTIMISERS)
    return {name: fit.expected_loss * draws.shape[1] ** 2 / 2 for name, fit in fits.items()}
