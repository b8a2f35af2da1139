"""The one kernel that moves items on a CPU: rounds over a block's items, one item at a time."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves import nudges
from jaxclust._kernels.moves.choice import find_slots
from jaxclust._kernels.moves.linearise import linearise, loss_of
from jaxclust._kernels.moves.nudges import BACK, ENDED, REPAIR, Play
from jaxclust._kernels.moves.state import (
    LANES,
    TILE,
    Offers,
    Problem,
    Slopes,
    Slots,
    Spec,
    Tables,
    all_tiles,
)
from jaxclust._kernels.moves.visit import EXACT, GOTO, LINEAR, Progress, Setting, visit
from jaxclust._kernels.native import get, repeat

NUDGE = EXACT + 1
"""The mode of a job that makes nudges."""

REVISIT = 3.0
"""Between full rounds, an item is priced only if within this many times the last top gain."""

WORK_PER_CALL = 5e7
"""No round or nudge starts after this many cells have been visited, so that Ctrl-C is heard."""

SLOPES_WORK, ROUND_WORK = 12, 1500
"""The cells that could be visited in the time of one draw's slopes, and of a round's other work."""

LONG_QUEUE = 100
"""The repair of a nudge renews the slopes only if it has so many items."""

_ALL = np.float32(np.inf)


class _Round(NamedTuple):
    """What one round hands to the next."""

    state: Progress
    play: Play
    slopes: Slopes
    is_stale: Array  # whether the slopes are those of another clustering
    cut: Array  # items with a greater margin are passed over
    done: Array
    settled: Array


def sweep(
    layout: ModuleType,
    spec: Spec,
    problem: Problem,
    tables: Tables,
    block: Array,
    job: Array,
    plan: Array,
) -> tuple[Tables, Array, Array, Array, Array, Array]:
    """Run a job on the items whose columns are in `block`, end to end.

    `job` has a row (label, target) for each item, then (floor, keeps_count), (work, nudges),
    (count, mode) and (rounds, width); clusters are numbered below `width`,
    and the label -1 is an item not yet counted.
    Rounds repeat until one moves none. In the mode EXACT it must be over all the items.

    In the mode GOTO a target is the cluster to go to.
    In the mode LINEAR it is the bits of a float32: the score that a move may lose.
    In the mode NUDGE the targets are runners-up, and `plan` has a row for each nudge. It makes up
    to `nudges` of them, until `work` is spent.

    Returns the tables, and then the fields of `board.Outcome` in five arrays.
    """
    (allowed, planned), (count, task), (rounds, width) = job[-3], job[-2], job[-1]
    setting, nudging = Setting(layout, spec, problem, block, width, *job[-4]), task == NUDGE
    entries = TILE * all_tiles(spec, problem)

    def one_round(last: _Round) -> _Round:
        state, play, slopes, is_stale, cut, done, _ = last
        mode = jnp.where(nudging, jnp.where(play.phase == REPAIR, LINEAR, GOTO), task)
        is_long = ~nudging | (play.length > LONG_QUEUE)
        renews = (mode != GOTO) & (is_long | is_stale)
        slots = repeat(
            renews | (done == 0),
            lambda *_: find_slots(state.tables.sizes, width, setting.floor),
            state.slots,
        )
        slopes = repeat(
            renews,
            lambda _, old: linearise(spec, problem, state.tables, slots.largest, old.weights),
            slopes,
        )

        def turn(j: Array, state: Progress) -> Progress:
            place = jnp.where(nudging, play.length - 1 - j, j)  # neighbours before the nudged
            i = get(play.queue, place, 0)
            goal = get(play.queue, place, 1) * (~nudging | (mode == GOTO))  # a repair has no leeway
            due = jnp.where(
                mode == GOTO, get(state.items, i, 0) != goal, ~(get(state.scores, i, 1) > cut)
            )
            return repeat(due, lambda _, state: visit(setting, slopes, mode, i, goal, state), state)

        work = ROUND_WORK + (2 + SLOPES_WORK * renews) * entries + 8 * play.length
        ready = state._replace(
            slots=slots, top_gain=jnp.float32(0), work=state.work + work.astype(jnp.float32)
        )
        after = repeat(play.length, turn, ready)
        quiet = after.moves == state.moves

        def may_go_on(play: Play) -> Array:
            return (play.made < planned) & (after.work + play.work < allowed)

        def advance(_: Array, carry: tuple[Play, Array]) -> tuple[Play, Array]:
            return nudges.advance(setting, after, plan, count, quiet, may_go_on, carry[0])

        play, widens = repeat(nudging, advance, (play, jnp.bool(False)))
        return _Round(
            after,
            play,
            slopes,
            jnp.where(renews, is_long, is_stale),
            jnp.where(quiet | widens, _ALL, REVISIT * after.top_gain),
            done + 1,
            quiet & ((cut == _ALL) | (mode != EXACT)),
        )

    def unfinished(last: _Round) -> Array:
        sweeping = (last.done < rounds) & ~last.settled & (last.state.work < WORK_PER_CALL)
        return jnp.where(nudging, last.play.phase != ENDED, sweeping)

    room = len(tables.sizes) + LANES
    offers = Offers(*(jnp.zeros(room, t) for t in (jnp.int32, jnp.float32, jnp.float32)))
    scores = jnp.zeros((len(job), 4), jnp.float32)
    column = jnp.zeros(problem.first_row.shape, jnp.uint32)
    zero: Any = np.int32(0)
    none: Any = np.float32(0)
    yes: Any = np.True_
    state = Progress(tables, Slots(zero, zero, zero), column, offers, job, scores, zero, none, none)
    play = nudges.begin(job, room, jnp.where(nudging, 0, count), zero + BACK)
    slopes = Slopes(jnp.zeros((len(tables.joint) // TILE, TILE), jnp.float32), *[none] * 4)
    first = _Round(state, play, slopes, yes, none + _ALL, zero, ~yes)
    state, play, slopes, _, _, done, settled = lax.while_loop(unfinished, one_round, first)
    free = get(state.tables.sizes, find_slots(state.tables.sizes, width, setting.floor).spare) == 0
    loss, work = loss_of(spec, problem, state.tables), state.work + play.work
    summary = loss, state.moves, work, done, settled, free, slopes.cost, slopes.doubt
    return state.tables, state.items, state.scores, slopes.weights, play.log, jnp.stack(summary)
