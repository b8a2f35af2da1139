"""One item's turn: price it, and move it to its best cluster or to a given one."""

from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.choice import LOW, after_move, choose, score_targets
from jaxclust._core.kernels.moves.gradient import loss_of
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
from jaxclust._core.kernels.moves.steps import exact_step, rough_step
from jaxclust._core.kernels.native import fetch, get, put, repeat
from jaxclust._core.kernels.tolerances import MOVE_GAIN

MOVE_TO, PRICE, LINEAR, EXACT = range(4)
"""Modes: move to given clusters; move nothing; trust the linear scores; check the doubtful ones."""

NOISE = 2e-6
"""The share of a score that an unchecked move must gain, so that rounding cannot make a cycle."""

ITEM_WORK = 150
"""The cells that could be visited in the time of a choice."""


class SweepInputs(NamedTuple):
    """What stays the same throughout a call of the kernel."""

    layout: ModuleType
    spec: Spec
    problem: DrawConstants
    block: Array  # the items' columns, end to end
    job: SweepJob


class Progress(NamedTuple):
    """What one item's turn hands to the next."""

    counts: Counts
    slots: NotableClusters
    column: Array  # where the layout finds the rows of the item last visited
    targets: Targets
    items: Array  # (items, 2) int32: label, runner-up
    scores: Array  # (items, 3) float32: score, margin, whether doubtful
    moves: Array
    top_gain: Array  # of a move in this round
    work: Array  # in cells


def _move(setting: SweepInputs, counts: Counts, column: Array, old: Array, new: Array) -> Counts:
    layout, spec, problem = setting[:3]

    def side(j: Array, counts: Counts) -> Counts:
        k, by = jnp.where(j == 0, new, old), 1 - 2 * j
        size = fetch(partial(get, counts.sizes), k)
        candidate = counts.candidate + by * exact_step(spec, problem, size - j)
        return counts._replace(sizes=put(counts.sizes, size + by, k), candidate=candidate)

    def move(_: Array, counts: Counts) -> Counts:
        counts = layout.move(spec, problem, counts, column, old, new)
        return repeat(np.int32(1) + (old >= 0), side, counts)

    return repeat(old != new, move, counts)


def visit(
    setting: SweepInputs, gradient: Gradient, mode: Array, i: Array, goal: Array, state: Progress
) -> Progress:
    """Item i's turn. `goal` is its cluster to be, in the mode MOVE_TO."""
    layout, spec, problem, block, job = setting
    tiles = all_tiles(spec, problem)
    own = fetch(lambda i: get(state.items, i, 0), i)
    column = layout.locate(problem, block, i * tiles * TILE, tiles * TILE, state.column)

    def price(_: Array, carry: tuple) -> tuple:
        given = spec, problem, state.counts, gradient, state.slots
        return layout.price(*given, column, own, carry[0])

    nothing: tuple = state.targets, np.int32(0), LOW, np.int32(0)
    targets, vectors, bound, work = repeat(mode != MOVE_TO, price, nothing)

    def step_of(k: Array) -> Array:
        return rough_step(spec, problem, get(state.counts.sizes, k))

    size = fetch(partial(get, state.counts.sizes), jnp.maximum(own, 0))
    spare = jnp.where(size > 1, state.slots.spare, -1)  # no move for an item that is alone already
    is_free = size > job.floor
    choice = choose(gradient, targets, vectors, own, layout.own_place(own), spare, step_of)
    spare, choice = lax.optimization_barrier((spare, choice))  # before the sizes change
    sure = -choice.margin > jnp.where(mode == EXACT, gradient.error, NOISE) * choice.spread
    chosen = jnp.where(sure & is_free & (mode >= LINEAR), choice.rival, own)
    target = jnp.where(mode == MOVE_TO, goal, chosen)
    doubtful = is_free & (choice.upper > choice.lower)
    trials = jnp.where((mode == EXACT) & doubtful & ~sure, vectors * LANES + 1, 0)

    # Trial 0 is the item's own cluster and the others are its targets: it really goes to each
    # doubtful one, to read off the loss there. The last step takes it to the best.
    def attempt(j: Array, carry: tuple) -> tuple:
        counts, here, best, to_beat, steps = carry
        some = Targets(*(get(array, jnp.maximum(j - 1, 0)) for array in targets))
        score, is_move = score_targets(gradient, some, own, spare)
        upper = score + gradient.error * some.steps
        tried = (j < trials) & ((j == 0) | is_move & (upper > choice.lower))
        there = jnp.where(j == trials, best, jnp.where(tried & (j > 0), some.ids, here))
        counts = _move(setting, counts, column, here, there)
        loss = repeat(tried, lambda *_: loss_of(spec, problem, counts), to_beat)
        better = (j == 0) | (loss < to_beat)
        best = jnp.where(tried & better, there, best)
        to_beat = jnp.where(better, loss - MOVE_GAIN * (j == 0), to_beat)
        return counts, there, best, to_beat, steps + layout.MOVE * (here != there) + 2 * tried

    carry = state.counts, own, target, np.float64(np.inf), np.int32(0)
    attempts = jnp.where(trials > 0, trials + 1, target != own)
    counts, new, _, _, steps = repeat(attempts, attempt, carry)
    moved = new != own
    margin = jnp.where(moved, abs(choice.margin), jnp.minimum(choice.margin, choice.stay - bound))
    score = jnp.where(moved, choice.stay - choice.margin, choice.stay)
    return Progress(
        counts,
        after_move(state.slots, counts.sizes, own, jnp.where(moved, new, -1), job.width),
        column,
        targets,
        put(state.items, jnp.stack([new, jnp.where(moved, own, choice.rival)]), i),
        put(state.scores, jnp.stack([score, margin, doubtful]), i),
        state.moves + moved,
        jnp.where(moved, jnp.maximum(state.top_gain, margin), state.top_gain),
        state.work + (work + steps * tiles * TILE + ITEM_WORK + 32 * vectors).astype(jnp.float32),
    )
