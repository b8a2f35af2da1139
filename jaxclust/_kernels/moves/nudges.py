"""Small kicks that the sweep kernel makes, repairs and judges by itself, hundreds to a call.

A nudge sends a few items elsewhere. Sweeps then take in more and more of the items around them,
and the result is kept if the exact loss has fallen. The kernel does one round at a time over a
queue of items, and `advance` chooses the next. A block's items come the least settled first.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._kernels.moves.linearise import loss_of
from jaxclust._kernels.moves.state import TILE, all_tiles
from jaxclust._kernels.moves.visit import Progress, Setting
from jaxclust._kernels.native import fetch, get, put, repeat

MOST_NUDGES = 512

NEW, ITS_OWN, ITS_RIVAL, THEIR_RIVALS = range(4)
"""Where a nudge sends its items. "Its" refers to the item that leads it."""

AWAY, REPAIR, BACK, ENDED = range(4)
"""What a round is for: to make the nudge, to repair it, or to go to the best labels; or nothing."""

REACH, LEAST_REACH = 3, 16
"""A repair looks at so many items for each that has changed, and so many more."""

ROUNDS, HOPE = 10, 2
"""A repair ends after so many rounds, or if so many more like its last would not be enough."""

SCAN_WORK = 4
"""The cells that could be visited in the time of a glance at one item."""

_ZERO: Any = np.int32(0)


class Nudge(NamedTuple):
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


class Play(NamedTuple):
    """The queue of the next round, and how far the nudges have come."""

    queue: Array  # (items, 2) int32: position, goal
    length: Array
    phase: Array
    best: Array  # (items, 2) int32: label and runner-up, at the least loss yet
    least: Array  # that loss
    loss: Array  # after the last round
    queued: Array  # for each item, the last nudge that queued it, from 1
    touched: Array  # the same for each cluster that it changed
    reach: Array  # the neighbours that it has sought
    rounds: Array  # of its repair
    made: Array  # nudges
    log: Array  # (MOST_NUDGES, 2) float32: each one's gain, and the work done by its end
    work: Array  # of scans


def begin(job: Array, clusters: int, count: Array, phase: Array) -> Play:
    """A first round over a job's items. Its second column gives goals, and later runners-up."""
    queue = jnp.stack([lax.iota(jnp.int32, len(job)), job[:, 1]], axis=1)
    queued, touched = (jnp.zeros(length, jnp.int32) for length in (len(job), clusters))
    none: Any = np.float64(np.inf)
    log = jnp.zeros((MOST_NUDGES, 2), jnp.float32)
    counts = _ZERO, _ZERO, _ZERO
    return Play(queue, count, phase, job, none, none, queued, touched, *counts, log, jnp.float32(0))


def _enqueue(play: Play, first: Array, end: Array, room: Array, pick: Any) -> tuple[Play, Array]:
    """Queue up to `room` more items, from `first` on. Returns the room that is left, too.

    `pick(i)` says whether item i is wanted, and gives its goal.
    """
    stamp = play.made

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

    start = first, play.queue, play.queued, play.length, room
    i, queue, queued, count, room = lax.while_loop(lambda c: (c[0] < end) & (c[4] > 0), take, start)
    work = play.work + (SCAN_WORK * (i - first)).astype(jnp.float32)
    return play._replace(queue=queue, queued=queued, length=count, work=work), room


def _launch(setting: Setting, state: Progress, nudge: Nudge, items: Array, play: Play) -> Play:
    """Queue a nudge's items with their goals, or none if it turns out to be of no use."""
    length = TILE * all_tiles(setting.spec, setting.problem)
    own, rival = get(play.best, nudge.item)
    label = get(setting.block, nudge.item * length + nudge.draw)
    is_full = get(state.tables.sizes, state.slots.spare) > 0
    victim = jnp.where((nudge.goal == NEW) & is_full, nudge.victim, -1)
    new = jnp.where(is_full, nudge.victim, state.slots.spare)
    there = jnp.where(nudge.goal == NEW, new, jnp.where(nudge.goal == ITS_OWN, own, rival))

    def follower(i: Array) -> tuple[Array, Array]:
        here, theirs = get(play.best, i, 0), get(play.best, i, 1)
        alike = (
            ((here == own) | (nudge.same_cluster == 0))
            & ((theirs == rival) | (nudge.same_rival == 0))
            & ((get(setting.block, i * length + nudge.draw) == label) | (nudge.same_label == 0))
        )
        goal = jnp.where(nudge.goal == THEIR_RIVALS, theirs, there)
        return alike & (goal != here), goal

    def evicted(i: Array) -> tuple[Array, Array]:
        return get(play.best, i, 0) == victim, get(play.best, i, 1)

    made = play.made + 1
    leader = jnp.stack([nudge.item, there])
    queue, queued = put(play.queue, leader, 0), put(play.queued, made, nudge.item)
    play = play._replace(queue=queue, queued=queued, length=_ZERO + 1, made=made)
    play, room = _enqueue(play, nudge.first, items, nudge.most + nudge.whole, follower)
    useless = (room < nudge.whole) | (victim == own)
    victims = jnp.where((victim >= 0) & ~useless, get(state.tables.sizes, nudge.victim), 0)
    play, _ = _enqueue(play, _ZERO, items, victims, evicted)
    return play._replace(length=jnp.where(useless, 0, play.length))


def _tally(state: Progress, play: Play) -> tuple[Play, Array]:
    """Mark the clusters that the changed items touch, and count those items."""

    def look(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (touched, changed), i = carry, get(play.queue, j, 0)
        clusters = get(state.items, i, 0), get(play.best, i, 0), get(play.best, i, 1)
        differs = clusters[0] != clusters[1]
        for k in clusters:
            touched = put(touched, play.made, jnp.where(differs, k, len(touched) - 1))
        return touched, changed + differs

    touched, changed = repeat(play.length, look, (play.touched, _ZERO))
    return play._replace(touched=touched), changed


def _conclude(state: Progress, gained: Array, play: Play) -> Play:
    """Keep the queue's labels if they have gained, and make the best ones its goals."""

    def keep(j: Array, best: Array) -> Array:
        i = get(play.queue, j, 0)
        return put(best, get(state.items, i), i)

    def recall(j: Array, queue: Array) -> Array:
        return put(queue, get(best, fetch(lambda j: get(queue, j, 0), j), 0), j, 1)

    best = repeat(play.length * gained, keep, play.best)
    return play._replace(best=best, queue=repeat(play.length, recall, play.queue))


def advance(
    setting: Setting,
    state: Progress,
    nudges: Array,
    items: Array,
    quiet: Array,
    may_go_on: Any,
    play: Play,
) -> tuple[Play, Array]:
    """Choose the next round, after one that was `quiet` if it moved nothing.

    `may_go_on(play)` says whether to start another of the `nudges`. Also returns whether the next
    round has items that the last had not.
    """
    was, loss = play.phase, loss_of(setting.spec, setting.problem, state.tables)
    least = jnp.where(was == BACK, loss, play.least)
    play, changed = _tally(state, play)
    reach = LEAST_REACH + REACH * changed
    has_grown = (was == AWAY) | (2 * REACH * changed > 3 * play.reach)
    is_hopeless = (play.rounds > 0) & (loss - least > HOPE * (play.loss - loss))
    is_over = (changed == 0) | (quiet | is_hopeless | (play.rounds >= ROUNDS)) & ~has_grown
    is_over &= was == REPAIR
    widens = has_grown & ~is_over & (was != BACK)

    def neighbour(i: Array) -> tuple[Array, Array]:
        near = [get(play.touched, get(play.best, i, side)) == play.made for side in (0, 1)]
        return near[0] | near[1], i

    sought = jnp.where(was == AWAY, 0, play.reach)
    play, _ = _enqueue(play, _ZERO, items, widens * (reach - sought), neighbour)
    has_gained = is_over & (loss < least - LEAST_GAIN)

    def is_allowed(k: Array, so_far: Array) -> Array:
        size = get(state.tables.sizes, k)
        return so_far & ((size >= setting.floor) | (size + setting.keeps_count == 0))

    has_gained = repeat(setting.width * (has_gained & (setting.floor > 0)), is_allowed, has_gained)
    gain = jnp.where(has_gained, least - loss, 0)
    play = repeat(is_over, lambda _, play: _conclude(state, gain > 0, play), play)
    entry = jnp.stack([gain, state.work + play.work])
    play = play._replace(
        length=jnp.where(was == BACK, 0, play.length),
        least=least - gain,
        loss=loss,
        reach=jnp.where(widens, reach, play.reach),
        rounds=jnp.where(widens, 0, play.rounds + 1),
        log=repeat(is_over, lambda _, log: put(log, entry, play.made - 1), play.log),
    )

    def launch(play: Play) -> Play:
        nudge = Nudge(*(get(nudges, play.made, field) for field in range(len(Nudge._fields))))
        return _launch(setting, state, nudge, items, play)

    play = lax.while_loop(lambda play: (play.length == 0) & may_go_on(play), launch, play)
    phase = jnp.where(was == BACK, AWAY, jnp.where(is_over, BACK, REPAIR))
    return play._replace(phase=jnp.where(play.length == 0, ENDED, phase).astype(jnp.int32)), widens
