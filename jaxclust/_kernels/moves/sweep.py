"""The one kernel of the search on a CPU: price and move a block's items, one at a time."""

from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._kernels.moves.linearise import linearise, loss_of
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
    rough_step,
)
from jaxclust._kernels.native import fetch, get, get_vector, put, repeat

GOTO, PRICE, LINEAR, EXACT = range(4)
"""Modes: move to given clusters; move nothing; trust the linear scores; check the doubtful ones."""

LEAST_GAIN = 5e-13
"""What a move that is checked exactly must gain."""

NOISE = 2e-6
"""The share of a score that an unchecked move must gain, so that rounding cannot make a cycle."""

REVISIT = 3.0
"""Between full rounds, an item is priced only if within this many times the last top gain."""

WORK_PER_CALL = 5e7
"""No round starts after this many cells have been visited, so that Ctrl-C is heard."""

ITEM_WORK, ROUND_WORK = 150, 12
"""The cells that could be visited in the time of a choice, and of one draw's slopes."""

_LOW = np.float32(-np.inf)


class Choice(NamedTuple):
    stay: Array  # the score of staying
    rival: Array  # the best other cluster, or its own if there is none
    margin: Array  # of staying over the rival
    spread: Array  # g(size) of the two clusters, added
    floor: Array  # a cluster whose score might pass this is doubtful
    hope: Array  # the most that any might score


class Progress(NamedTuple):
    tables: Tables
    slots: Slots
    offers: Offers
    items: Array  # (items, 2) int32: label, runner-up
    scores: Array  # (items, 4) float32: score, margin, whether doubtful, slack
    moves: Array
    top_gain: Array
    work: Array


def _slots(sizes: Array, width: Array) -> Slots:
    def look(j: Array, carry: tuple) -> tuple:
        ids = j * LANES + lax.iota(jnp.int32, LANES)
        size = get_vector(sizes, j * LANES, LANES).astype(jnp.int64)
        keys = size << 32 | ids  # by size, then by id
        least, most, last = carry
        least = jnp.where(ids < width, jnp.minimum(least, keys), least)
        return least, jnp.maximum(most, keys), jnp.where(size > 0, ids, last)

    start = jnp.full(LANES, 2**62), jnp.zeros(LANES, jnp.int64), jnp.zeros(LANES, jnp.int32)
    least, most, last = repeat(lax.div(width + (LANES - 1), np.int32(LANES)), look, start)
    spare = least.min().astype(jnp.int32)
    return Slots(spare, most.max().astype(jnp.int32), jnp.maximum(last.max(), spare))


def _after_move(slots: Slots, sizes: Array, old: Array, new: Array, width: Array) -> Slots:
    """Keep `spare` empty if that is cheap. The next round finds what this misses."""
    filled = (new == slots.spare) & (get(sizes, new) == 1)
    free = lax.while_loop(
        lambda k: (k < width) & (get(sizes, k) > 0), lambda k: k + 1, jnp.where(filled, new, width)
    )
    spare = jnp.where(free < width, free, slots.spare)
    spare = jnp.where((old >= 0) & (get(sizes, old) == 0), old, spare)
    return Slots(spare, slots.largest, jnp.maximum(slots.last, spare))


def _score(
    spec: Spec, slopes: Slopes, offer: Offers, own: Array, spare: Array
) -> tuple[Array, Array, Array]:
    """The scores of some offers, g of their sizes, and whether each is a move at all."""
    step = rough_step(spec.family, offer.sizes)
    is_move = (offer.ids >= 0) & (offer.ids != own) & ((offer.sizes > 0) | (offer.ids == spare))
    return offer.pulls - slopes.cost * step, step, is_move


def _choose(
    spec: Spec, slopes: Slopes, state: Progress, own: Array, spare: Array, vectors: Array
) -> Choice:
    def look(j: Array, carry: tuple) -> tuple:
        stay, best, rival, hope = carry
        offer = Offers(*(get_vector(a, j * LANES, LANES) for a in state.offers))
        score, step, is_move = _score(spec, slopes, offer, own, spare)
        better = is_move & (score > best)
        return (
            jnp.where(offer.ids == own, score, stay),
            jnp.where(better, score, best),
            jnp.where(better, offer.ids, rival),
            jnp.where(is_move, jnp.maximum(hope, score + slopes.doubt * step), hope),
        )

    low = jnp.full(LANES, _LOW)
    stay, best, rival, hope = repeat(vectors, look, (low, low, jnp.full(LANES, own), low))
    stay, top = stay.max(), best.max()
    rival = jnp.where(best == top, rival, np.int32(2**31 - 1)).min()
    sizes = state.tables.sizes
    mine, theirs = rough_step(spec.family, jnp.stack([get(sizes, own) - 1, get(sizes, rival)]))
    floor = stay - slopes.doubt * mine
    return Choice(stay, rival, stay - top, mine + theirs, floor, hope.max())


def sweep(
    layout: ModuleType, spec: Spec, problem: Problem, tables: Tables, block: Array, job: Array
) -> tuple[Tables, Array, Array, Array, Array]:
    """Run a job on the items whose columns are in `block`, end to end.

    `job` has a row (label, target) for each item, then (count, mode) and (rounds, width); clusters
    are numbered below `width`, and the label -1 is an item not yet counted. Rounds repeat until one
    moves none; in the mode EXACT, one over all the items.

    Returns the tables, and then the fields of `board.Outcome` in four arrays.
    """
    (count, mode), (rounds, width) = job[-2], job[-1]
    tiles = all_tiles(spec, problem)

    def move(tables: Tables, start: Array, old: Array, new: Array) -> Tables:
        def side(j: Array, tables: Tables) -> Tables:
            k, by = jnp.where(j == 0, new, old), 1 - 2 * j
            tables = layout.bump(spec, problem, tables, block, start, k, by)
            size = fetch(partial(get, tables.sizes), k)
            candidate = tables.candidate + by * get(problem.steps, size - j)
            return tables._replace(sizes=put(tables.sizes, size + by, k), candidate=candidate)

        return repeat(jnp.where(old == new, 0, np.int32(1) + (old >= 0)), side, tables)

    def visit(slopes: Slopes, i: Array, state: Progress) -> Progress:
        start, own = i * tiles, fetch(lambda i: get(state.items, i, 0), i)

        def price(_: Array, carry: tuple) -> tuple:
            given = spec, problem, state.tables, slopes, state.slots
            return layout.offer(*given, block, start, own, carry[0])

        nothing: tuple = state.offers, np.int32(0), _LOW, np.int32(0)
        offers, vectors, bound, work = repeat(mode != GOTO, price, nothing)
        state = state._replace(offers=offers)
        spare = jnp.where(get(state.tables.sizes, own) > 1, state.slots.spare, -1)  # else no move
        choice = _choose(spec, slopes, state, own, spare, vectors)
        spare, choice = lax.optimization_barrier((spare, choice))  # before the sizes change
        sure = -choice.margin > jnp.where(mode == EXACT, slopes.doubt, NOISE) * choice.spread
        target = jnp.where(sure & (mode >= LINEAR), choice.rival, own)
        target = jnp.where(mode == GOTO, get(job, i, 1), target)
        doubtful = choice.hope > choice.floor
        slack = choice.floor - jnp.maximum(jnp.maximum(choice.hope, bound), 0)
        trials = jnp.where((mode == EXACT) & doubtful & ~sure, vectors * LANES + 1, 0)

        # Trial 0 is the item's own cluster and the others are its offers: it really goes to each
        # doubtful one, to read off the loss there. The last step takes it to the best.
        def attempt(j: Array, carry: tuple) -> tuple:
            tables, here, best, to_beat, steps = carry
            offer = Offers(*(get(a, jnp.maximum(j - 1, 0)) for a in offers))
            score, step, is_move = _score(spec, slopes, offer, own, spare)
            tried = (j < trials) & (
                (j == 0) | is_move & (score + slopes.doubt * step > choice.floor)
            )
            there = jnp.where(j == trials, best, jnp.where(tried & (j > 0), offer.ids, here))
            tables = move(tables, start, here, there)
            loss = repeat(tried, lambda *_: loss_of(spec, problem, tables), to_beat)
            better = (j == 0) | (loss < to_beat)
            best = jnp.where(tried & better, there, best)
            to_beat = jnp.where(better, loss - LEAST_GAIN * (j == 0), to_beat)
            return tables, there, best, to_beat, steps + layout.MOVE * (here != there) + 2 * tried

        carry = state.tables, own, target, np.float64(np.inf), np.int32(0)
        tables, new, _, _, steps = repeat(trials + 1, attempt, carry)
        moved = new != own
        margin = jnp.where(
            moved, abs(choice.margin), jnp.minimum(choice.margin, choice.stay - bound)
        )
        score = jnp.where(moved, choice.stay - choice.margin, choice.stay)
        return Progress(
            tables,
            _after_move(state.slots, tables.sizes, own, jnp.where(moved, new, -1), width),
            offers,
            put(state.items, jnp.stack([new, jnp.where(moved, own, choice.rival)]), i),
            put(state.scores, jnp.stack([score, margin, doubtful, slack]), i),
            state.moves + moved,
            jnp.where(moved, jnp.maximum(state.top_gain, margin), state.top_gain),
            state.work
            + (work + steps * tiles * TILE + ITEM_WORK + 32 * vectors).astype(jnp.float32),
        )

    def one_round(carry: tuple) -> tuple:
        state, slopes, cut, done, _ = carry
        slots = _slots(state.tables.sizes, width)
        slopes = repeat(
            mode != GOTO,
            lambda _, s: linearise(spec, problem, state.tables, slots.largest, s.weights),
            slopes,
        )

        def item(i: Array, state: Progress) -> Progress:
            due = ~(get(state.scores, i, 1) > cut)
            return repeat(due, lambda _, state: visit(slopes, i, state), state)

        work = state.work + (ROUND_WORK * TILE * tiles + 4 * count).astype(jnp.float32)
        after = repeat(count, item, state._replace(slots=slots, top_gain=np.float32(0), work=work))
        quiet = after.moves == state.moves
        next_cut = jnp.where(quiet, np.float32(np.inf), REVISIT * after.top_gain)
        return after, slopes, next_cut, done + 1, quiet & ((cut == np.inf) | (mode != EXACT))

    def unfinished(carry: tuple) -> Array:
        state, _, _, done, settled = carry
        return (done < rounds) & ~settled & (state.work < WORK_PER_CALL)

    room = len(tables.sizes) + LANES
    offers = Offers(*(jnp.zeros(room, t) for t in (jnp.int32, jnp.float32, jnp.int32)))
    scores = jnp.zeros((len(job), 4), jnp.float32)
    zero: Any = np.int32(0)
    none: Any = np.float32(0)
    state = Progress(tables, Slots(zero, zero, zero), offers, job, scores, zero, none, none)
    weights = jnp.zeros(problem.first_row.shape, jnp.float32)
    start = state, Slopes(weights, none, none, none), np.float32(np.inf), zero, np.False_
    state, slopes, _, done, settled = lax.while_loop(unfinished, one_round, start)
    free = get(state.tables.sizes, _slots(state.tables.sizes, width).spare) == 0
    loss = loss_of(spec, problem, state.tables)
    summary = jnp.stack(
        [loss, state.moves, state.work, done, settled, free, slopes.cost, slopes.doubt]
    )
    return state.tables, state.items, state.scores, slopes.weights, summary
