"""One item's turn: price it, and move it to its best cluster or to a given one."""

from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.gains import MOVE_GAIN
from jaxclust._kernels.moves.choice import LOW, after_move, choose, score_offers, spare_for
from jaxclust._kernels.moves.linearise import loss_of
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
from jaxclust._kernels.moves.steps import rough_step
from jaxclust._kernels.native import fetch, get, put, repeat

GOTO, PRICE, LINEAR, EXACT = range(4)
"""Modes: move to given clusters; move nothing; trust the linear scores; check the doubtful ones."""

NOISE = 2e-6
"""The share of a score that an unchecked move must gain, so that rounding cannot make a cycle."""

ITEM_WORK = 150
"""The cells that could be visited in the time of a choice."""


class Setting(NamedTuple):
    """What stays the same throughout a call of the kernel."""

    layout: ModuleType
    spec: Spec
    problem: Problem
    block: Array  # the items' columns, end to end
    width: Array  # clusters are numbered below this
    floor: Array  # no item leaves a cluster of this size
    keeps_count: Array  # whether no cluster below `width` may be empty


class Progress(NamedTuple):
    """What one item's turn hands to the next."""

    tables: Tables
    slots: Slots
    column: Array  # where the layout finds the rows of the item last visited
    offers: Offers
    items: Array  # (items, 2) int32: label, runner-up
    scores: Array  # (items, 4) float32: score, margin, whether doubtful, slack
    moves: Array
    top_gain: Array  # of a move in this round
    work: Array  # in cells


def _move(setting: Setting, tables: Tables, column: Array, old: Array, new: Array) -> Tables:
    layout, spec, problem = setting[:3]

    def side(j: Array, tables: Tables) -> Tables:
        k, by = jnp.where(j == 0, new, old), 1 - 2 * j
        size = fetch(partial(get, tables.sizes), k)
        candidate = tables.candidate + by * get(problem.steps, size - j)
        return tables._replace(sizes=put(tables.sizes, size + by, k), candidate=candidate)

    def move(_: Array, tables: Tables) -> Tables:
        tables = layout.move(spec, problem, tables, column, old, new)
        return repeat(np.int32(1) + (old >= 0), side, tables)

    return repeat(old != new, move, tables)


def visit(
    setting: Setting, slopes: Slopes, mode: Array, i: Array, goal: Array, state: Progress
) -> Progress:
    """Item i's turn. `goal` is its target, as `sweep` defines that."""
    layout, spec, problem, block, width, floor, _ = setting
    tiles = all_tiles(spec, problem)
    own = fetch(lambda i: get(state.items, i, 0), i)
    column = layout.locate(problem, block, i * tiles * TILE, tiles * TILE, state.column)

    def price(_: Array, carry: tuple) -> tuple:
        given = spec, problem, state.tables, slopes, state.slots
        return layout.offer(*given, column, own, carry[0])

    nothing: tuple = state.offers, np.int32(0), LOW, np.int32(0)
    offers, vectors, bound, work = repeat(mode != GOTO, price, nothing)

    def step_of(k: Array) -> Array:
        return rough_step(spec, problem, get(state.tables.sizes, k))

    spare = spare_for(own, state.tables.sizes, state.slots)
    choice = choose(slopes, offers, vectors, own, layout.own_place(own), spare, step_of)
    is_free = get(state.tables.sizes, own) > floor
    spare, choice, is_free = lax.optimization_barrier(
        (spare, choice, is_free)
    )  # before the sizes change
    leeway = lax.bitcast_convert_type(goal, jnp.float32) * (mode == LINEAR)
    sure = leeway - choice.margin > jnp.where(mode == EXACT, slopes.doubt, NOISE) * choice.spread
    target = jnp.where(
        mode == GOTO, goal, jnp.where(sure & is_free & (mode >= LINEAR), choice.rival, own)
    )
    doubtful = is_free & (choice.hope > choice.floor)
    trials = jnp.where((mode == EXACT) & doubtful & ~sure, vectors * LANES + 1, 0)

    # Trial 0 is the item's own cluster and the others are its offers: it really goes to each
    # doubtful one, to read off the loss there. The last step takes it to the best.
    def attempt(j: Array, carry: tuple) -> tuple:
        tables, here, best, to_beat, steps = carry
        offer = Offers(*(get(array, jnp.maximum(j - 1, 0)) for array in offers))
        score, is_move = score_offers(slopes, offer, own, spare)
        hope = score + slopes.doubt * offer.steps
        tried = (j < trials) & ((j == 0) | is_move & (hope > choice.floor))
        there = jnp.where(j == trials, best, jnp.where(tried & (j > 0), offer.ids, here))
        tables = _move(setting, tables, column, here, there)
        loss = repeat(tried, lambda *_: loss_of(spec, problem, tables), to_beat)
        better = (j == 0) | (loss < to_beat)
        best = jnp.where(tried & better, there, best)
        to_beat = jnp.where(better, loss - MOVE_GAIN * (j == 0), to_beat)
        return tables, there, best, to_beat, steps + layout.MOVE * (here != there) + 2 * tried

    carry = state.tables, own, target, np.float64(np.inf), np.int32(0)
    attempts = jnp.where(trials > 0, trials + 1, target != own)
    tables, new, _, _, steps = repeat(attempts, attempt, carry)
    moved = new != own
    margin = jnp.where(moved, abs(choice.margin), jnp.minimum(choice.margin, choice.stay - bound))
    score = jnp.where(moved, choice.stay - choice.margin, choice.stay)
    return Progress(
        tables,
        after_move(state.slots, tables.sizes, own, jnp.where(moved, new, -1), width),
        column,
        offers,
        put(state.items, jnp.stack([new, jnp.where(moved, own, choice.rival)]), i),
        put(state.scores, jnp.stack([score, margin, doubtful, choice.slack(bound)]), i),
        state.moves + moved,
        jnp.where(moved, jnp.maximum(state.top_gain, margin), state.top_gain),
        state.work + (work + steps * tiles * TILE + ITEM_WORK + 32 * vectors).astype(jnp.float32),
    )
