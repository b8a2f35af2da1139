"""The search around the descent: trials from some draws, and then from kicks of the best so far."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import over_shards
from jaxclust.ops._crossover import crossover
from jaxclust.ops._descent import Descent, begin, descend, either
from jaxclust.ops._kicks import KickKind, kicked
from jaxclust.ops._landscape import Landscape, fall

KICKS = (
    KickKind.REDRAW,
    KickKind.GRAFT,
    KickKind.RESTART,
    KickKind.REDRAW,
    KickKind.SPLIT,
    KickKind.DISSOLVE,
)
"""The trials that follow the starts, in turn."""

NOTABLE = 1e-5
"""Losses that differ by less than this share count as equal, in deciding when to stop."""

FEW = 12
"""Up to so many items, the search always has its whole patience."""

LEAST_ROUNDS = 3
"""Of a descent from a draw: one that moves items, and two that find nothing more."""


class Budget(NamedTuple):
    """The arguments of `greedy` that say how long to search. They are data, and may be traced."""

    n_starts: Any
    patience: Any
    max_rounds: Any


class Trials(NamedTuple):
    """A search between two trials.

    Attributes:
        best: The best clustering so far.
        n_rounds: In all descents.
        n_trials: The starts and kicks so far.
        n_idle: The kicks since the last notable gain.
        patience: How many idle kicks end the search. It grows with the signs of a hard problem.
    """

    best: Descent
    n_rounds: Array
    n_trials: Array
    n_idle: Array
    patience: Array

    def is_finished(self, budget: Budget) -> Array:
        has_started = self.n_trials >= budget.n_starts
        return has_started & (self.n_idle >= self.patience) & self.best.converged


def run_trials(
    landscape: Landscape, budget: Budget, key: Array, start: Array | None, is_held: Array
) -> Trials:
    """Make trials until the search is finished, or out of rounds. Only items `is_held` count."""

    def one_trial(trials: Trials) -> Trials:
        """Descend from a kick of the best clustering, or from itself if it is no optimum yet."""
        best, n_rounds, n_trials, _, _ = trials
        is_start = n_trials < budget.n_starts
        is_kick = best.converged | (is_start & (n_trials == 0) & (start is None))
        kind = jnp.array(KICKS)[(n_trials - budget.n_starts) % len(KICKS)]
        kind = jnp.where(is_start, KickKind.RESTART, kind)
        labels = kicked(landscape, best, kind, jax.random.fold_in(key, n_trials))
        labels = jnp.where(is_held, jnp.where(is_kick, labels, best.labels), 0)
        trial = begin(landscape, labels)._replace(n_rounds=n_rounds)
        trial = descend(landscape, trial, budget.max_rounds - n_rounds, known=best)

        is_rival = is_kick & ~trial.ties(best)
        child = lax.cond(is_rival, lambda: crossover(landscape, best, trial, is_held), lambda: best)
        winner = either(trial.beats(best), trial, best)
        after_kick = _record(trials, budget, trial, either(child.beats(winner), child, winner))
        return either(is_kick, after_kick, trials._replace(best=trial, n_rounds=trial.n_rounds))

    def goes_on(trials: Trials) -> Array:
        return ~trials.is_finished(budget) & (trials.n_rounds < budget.max_rounds)

    # With no `start`, one cluster is the first to beat. PEAR jumps there, so no descent finds it.
    labels = jnp.where(is_held, 0 if start is None else start, 0).astype(jnp.int32)
    first = begin(landscape, jnp.where(labels < landscape.max_clusters, labels, -1))
    # One start cannot agree with another, and on a few items starts often agree by chance.
    n_items = over_shards(is_held.sum(), landscape.axis_name)
    none, patience = jnp.int32(0), budget.patience * ((budget.n_starts < 2) | (n_items <= FEW))
    return lax.while_loop(goes_on, one_trial, Trials(first, none, none, none, patience))


def _record(trials: Trials, budget: Budget, trial: Descent, winner: Descent) -> Trials:
    """`trials` after one more `trial`, which has left the `winner` as the best.

    Starts that disagree, or a kick that gains, earn the whole patience. Starts that agree earn two
    kicks for each round that they needed beyond the least, since an easy problem needs few.
    """
    before, is_start = trials.best, trials.n_trials < budget.n_starts
    notable = NOTABLE * jnp.abs(winner.loss[0])
    has_gained = fall(before.loss, winner.loss) > notable
    disagrees = is_start & (fall(trial.loss, before.loss) > notable)
    earned = is_start * 2 * (trial.n_rounds - trials.n_rounds - LEAST_ROUNDS)
    earned = jnp.where(before.converged & (has_gained | disagrees), budget.patience, earned)
    return Trials(
        best=winner,
        n_rounds=trial.n_rounds,
        n_trials=trials.n_trials + 1,
        n_idle=jnp.where(has_gained | is_start, 0, trials.n_idle + 1),
        patience=earned.clip(trials.patience, budget.patience),
    )
