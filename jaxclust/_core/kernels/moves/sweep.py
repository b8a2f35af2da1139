"""The one kernel that moves items on a CPU: rounds over a block's items, one item at a time."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.choice import find_slots
from jaxclust._core.kernels.moves.gradient import linearise, loss_of
from jaxclust._core.kernels.moves.small_kicks import ENDED, REPAIR, KickState, advance, begin
from jaxclust._core.kernels.moves.state import (
    LANES,
    TILE,
    Counts,
    DrawConstants,
    Gradient,
    NotableClusters,
    Spec,
    SweepJob,
    Targets,
    all_tiles,
)
from jaxclust._core.kernels.moves.visit import EXACT, LINEAR, MOVE_TO, Progress, SweepInputs, visit
from jaxclust._core.kernels.native import get, repeat

KICK = EXACT + 1
"""The mode of a job that makes small kicks."""

REVISIT = 3.0
"""Between full rounds, an item is priced only if within this many times the last top gain."""

WORK_PER_CALL = 5e7
"""No round or kick starts after this many cells have been visited, so that Ctrl-C is heard."""

GRADIENT_WORK, ROUND_WORK = 12, 1500
"""The cells that could be visited in the time of one draw's gradient, and of a round's rest."""

LONG_QUEUE = 100
"""The repair of a kick renews the gradient only if it has so many items."""

_ALL = np.float32(np.inf)


class _Round(NamedTuple):
    """What one round hands to the next."""

    state: Progress
    kicks: KickState
    gradient: Gradient
    is_stale: Array  # whether the gradient is that of another clustering
    cut: Array  # items with a greater margin are passed over
    done: Array
    settled: Array
    loss: Array


def sweep(
    layout: ModuleType,
    spec: Spec,
    problem: DrawConstants,
    counts: Counts,
    block: Array,
    items: Array,
    plan: Array,
    packed_job: Array,
) -> tuple[Counts, Array, Array, Array, Array, Array]:
    """Run a `SweepJob` on the items whose columns are in `block`, end to end.

    `items` has a row (label, target) for each; the label -1 is an item not yet counted. Rounds
    repeat until one moves none. In the mode EXACT that round must be over all the items.

    In the mode MOVE_TO a target is the cluster to go to. In the mode KICK it is the item's
    runner-up, and `plan` has a row for each `SmallKick`.

    Returns the counts, and then the fields of `tables.Outcome` in five arrays.
    """
    job = SweepJob(*jnp.unstack(packed_job))
    setting, kicking = SweepInputs(layout, spec, problem, block, job), job.mode == KICK
    entries = TILE * all_tiles(spec, problem)

    def one_round(last: _Round) -> _Round:
        state, kicks, gradient, is_stale, cut, done, _, _ = last
        mode = jnp.where(kicking, jnp.where(kicks.phase == REPAIR, LINEAR, MOVE_TO), job.mode)
        is_long = ~kicking | (kicks.length > LONG_QUEUE)
        renews = (mode != MOVE_TO) & (is_long | is_stale)
        sizes = state.counts.sizes
        slots = repeat(renews | (done == 0), lambda *_: find_slots(sizes, job), state.slots)
        gradient = repeat(
            renews,
            lambda _, old: linearise(spec, problem, state.counts, slots.largest, old.weights),
            gradient,
        )

        def turn(j: Array, state: Progress) -> Progress:
            place = jnp.where(kicking, kicks.length - 1 - j, j)  # neighbours before the kicked
            i, goal = get(kicks.queue, place, 0), get(kicks.queue, place, 1)
            is_near = ~(get(state.scores, i, 1) > cut)
            due = jnp.where(mode == MOVE_TO, get(state.items, i, 0) != goal, is_near)
            return repeat(due, lambda _, now: visit(setting, gradient, mode, i, goal, now), state)

        work = ROUND_WORK + (2 + GRADIENT_WORK * renews) * entries + 8 * kicks.length
        ready = state._replace(
            slots=slots, top_gain=jnp.float32(0), work=state.work + work.astype(jnp.float32)
        )
        after = repeat(kicks.length, turn, ready)
        quiet, loss = after.moves == state.moves, loss_of(spec, problem, after.counts)

        def next_round(_: Array, carry: tuple[KickState, Array]) -> tuple[KickState, Array]:
            return advance(setting, after, plan, loss, quiet, carry[0])

        kicks, widens = repeat(kicking, next_round, (kicks, jnp.bool(False)))
        return _Round(
            after,
            kicks,
            gradient,
            jnp.where(renews, is_long, is_stale),
            jnp.where(quiet | widens, _ALL, REVISIT * after.top_gain),
            done + 1,
            quiet & ((cut == _ALL) | (mode != EXACT)),
            loss,
        )

    def unfinished(last: _Round) -> Array:
        sweeping = (last.done < job.rounds) & ~last.settled & (last.state.work < WORK_PER_CALL)
        return jnp.where(kicking, last.kicks.phase != ENDED, sweeping)

    room = len(counts.sizes) + LANES
    targets = Targets(*(jnp.zeros(room, t) for t in (jnp.int32, jnp.float32, jnp.float32)))
    scores = jnp.zeros((len(items), 3), jnp.float32)
    column = jnp.zeros(problem.first_row.shape, jnp.uint32)
    zero: Any = np.int32(0)
    none: Any = np.float32(0)
    yes: Any = np.True_
    slots = NotableClusters(zero, zero, zero)
    state = Progress(counts, slots, column, targets, items, scores, zero, none, none)
    kicks = begin(items, room, jnp.where(kicking, 0, job.count))
    gradient = Gradient(jnp.zeros((len(counts.joint) // TILE, TILE), jnp.float32), *[none] * 4)
    first = _Round(state, kicks, gradient, yes, none + _ALL, zero, ~yes, jnp.float64(0))
    state, kicks, gradient, _, _, done, settled, loss = lax.while_loop(unfinished, one_round, first)
    work = state.work + kicks.work
    summary = loss, state.moves, work, done, settled, gradient.cost, gradient.error
    return state.counts, state.items, state.scores, gradient.weights, kicks.log, jnp.stack(summary)
