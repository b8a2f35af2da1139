"""From any labels down to a local optimum, by rounds of simultaneous moves.

A round prices every item's moves as if the others stood still. It then makes them all, or failing
that only the better ones, and keeps the result if the exact loss has fallen. So moves that clash
can cost time, but the loss never rises. When no item gains, a round moves groups in the same way,
which merges and splits clusters.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._runtime import stored
from jaxclust.ops._common import most_over_shards
from jaxclust.ops._group_moves import group_moves
from jaxclust.ops._item_moves import item_moves
from jaxclust.ops._landscape import Landscape, fall
from jaxclust.ops._proposal import Proposal

Tree = TypeVar("Tree")

CUTS = (0.0, 0.2, 0.6, 1.0)
"""A round tries the moves that gain at least such a share of the best, one share after another."""


class Descent(NamedTuple):
    """A clustering on its way down.

    Attributes:
        labels: (n,) clusters, not all of which need be in use. -1 is an item yet to be placed.
        tables: (M, L, K) those of `labels`.
        loss: Their expected loss, as `two_floats`. It is infinite until every item is placed.
        slopes: (2, M) of the loss, in each draw's J and A.
        n_rounds: The rounds so far.
        n_failures: The rounds since the last gain: 1 after items failed, 2 after groups too.
    """

    labels: Array
    tables: Array
    loss: Array
    slopes: Array
    n_rounds: Array
    n_failures: Array

    @property
    def converged(self) -> Array:
        return self.n_failures == 2

    def beats(self, other: "Descent") -> Array:
        return fall(other.loss, self.loss) > LEAST_GAIN

    def ties(self, other: "Descent") -> Array:
        return jnp.abs(fall(other.loss, self.loss)) <= LEAST_GAIN


def either(condition: Array, this: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, otherwise)


@stored.jit
def begin(landscape: Landscape, labels: Array) -> Descent:
    """A descent at `labels`, which are below `max_clusters`."""
    tables = landscape.tables(labels)
    loss, slopes = landscape.score(tables)
    is_partial = most_over_shards((labels < 0).any(), landscape.axis_name)
    loss = jnp.where(is_partial, jnp.array([jnp.inf, 0], jnp.float32), loss)
    return Descent(labels.astype(jnp.int32), tables, loss, slopes, jnp.int32(0), jnp.int32(0))


@stored.jit
def descend(
    landscape: Landscape, state: Descent, rounds: Any, known: Descent | None = None
) -> Descent:
    """Go on until `state` has converged, or for so many more `rounds`.

    If it comes back to a `known` optimum, it stops there and does not check that again.
    """
    last = state.n_rounds + rounds

    def goes_on(state: Descent) -> Array:
        is_known = jnp.bool(False) if known is None else known.converged & state.ties(known)
        return ~(state.converged | is_known) & (state.n_rounds < last)

    def one_round(state: Descent) -> Descent:
        at = landscape, state.labels, state.tables, state.slopes
        proposal = lax.cond(
            state.n_failures == 0, lambda: item_moves(*at), lambda: group_moves(*at, state.n_rounds)
        )
        return _line_search(landscape, state, proposal)._replace(n_rounds=state.n_rounds + 1)

    return lax.while_loop(goes_on, one_round, state)


def _line_search(landscape: Landscape, state: Descent, proposal: Proposal) -> Descent:
    """`state` after as much of `proposal` as lowers the loss."""
    target, gain = proposal
    best = most_over_shards(gain.max(), landscape.axis_name)

    def is_untried(search: tuple[Array, Descent]) -> Array:
        attempt, trial = search
        return (best > LEAST_GAIN) & (attempt < len(CUTS)) & ~trial.beats(state)

    def try_next(search: tuple[Array, Descent]) -> tuple[Array, Descent]:
        attempt, _ = search
        is_moved = (gain > LEAST_GAIN) & (gain >= best * jnp.array(CUTS, jnp.float32)[attempt])
        return attempt + 1, begin(landscape, jnp.where(is_moved, target, state.labels))

    _, trial = lax.while_loop(is_untried, try_next, (jnp.int32(0), state))
    return either(trial.beats(state), trial, state._replace(n_failures=state.n_failures + 1))
