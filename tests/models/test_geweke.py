"""Geweke's joint-distribution test of the hyperparameters' updates.

Many short chains start from the joint distribution of hyperparameters, partition and data. Each
step updates the hyperparameters, then draws partition and data afresh, in NumPy. If the update is
right the joint distribution stays as it was; the chains are independent, so plain tests apply.
"""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxclust.models import Diagonal, Full, Spherical
from jaxclust.models._model import MixtureModel
from jaxclust.models._random import as_key, seed_words
from jaxclust.priors import DirichletProcess, FiniteDirichlet, Gamma, PairBeta, PitmanYor, Wishart
from jaxclust.priors._numerics import in_float64

pytestmark = pytest.mark.slow

CHAINS, STEPS, N = 2000, 8, 5
SHARED = {"mean": [1, -2], "shrinkage": Gamma(3, 2)}
MODELS = {
    "spherical": (Spherical(shape=2, rate=Gamma(3, 4), **SHARED), DirichletProcess(Gamma(4, 2))),
    "diagonal": (Diagonal(shape=3, rate=Gamma(2, 1), **SHARED), PitmanYor(PairBeta(3, 2))),
    "full": (
        Full(df=5, scale=Wishart(4, [[1, 0.4], [0.4, 0.5]]), **SHARED),
        FiniteDirichlet(3, Gamma(2, 2)),
    ),
}


def draw_values(model, rng):
    hyperpriors = {**model.family.hyperpriors(), **model.prior.hyperpriors()}
    values = {name: hyperprior.draw(rng, CHAINS) for name, hyperprior in hyperpriors.items()}
    if isinstance(model.family, Diagonal):
        values["rate"] = np.column_stack([values["rate"], model.family.rate.draw(rng, CHAINS)])
    return values


def draw_members(prior, alpha, rng):
    """(chains, items, slots) indicators."""
    strength, discount = alpha[:, None], getattr(prior, "discount", 0)
    if isinstance(prior, FiniteDirichlet):
        strength, discount = prior.n_components * strength, -strength
    members = np.zeros((CHAINS, N, N))
    for i in range(N):
        sizes = members.sum(axis=1)
        k = (sizes > 0).sum(axis=1, keepdims=True)
        odds = np.where(
            sizes > 0, sizes - discount, (np.arange(N) == k) * (strength + k * discount)
        )
        slots = (odds.cumsum(1) < rng.random((CHAINS, 1)) * odds.sum(1, keepdims=True)).sum(1)
        members[np.arange(CHAINS), i, slots] = 1
    return members


def draw_rest(model, values, rng):
    family = model.family
    if isinstance(family, Full):
        white = rng.normal(size=(CHAINS, N, 2, int(family.df)))
        factors = np.linalg.cholesky(np.linalg.inv(values["scale"]))[:, None] @ white
        roots = np.linalg.cholesky(np.linalg.inv(factors @ factors.swapaxes(2, 3)))
    else:
        rates = values["rate"].reshape(CHAINS, 1, -1)
        precisions = rng.gamma(family.shape, size=(CHAINS, N, rates.shape[2])) / rates
        roots = np.eye(2) * precisions[..., None] ** -0.5
    members = draw_members(model.prior, values["concentration"], rng)
    means = members @ rng.normal(size=(CHAINS, N, 2)) / values["shrinkage"][:, None, None] ** 0.5
    white = means + rng.normal(size=means.shape)
    return members, family.mean + np.einsum("cik,ckab,cib->cia", members, roots, white)


@jax.jit
@lambda function: jax.vmap(function, (None, 0, 0, 0, 0))
def update(model, key, values, members, data):
    return model.update(key, values, members.T @ jax.vmap(model.family.statistics)(data))


def summaries(values, members, data):
    """Each hyperparameter, alone and against what it governs."""
    flat = np.column_stack([values[name].reshape(CHAINS, -1) for name in sorted(values)])
    governed = [members.any(axis=1).sum(axis=1), np.ptp(data[..., 0], axis=1)]
    return np.column_stack([flat, *(flat / each[:, None] for each in governed)]).T


def least_p_value(truth, assumed):
    """Of the summaries, where the data follow one model and the update assumes another."""
    rng = np.random.default_rng(0)
    first = values = draw_values(truth, rng)
    for step in range(STEPS):
        rest, keys = (
            draw_rest(truth, values, rng),
            jax.random.split(as_key(seed_words(step)), CHAINS),
        )
        values = jax.device_get(update(assumed, keys, values, *rest))
    for name in values:  # an update that stood still would keep the distribution too
        assert (
            stats.spearmanr(*(v[name].reshape(CHAINS, -1)[:, 0] for v in (first, values)))[0] < 0.5
        )
    fresh = draw_values(truth, rng)
    pairs = zip(
        summaries(values, *rest), summaries(fresh, *draw_rest(truth, fresh, rng)), strict=True
    )
    return min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs)


@pytest.mark.parametrize("name", MODELS)
@in_float64
def test_updates_keep_the_joint_distribution(name):
    family, prior = MODELS[name]
    model = MixtureModel(family.for_data(np.eye(2)), prior)
    assert least_p_value(model, model) > 1e-3
    # Half a unit in a full conditional's shape is found.
    assert (
        least_p_value(model, model._replace(family=model.family.at({"shrinkage": Gamma(3.5, 2)})))
        < 1e-6
    )
