"""`random_effects`: check the arguments and run the chains."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.buffers import on_host
from jaxclust._runtime.blocks import thread_map
from jaxclust._runtime.checks import one_of, warn, whole_number
from jaxclust._runtime.errors import InputWarning, Option
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar
from jaxclust.models._random import as_key, seed_words
from jaxclust.models._random_effects.design import Design, checked_design
from jaxclust.models._random_effects.moves import (
    EffectsState,
    LogisticModel,
    group_fits,
    logits_of,
    sweep,
)
from jaxclust.models._random_effects.result import RandomEffects
from jaxclust.priors import DirichletProcess, Gamma, Prior

_PRECISIONS = {"mixture": Gamma(1, 1 / 16), "normal": Gamma(0.01, 0.01), "plain": None}

_OBSERVATIONS_PER_CALL = 2**20
"""Ctrl-C and the progress bar wait for a call to end."""

_TRUNCATED_SHARE = 0.05


@on_host()
def random_effects(
    outcome: Any,
    groups: Any,
    covariates: Any = None,
    *,
    model: str = "mixture",
    trials: Any = None,
    prior: Prior | None = None,
    precision: Gamma | None = None,
    truncation: int = 16,
    n_chains: int = 4,
    n_draws: int = 1000,
    burn_in: int = 1000,
    thin: int = 4,
    seed: int = 0,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> RandomEffects:
    """Fit a logistic regression with an effect for each group, and cluster the groups.

    The model is logit p = gamma_group + beta' (x - median x).

    Args:
        outcome: (N,) 0 or 1; or counts of successes, with `trials`.
        groups: (N,) the group of each observation: numbers or names.
        covariates: (N, p) or (N,) numbers, a data frame, or a dict of columns. Each coefficient
            has the prior N(0, 100) for a covariate scaled to variance 1.
        model: "mixture": gamma_g ~ N(mu_g, sigma^2), where groups in one cluster share their mu,
            which is N(0, 3.289). "normal": all share one mu. "plain": every gamma is that mu.
        trials: (N,) the trials behind each count.
        prior: The mixture's prior on partitions. By default, `DirichletProcess(1 / 3)`.
        precision: The prior of 1 / sigma^2. By default Gamma(1, 1 / 16) for the mixture, and
            Gamma(0.01, 0.01) for normal effects.
        truncation: The most components of the mixture.
        n_chains: Independent chains.
        n_draws: The draws kept from each.
        burn_in: Sweeps left out at first, rounded up to a multiple of `thin`.
        thin: Sweeps to a draw.
        seed: The same seed and options give the same draws on one version and kind of device.
        memory_limit: In bytes.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> cured, dose = [5, 15, 40, 60, 85, 95], [0, 1] * 3
    >>> fit = random_effects(cured, list("aabbcc"), dose, trials=[100] * 6, model="plain")
    >>> round(fit.effective_parameters), fit.groups().probability.round(1).tolist()
    (2, [0.5, 0.5, 0.5])
    """
    design, names = checked_design(outcome, groups, covariates, trials)
    whole = _model(design, one_of(model, "model", _PRECISIONS), prior, precision)
    slots = whole_number(truncation, "truncation", 2)
    slots = 1 if whole.prior is None else min(slots, whole.prior.most_clusters() or slots)
    n_chains, n_draws = whole_number(n_chains, "n_chains", 1), whole_number(n_draws, "n_draws", 1)
    burn_in, thin = whole_number(burn_in, "burn_in", 0), whole_number(thin, "thin", 1)
    seed, n_groups = whole_number(seed, "seed", 0), len(names.groups)
    size = 32 * n_chains * n_draws * (n_groups + slots + len(design.plain))
    what = f"Sampling {n_chains * n_draws:,} draws of {n_groups:,} groups"
    require(size, memory_limit, what, "Keep fewer draws, or raise ", Option("memory_limit"), ".")

    sweeps = max(1, _OBSERVATIONS_PER_CALL // max(len(design.groups), 2**10))
    per_call = max(1, sweeps // thin)
    schedule = [burn_in // thin + (burn_in % thin > 0), n_draws]  # in rounds of `thin` sweeps
    states = [_first_state(whole, slots, np.random.default_rng([seed, c])) for c in range(n_chains)]
    kept: list[list[EffectsState]] = [[] for _ in states]
    chances = np.zeros((n_chains, len(design.groups)))
    whole = jax.device_put(whole)

    @on_host()
    def stretch(c: int, first: int, count: int) -> None:
        arguments = (whole, seed_words(seed, c), states[c], first, count, thin)
        states[c], records, total = jax.device_get(_advance(sweeps, *arguments))
        if first >= schedule[0]:
            kept[c].append(jax.tree.map(lambda x: x[:count], records))
            chances[c] += total

    with progress_bar(progress, total=sum(schedule) * thin, desc="Sampling", unit="sweep") as bar:
        for start, end in zip([0, schedule[0]], np.cumsum(schedule).tolist(), strict=True):
            for first in range(start, end, per_call):
                count = min(per_call, end - first)
                thread_map(functools.partial(stretch, first=first, count=count), range(n_chains))
                bar.update(count * thin)

    draws = jax.tree.map(
        lambda *parts: np.concatenate(parts), *(s for chain in kept for s in chain)
    )
    fit = RandomEffects(model, draws, design, names, chances.mean(axis=0) / n_draws, n_chains)
    if (share := draws.truncated.mean()) > _TRUNCATED_SHARE:
        warn(f"The truncation at {slots} components bound in {share:.0%} of the draws. Raise it.")
    if not fit.chains_agree:
        text = (
            f"The chains disagree (R-hat {fit.r_hat:.2f}), so each interval spans those of all the "
            "chains, and means and ranks are rough. Raise "
        )
        warn(InputWarning("chains_disagree", text, Option("burn_in"), " and ", Option("thin"), "."))
    return fit


def _model(design: Design, name: str, prior: Any, precision: Any) -> LogisticModel:
    if prior is not None and name != "mixture":
        raise ValueError(f'`prior` is for model="mixture", not {name!r}. Leave it out.')
    if precision is not None and name == "plain":
        raise ValueError('`precision` has no part in model="plain". Leave it out.')
    if precision is not None and not isinstance(precision, Gamma):
        raise TypeError(f"`precision` must be a priors.Gamma, got {precision!r}.")
    if name == "mixture":
        prior = DirichletProcess(1 / 3) if prior is None else prior
        if not isinstance(prior, Prior) or prior._missing(Prior, "draw_log_weights"):
            raise TypeError(
                f"`prior` must be a Prior with mixing weights, such as PitmanYor(), got {prior!r}."
            )
    return LogisticModel(design, precision or _PRECISIONS[name], prior)


def _first_state(model: LogisticModel, slots: int, rng: np.random.Generator) -> EffectsState:
    """Effects a noisy Newton step from the plain fit, cut by size into a few components."""
    design, n_groups = model.design, len(model.design.information)
    chances = (1 + np.tanh(design.plain @ design.columns / 2)) / 2
    surplus = np.bincount(design.groups, design.successes - design.trials * chances)
    weight = design.information + 1
    offsets = (surplus / weight).clip(-4, 4) + rng.normal(size=n_groups) / np.sqrt(weight)
    offsets *= model.precision is not None
    k = min(int(rng.integers(1, 7)), max(1, slots // 2), n_groups)
    labels = (np.argsort(np.argsort(offsets)) * k // n_groups).astype(np.int32)
    sizes = np.bincount(labels, minlength=slots)
    means = np.bincount(labels, offsets, slots) / np.maximum(sizes, 1)
    spread = np.std(offsets - means[labels]) + 0.05 * (model.precision is not None)
    return EffectsState(
        slopes=design.plain[1:],
        effects=design.plain[0] + offsets,
        labels=labels,
        means=design.plain[0] + means,
        log_weights=np.where(sizes > 0, np.log(np.maximum(sizes, 1) / n_groups), -np.inf),
        spread=np.asarray(spread),
        values={k: np.asarray(v, float) for k, v in model.prior.start().items()}
        if model.prior
        else {},
        fits=np.zeros(n_groups),
        truncated=np.asarray(False),
    )


@functools.partial(jax.jit, static_argnums=0)
def _advance(
    capacity: int,
    model: LogisticModel,
    words: Array,
    state: EffectsState,
    first: int,
    count: int,
    thin: int,
) -> tuple[EffectsState, EffectsState, Array]:
    """`count` rounds of sweeps: the last state, each round's, and the (N,) sums of p."""

    def one_sweep(number: Array, state: EffectsState) -> EffectsState:
        return sweep(model, jax.random.fold_in(as_key(words), number), state)

    def one_round(
        i: Array, carry: tuple[EffectsState, EffectsState, Array]
    ) -> tuple[EffectsState, EffectsState, Array]:
        state = lax.fori_loop((first + i) * thin, (first + i + 1) * thin, one_sweep, carry[0])
        records = jax.tree.map(lambda rows, x: rows.at[i].set(x), carry[1], brief(state))
        logits = logits_of(model.design, state.slopes, state.effects)
        return state, records, carry[2] + jax.nn.sigmoid(logits)

    def brief(state: EffectsState) -> EffectsState:
        return state._replace(fits=state.fits.sum())

    state = state._replace(fits=group_fits(model.design, state.slopes, state.effects))
    records = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), brief(state))
    return lax.fori_loop(0, count, one_round, (state, records, jnp.zeros(len(model.design.groups))))
