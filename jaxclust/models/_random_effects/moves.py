"""One sweep of the sampler: Gibbs steps, and Metropolis steps that need no tuning.

Where groups are small, the effects pin down their means and spread, and the reverse, so Gibbs
steps alone would crawl. Each of those is therefore also moved with its effects carried along.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxclust.models._random_effects.design import LOCATION_VARIANCE, SLOPE_VARIANCE, Design
from jaxclust.priors import Gamma, Prior
from jaxclust.priors._numerics import draw_log_gamma


class LogisticModel(NamedTuple):
    design: Design
    precision: Gamma | None
    """The prior of 1 / sigma^2, or None where every group has the one intercept."""
    prior: Prior | None
    """The prior on partitions of the groups, or None where there is one component."""


class EffectsState(NamedTuple):
    slopes: Any
    """(p,)."""
    effects: Any
    """(G,) gamma."""
    labels: Any
    """(G,) each group's component, of T."""
    means: Any
    """(T,) mu."""
    log_weights: Any
    """(T,)."""
    spread: Any
    """sigma."""
    values: dict[str, Any]
    """The sampled hyperparameters of `prior`."""
    fits: Any
    """(G,) each group's log likelihood."""
    truncated: Any
    """Whether the last sweep put a group in the component that stands for all beyond T."""


def log_likelihoods(design: Design, logits: Array) -> Array:
    """(N,), without the binomial coefficients."""
    return design.successes * logits - design.trials * jax.nn.softplus(logits)


def logits_of(design: Design, slopes: Array, effects: Array) -> Array:
    """(N,)."""
    return effects[design.groups] + slopes @ design.columns[1:]


def group_fits(design: Design, slopes: Array, effects: Array) -> Array:
    """(G,) log likelihoods."""
    each = log_likelihoods(design, logits_of(design, slopes, effects))
    return jax.ops.segment_sum(each, design.groups, len(effects), mode="promise_in_bounds")


def sweep(model: LogisticModel, key: Array, state: EffectsState) -> EffectsState:
    """Every parameter, at least once."""
    moves = [_regress]
    if model.precision is not None:
        moves += [_walk, _jump, _shift_means, _stretch, _draw_means_and_spread]
    if model.prior is not None:
        moves += [_draw_labels]
    for move, own in zip(moves, jax.random.split(key, len(moves)), strict=True):
        state = move(model, jax.random.split(own, 4), state)
    return state


def _accepts(key: Array, log_ratio: Array) -> Array:
    return jnp.log(jax.random.uniform(key, log_ratio.shape)) < log_ratio


def _steps(keys: Array, information: Array) -> Array:
    """Symmetric steps for targets of about this precision. Some are far longer, some shorter."""
    lengths = 2.4 * 3 ** jax.random.uniform(keys[0], information.shape, minval=-1)
    return lengths * jax.random.normal(keys[1], information.shape) / jnp.sqrt(information)


def _take(taken: Array, state: EffectsState, **proposed: Any) -> EffectsState:
    chosen: Any = {k: jnp.where(taken, v, getattr(state, k)) for k, v in proposed.items()}
    return state._replace(**chosen)


def _regress(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """A Langevin step on the intercept and the slopes, in which each effect gives way.

    An effect absorbs the part of its group's change that a normal approximation says it would.
    """
    design, variance = model.design, state.spread**2
    pull = design.information / (1 + design.information * variance)
    priors = jnp.full(len(design.plain), 1 / SLOPE_VARIANCE)
    priors = priors.at[0].set(len(state.means) / LOCATION_VARIANCE)
    curvature = design.within + design.centres.T * pull @ design.centres + jnp.diag(priors)
    root = solve_triangular(jnp.linalg.cholesky(curvature), jnp.eye(len(priors)), lower=True)

    def target(place: Array) -> tuple[Array, dict[str, Array]]:
        change = place @ root
        slopes, means = state.slopes + change[1:], state.means + change[0]
        effects = state.effects + change[0] - pull * variance * (design.centres @ change)
        fits = group_fits(design, slopes, effects)
        squares = (slopes**2).sum() / SLOPE_VARIANCE + (means**2).sum() / LOCATION_VARIANCE
        if model.precision is not None:
            squares += ((effects - means[state.labels]) ** 2).sum() / variance
        moved = {"slopes": slopes, "means": means, "effects": effects, "fits": fits}
        return fits.sum() - squares / 2, moved

    climb = jax.value_and_grad(target, has_aux=True)
    step = 1.8 * len(priors) ** (-1 / 6) * (1 - jax.random.uniform(keys[0]) ** 2)
    (before, _), slope = climb(jnp.zeros(len(priors)))
    push = jax.random.normal(keys[1], priors.shape)
    (after, moved), slope_after = climb(step * (push + step / 2 * slope))
    back = push + step / 2 * (slope + slope_after)
    return _take(
        _accepts(keys[2], after - before + (push @ push - back @ back) / 2), state, **moved
    )


def _walk(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """A random-walk step for each effect: good for a large group."""
    effects = state.effects + _steps(keys, model.design.information + state.spread**-2)
    fits, centres = group_fits(model.design, state.slopes, effects), state.means[state.labels]
    squares = ((effects - centres) ** 2 - (state.effects - centres) ** 2) / state.spread**2
    taken = _accepts(keys[2], fits - state.fits - squares / 2)
    return _take(taken, state, effects=effects, fits=fits)


def _jump(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """Propose each group's component and effect afresh from their prior: good for a small one."""
    labels = _categorical(keys[0], state.log_weights[:, None], len(state.labels))
    effects = state.means[labels] + state.spread * jax.random.normal(keys[1], labels.shape)
    fits = group_fits(model.design, state.slopes, effects)
    taken = _accepts(keys[2], fits - state.fits)
    return _take(taken, state, labels=labels, effects=effects, fits=fits)


def _by_component(values: Array, state: EffectsState) -> Array:
    return jax.ops.segment_sum(values, state.labels, len(state.means), mode="promise_in_bounds")


def _shift_means(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """Move each component's mean with its groups' effects."""
    shifts = _steps(keys, _by_component(model.design.information, state) + 1 / LOCATION_VARIANCE)
    means, effects = state.means + shifts, state.effects + shifts[state.labels]
    fits = group_fits(model.design, state.slopes, effects)
    squares = (means**2 - state.means**2) / LOCATION_VARIANCE
    taken = _accepts(keys[2], _by_component(fits - state.fits, state) - squares / 2)
    return _take(taken[state.labels], _take(taken, state, means=means), effects=effects, fits=fits)


def _stretch(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """Scale sigma, and with it every effect's distance from its mean."""
    assert model.precision is not None
    log_factor = jax.random.normal(keys[0]) * 30 ** -jax.random.uniform(keys[1])
    spread, centres = state.spread * jnp.exp(log_factor), state.means[state.labels]
    effects = centres + (state.effects - centres) * jnp.exp(log_factor)
    fits = group_fits(model.design, state.slopes, effects)
    prior = -2 * model.precision.shape * log_factor
    prior -= model.precision.rate * (spread**-2 - state.spread**-2)
    taken = _accepts(keys[2], (fits - state.fits).sum() + prior)
    return _take(taken, state, spread=spread, effects=effects, fits=fits)


def _draw_means_and_spread(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    assert model.precision is not None
    rate = model.precision.rate + ((state.effects - state.means[state.labels]) ** 2).sum() / 2
    shape = model.precision.shape + len(state.effects) / 2
    precision = jnp.exp(draw_log_gamma(keys[0], shape)) / rate
    weight = precision * _by_component(jnp.ones_like(state.effects), state) + 1 / LOCATION_VARIANCE
    means = precision * _by_component(state.effects, state) / weight
    means += jax.random.normal(keys[1], means.shape) / jnp.sqrt(weight)
    return state._replace(means=means, spread=precision**-0.5)


def _draw_labels(model: LogisticModel, keys: Array, state: EffectsState) -> EffectsState:
    """The prior's hyperparameters, the weights, and then the labels."""
    assert model.prior is not None
    sizes = _by_component(jnp.ones_like(state.effects), state)
    values = model.prior.update(keys[0], state.values, sizes)
    log_weights, beyond = model.prior.at(values).draw_log_weights(keys[1], sizes)
    squares = ((state.effects - state.means[:, None]) / state.spread) ** 2
    labels = _categorical(keys[2], log_weights[:, None] - squares / 2, len(state.labels))
    truncated = beyond[labels].any() | (sizes > 0).all() & (model.prior.most_clusters() is None)
    return state._replace(
        labels=labels, log_weights=log_weights, values=values, truncated=truncated
    )


def _categorical(key: Array, logits: Array, count: int) -> Array:
    """(count,) draws from the columns of (T, count) or (T, 1) logits, with one uniform each."""
    below = jnp.tri(len(logits)) @ jnp.exp(logits - logits.max(axis=0))
    return (below[:-1] < jax.random.uniform(key, (count,)) * below[-1]).sum(axis=0, dtype=jnp.int32)
