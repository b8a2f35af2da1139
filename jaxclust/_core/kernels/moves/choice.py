"""From an item's targets to its best other cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.state import LANES, Gradient, NotableClusters, SweepJob, Targets
from jaxclust._core.kernels.native import fold, get, get_vector, repeat

LOW: Any = np.float32(-np.inf)


class BestMove(NamedTuple):
    """What an item's targets come to."""

    stay: Array  # the score of staying
    rival: Array  # the best other cluster, or its own if there is none
    margin: Array  # of staying over the rival
    spread: Array  # g(size) of the two clusters, added
    lower: Array  # the least that staying might score
    upper: Array  # the most that any might score


def find_slots(sizes: Array, job: SweepJob) -> NotableClusters:
    """The slots among the job's clusters. If it has a `floor`, none of them is empty."""

    def look(j: Array, carry: tuple) -> tuple:
        ids = j * LANES + lax.iota(jnp.int32, LANES)
        size = get_vector(sizes, j * LANES, LANES).astype(jnp.int64)
        keys = size << 32 | ids  # by size, then by id
        least, most, last = carry
        is_open = (ids < job.width) & ((size > 0) | (job.floor == 0))
        least = jnp.where(is_open, jnp.minimum(least, keys), least)
        return least, jnp.maximum(most, keys), jnp.where(size > 0, ids, last)

    start = jnp.full(LANES, 2**62), jnp.zeros(LANES, jnp.int64), jnp.zeros(LANES, jnp.int32)
    least, most, last = repeat(lax.div(job.width + (LANES - 1), np.int32(LANES)), look, start)
    spare = least.min().astype(jnp.int32)
    return NotableClusters(spare, most.max().astype(jnp.int32), jnp.maximum(last.max(), spare))


def after_move(
    slots: NotableClusters, sizes: Array, old: Array, new: Array, width: Array
) -> NotableClusters:
    """Keep `spare` empty if that is cheap. The next round finds what this misses."""
    filled = (new == slots.spare) & (get(sizes, new) == 1)
    free = lax.while_loop(
        lambda k: (k < width) & (get(sizes, k) > 0), lambda k: k + 1, jnp.where(filled, new, width)
    )
    spare = jnp.where(free < width, free, slots.spare)
    spare = jnp.where((old >= 0) & (get(sizes, old) == 0), old, spare)
    return NotableClusters(spare, slots.largest, jnp.maximum(slots.last, spare))


def score_targets(
    gradient: Gradient, some: Targets, own: Array, spare: Array
) -> tuple[Array, Array]:
    """The scores of some targets, and whether each is a move at all."""
    is_move = (some.ids >= 0) & (some.ids != own) & ((some.steps > 0) | (some.ids == spare))
    return some.pulls - gradient.cost * some.steps, is_move


def choose(
    gradient: Gradient,
    targets: Targets,
    vectors: Array,
    own: Array,
    place: Array,
    spare: Array,
    step_of: Callable[[Array], Array],
) -> BestMove:
    """From the first `vectors` of an item's `targets`, among which its `own` cluster is at `place`.

    `step_of(k)` is g(size of k).
    """

    def look(j: Array, carry: tuple) -> tuple:
        best, rival, upper = carry
        some = Targets(*(get_vector(array, j * LANES, LANES) for array in targets))
        score, is_move = score_targets(gradient, some, own, spare)
        score = jnp.where(is_move, score, LOW)
        return (
            jnp.maximum(score, best),
            jnp.where(score > best, some.ids, rival),
            jnp.maximum(upper, score + gradient.error * some.steps),
        )

    low = jnp.full(LANES, LOW)
    best, rival, upper = repeat(vectors, look, (low, jnp.full(LANES, own), low))
    top, mine = fold(lax.max, best), get(targets.steps, place)
    rival = fold(lax.min, jnp.where(best == top, rival, np.int32(2**31 - 1)))
    stay = get(targets.pulls, place) - gradient.cost * mine
    lower = stay - gradient.error * mine
    return BestMove(stay, rival, stay - top, mine + step_of(rival), lower, fold(lax.max, upper))
