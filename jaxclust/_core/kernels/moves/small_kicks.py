"""Small kicks that the sweep kernel makes, repairs and judges by itself, hundreds to a call.

A kick sends a few items elsewhere. Sweeps then take in more and more of the items around them,
and the result is kept if the exact loss has fallen. The kernel does one round at a time over a
queue of items, and `advance` chooses the next. A block's items come the least settled first.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.state import TILE, all_tiles
from jaxclust._core.kernels.moves.visit import Progress, SweepInputs
from jaxclust._core.kernels.native import fetch, get, put, repeat
from jaxclust._core.kernels.tolerances import LEAST_GAIN

MOST_KICKS = 512

NEW, ITS_OWN, ITS_RIVAL, THEIR_RIVALS = range(4)
"""Where a kick sends its items. "Its" refers to the item that leads it."""

AWAY, REPAIR, BACK, ENDED = range(4)
"""What a round is for: to make the kick, to repair it, or to go to the best labels; or nothing."""

REACH, LEAST_REACH = 3, 16
"""A repair looks at so many items for each that has changed, and so many more."""

ROUNDS, HOPE = 10, 2
"""A repair ends after so many rounds, or if so many more like its last would not be enough."""

SCAN_WORK = 4
"""The cells that could be visited in the time of a glance at one item."""

_ZERO: Any = np.int32(0)


class SmallKick(NamedTuple):
    """Whole numbers: one of each in the kernel, and an array of each outside it."""

    item: Any  # the position in the block of the one that leads
    same_cluster: Any  # whether those that follow must share its cluster,
    same_rival: Any  # its runner-up,
    same_label: Any  # and its label in `draw`
    draw: Any
    first: Any  # the position from which followers are sought
    most: Any  # followers
    whole: Any  # whether to give up if there are more
    goal: Any  # NEW, ITS_OWN, ITS_RIVAL or THEIR_RIVALS
    victim: Any  # the cluster that makes way, if none is free for a new one


class KickState(NamedTuple):
    """The queue of the next round, and how far the kicks have come."""

    queue: Array  # (items, 2) int32: position, goal
    length: Array
    phase: Array
    best: Array  # (items, 2) int32: label and runner-up, at the least loss yet
    least: Array  # that loss
    loss: Array  # after the last round
    queued: Array  # for each item, the last kick that queued it, from 1
    touched: Array  # the same for each cluster that it changed
    reach: Array  # the neighbours that it has sought
    rounds: Array  # of its repair
    made: Array  # kicks so far
    log: Array  # (MOST_KICKS, 2) float32: each one's gain, and the work done by its end
    work: Array  # of scans


def begin(items: Array, clusters: int, count: Array) -> KickState:
    """A first round over `count` items. Their second column gives goals, and later runners-up."""
    queue = jnp.stack([lax.iota(jnp.int32, len(items)), items[:, 1]], axis=1)
    queued, touched = (jnp.zeros(length, jnp.int32) for length in (len(items), clusters))
    none: Any = np.float64(np.inf)
    log = jnp.zeros((MOST_KICKS, 2), jnp.float32)
    rest = _ZERO, _ZERO, _ZERO, log, jnp.float32(0)
    return KickState(queue, count, _ZERO + BACK, items, none, none, queued, touched, *rest)


def _enqueue(
    kicks: KickState, first: Array, end: Array, room: Array, pick: Any
) -> tuple[KickState, Array]:
    """Queue up to `room` more items, from `first` on. Returns the room that is left, too.

    `pick(i)` says whether item i is wanted, and gives its goal.
    """
    stamp = kicks.made

    def next_pick(i: Array, queued: Array) -> Array:
        return lax.while_loop(
            lambda i: (i < end) & ~(pick(i)[0] & (get(queued, i) != stamp)), lambda i: i + 1, i
        )

    def take(carry: tuple) -> tuple:
        i, queue, queued, count, room = carry
        i = next_pick(i, queued)
        found, goal = i < end, pick(i)[1]
        queue, queued = put(queue, jnp.stack([i, goal]), count), put(queued, stamp, i)
        return i + 1, queue, queued, count + found, room - found

    start = first, kicks.queue, kicks.queued, kicks.length, room
    i, queue, queued, count, room = lax.while_loop(lambda c: (c[0] < end) & (c[4] > 0), take, start)
    work = kicks.work + (SCAN_WORK * (i - first)).astype(jnp.float32)
    return kicks._replace(queue=queue, queued=queued, length=count, work=work), room


def _launch(setting: SweepInputs, state: Progress, kick: SmallKick, kicks: KickState) -> KickState:
    """Queue a kick's items with their goals, or none if it turns out to be of no use."""
    length, items = TILE * all_tiles(setting.spec, setting.problem), setting.job.count
    own, rival = get(kicks.best, kick.item)
    label = get(setting.block, kick.item * length + kick.draw)
    is_full = get(state.counts.sizes, state.slots.spare) > 0
    victim = jnp.where((kick.goal == NEW) & is_full, kick.victim, -1)
    new = jnp.where(is_full, kick.victim, state.slots.spare)
    there = jnp.where(kick.goal == NEW, new, jnp.where(kick.goal == ITS_OWN, own, rival))

    def follower(i: Array) -> tuple[Array, Array]:
        here, theirs = get(kicks.best, i, 0), get(kicks.best, i, 1)
        alike = (
            ((here == own) | (kick.same_cluster == 0))
            & ((theirs == rival) | (kick.same_rival == 0))
            & ((get(setting.block, i * length + kick.draw) == label) | (kick.same_label == 0))
        )
        goal = jnp.where(kick.goal == THEIR_RIVALS, theirs, there)
        return alike & (goal != here), goal

    def evicted(i: Array) -> tuple[Array, Array]:
        return get(kicks.best, i, 0) == victim, get(kicks.best, i, 1)

    made = kicks.made + 1
    leader = jnp.stack([kick.item, there])
    queue, queued = put(kicks.queue, leader, 0), put(kicks.queued, made, kick.item)
    kicks = kicks._replace(queue=queue, queued=queued, length=_ZERO + 1, made=made)
    kicks, room = _enqueue(kicks, kick.first, items, kick.most + kick.whole, follower)
    useless = (room < kick.whole) | (victim == own)
    victims = jnp.where((victim >= 0) & ~useless, get(state.counts.sizes, kick.victim), 0)
    kicks, _ = _enqueue(kicks, _ZERO, items, victims, evicted)
    return kicks._replace(length=jnp.where(useless, 0, kicks.length))


def _tally(state: Progress, kicks: KickState) -> tuple[KickState, Array]:
    """Mark the clusters that the changed items touch, and count those items."""

    def look(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (touched, changed), i = carry, get(kicks.queue, j, 0)
        clusters = get(state.items, i, 0), get(kicks.best, i, 0), get(kicks.best, i, 1)
        differs = clusters[0] != clusters[1]
        for k in clusters:
            touched = put(touched, kicks.made, jnp.where(differs, k, len(touched) - 1))
        return touched, changed + differs

    touched, changed = repeat(kicks.length, look, (kicks.touched, _ZERO))
    return kicks._replace(touched=touched), changed


def _conclude(state: Progress, gained: Array, kicks: KickState) -> KickState:
    """Keep the queue's labels if they have gained, and make the best ones its goals."""

    def keep(j: Array, best: Array) -> Array:
        i = get(kicks.queue, j, 0)
        return put(best, get(state.items, i), i)

    def recall(j: Array, queue: Array) -> Array:
        return put(queue, get(best, fetch(lambda j: get(queue, j, 0), j), 0), j, 1)

    best = repeat(kicks.length * gained, keep, kicks.best)
    return kicks._replace(best=best, queue=repeat(kicks.length, recall, kicks.queue))


def advance(
    setting: SweepInputs, state: Progress, plan: Array, loss: Array, quiet: Array, kicks: KickState
) -> tuple[KickState, Array]:
    """Choose the next round, after one that ended at `loss`, and was `quiet` if it moved nothing.

    Also returns whether the next round has items that the last had not.
    """
    was, job = kicks.phase, setting.job
    least = jnp.where(was == BACK, loss, kicks.least)
    kicks, changed = _tally(state, kicks)
    reach = LEAST_REACH + REACH * changed
    has_grown = (was == AWAY) | (2 * REACH * changed > 3 * kicks.reach)
    is_hopeless = (kicks.rounds > 0) & (loss - least > HOPE * (kicks.loss - loss))
    is_over = (changed == 0) | (quiet | is_hopeless | (kicks.rounds >= ROUNDS)) & ~has_grown
    is_over &= was == REPAIR
    widens = has_grown & ~is_over & (was != BACK)

    def neighbour(i: Array) -> tuple[Array, Array]:
        near = [get(kicks.touched, get(kicks.best, i, side)) == kicks.made for side in (0, 1)]
        return near[0] | near[1], i

    sought = jnp.where(was == AWAY, 0, kicks.reach)
    kicks, _ = _enqueue(kicks, _ZERO, job.count, widens * (reach - sought), neighbour)
    has_gained = is_over & (loss < least - LEAST_GAIN)

    def is_allowed(k: Array, so_far: Array) -> Array:
        size = get(state.counts.sizes, k)
        return so_far & ((size >= job.floor) | (size + job.keeps_count == 0))

    has_gained = repeat(job.width * (has_gained & (job.floor > 0)), is_allowed, has_gained)
    gain = jnp.where(has_gained, least - loss, 0)
    kicks = repeat(is_over, lambda _, kicks: _conclude(state, gain > 0, kicks), kicks)
    entry = jnp.stack([gain, state.work + kicks.work])
    kicks = kicks._replace(
        length=jnp.where(was == BACK, 0, kicks.length),
        least=least - gain,
        loss=loss,
        reach=jnp.where(widens, reach, kicks.reach),
        rounds=jnp.where(widens, 0, kicks.rounds + 1),
        log=repeat(is_over, lambda _, log: put(log, entry, kicks.made - 1), kicks.log),
    )

    def needs_another(kicks: KickState) -> Array:
        return (kicks.length == 0) & (kicks.made < job.kicks) & (state.work + kicks.work < job.work)

    def launch(kicks: KickState) -> KickState:
        kick = SmallKick(*(get(plan, kicks.made, i) for i in range(len(SmallKick._fields))))
        return _launch(setting, state, kick, kicks)

    kicks = lax.while_loop(needs_another, launch, kicks)
    phase = jnp.where(was == BACK, AWAY, jnp.where(is_over, BACK, REPAIR))
    phase = jnp.where(kicks.length == 0, ENDED, phase).astype(jnp.int32)
    return kicks._replace(phase=phase), widens
