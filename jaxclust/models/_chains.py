"""Run chains in short compiled stretches, and keep their draws.

A sweep's random numbers depend only on the seed, the chain and the sweep's number, and slots are
added at the very sweep that needs them. So the draws do not depend on where the stretches end.
"""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import OPTIONS, put
from jaxclust._runtime import stored
from jaxclust._runtime.devices import own_devices
from jaxclust.models._gaps import Gaps
from jaxclust.models._model import ChainState, Items, MixtureModel, tabulate
from jaxclust.models._random import as_key
from jaxclust.models._sampler import Sampler, Sweep
from jaxclust.priors._numerics import in_float64

_STRETCH_SECONDS = 0.2
"""Ctrl-C, progress and checkpoints wait for a stretch to end."""

_COMPILING = threading.Lock()
"""Without it, each thread would compile the same sweep."""


class Schedule(NamedTuple):
    burn_in: int
    thin: int
    n_draws: int

    @property
    def n_sweeps(self) -> int:
        return self.burn_in + self.thin * self.n_draws

    def kept(self, sweeps: int) -> int:
        """The draws that `sweeps` sweeps have given."""
        return max(0, sweeps - self.burn_in) // self.thin


class Record(NamedTuple):
    """What is kept of each draw."""

    labels: Any
    log_joint: Any
    values: dict[str, Any]


def _advance(
    sampler: Sampler,
    n_records: int,
    native: bool,
    model: MixtureModel,
    items: Items,
    gaps: Gaps | None,
    keys: Array,
    states: ChainState,
    span: tuple[Array, Array],
    schedule: Schedule,
    can_grow: Array,
) -> tuple[ChainState, Array, Array, Array, Record]:
    """Sweep some chains together over `span`, or until one of them needs more slots.

    Returns:
        The states, the sweep reached, whether slots are needed, (chains, 3) counts since the
        burn-in of splits, merges and truncated sweeps, and (n_records, chains, ...) draws.
    """

    def each_chain(function: Callable[..., Any], *arguments: Any) -> Any:
        if len(keys) > 1:
            return jax.vmap(function)(*arguments)
        result = function(*jax.tree.map(lambda x: x[0], arguments))  # vmap would add scatters
        return jax.tree.map(lambda x: x[None], result)

    def sweep(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        states, index, _, counts = carry

        def one(key: Array, state: ChainState) -> Any:
            key = jax.random.fold_in(as_key(key), index)
            place = Sweep(index, schedule.burn_in, native, gaps)
            return sampler._sweep(model, items, key, state, place)

        after, outcome = each_chain(one, keys, states)
        crowded = outcome.crowded.any() & can_grow
        counted = ~crowded & (index >= schedule.burn_in)
        counts += counted * jnp.column_stack([outcome.moves, outcome.truncated])
        states = jax.tree.map(functools.partial(jnp.where, crowded), states, after)
        return states, index + ~crowded, crowded, counts

    def record(state: ChainState) -> Record:
        return Record(state.labels, model.at(state.values).log_joint(state.stats), state.values)

    def next_draw(loop: tuple[Any, ...]) -> tuple[Any, ...]:
        carry, row, records = loop
        kept = jnp.maximum(carry[1] - schedule.burn_in, 0) // schedule.thin
        end = jnp.minimum(span[1], schedule.burn_in + (kept + 1) * schedule.thin)
        carry = lax.while_loop(lambda c: (c[1] < end) & ~c[2], sweep, carry)
        records = jax.tree.map(lambda a, x: put(a, x, row), records, each_chain(record, carry[0]))
        return carry, row + 1, records  # a last row that fell short of a draw is ignored

    blank = jax.tree.map(
        lambda x: jnp.zeros((n_records, *x.shape), x.dtype),
        Record(states.labels, jnp.zeros(len(keys)), states.values),
    )
    start = (states, span[0], jnp.bool(False), jnp.zeros((len(keys), 3), int))
    carry, _, records = lax.while_loop(
        lambda loop: (loop[0][1] < span[1]) & ~loop[0][2] & (loop[1] < n_records),
        next_draw,
        (start, 0, blank),
    )
    return (*carry, records)


@functools.cache
def _compiled_advance(whole: bool) -> Callable[..., Any]:
    """`_advance`, for sweeps that are compiled `whole` or not."""
    # XLA hands a sum over 4,096 values or more to a library, which a whole sweep cannot call.
    options = OPTIONS | ({"xla_cpu_experimental_ynn_fusion_type": ""} if whole else {})
    return stored.jit(_advance, static_argnums=(0, 1, 2), compiler_options=options)


@dataclass(frozen=True)
class SamplingJob:
    """What the chains of a run share."""

    sampler: Sampler
    model: MixtureModel
    items: Items
    gaps: Gaps | None
    schedule: Schedule
    most_slots: int
    check_memory: Callable[[int], None]
    """Refuses a number of slots that will not fit."""
    compiled: set[int] = field(default_factory=set)
    """The numbers of slots that have run."""

    def states(self, labels: np.ndarray, values: Any, fills: Any, capacity: int) -> ChainState:
        """Some chains' states, with the statistics of their `labels`."""
        family = self.model.at(self.model.start()).family

        def statistics(c: int) -> Array:
            items = self.items if self.gaps is None else self.gaps.completed(self.items, fills[c])
            return tabulate(family, items, labels[c], capacity)

        stats: Any = np.stack([*map(statistics, range(len(labels)))])
        return ChainState(labels, stats, values, fills)  # type: ignore[arg-type]


@dataclass
class Batch:
    """Chains that run as one vmapped computation, or a single chain. Arrays lead with chains."""

    keys: np.ndarray
    states: ChainState
    sweeps: int
    counts: np.ndarray
    draws: Record
    stretch: int = 1
    """The sweeps to try in the next call."""

    @property
    def capacity(self) -> int:
        return self.states.stats.shape[1]

    @in_float64
    def advance(self, job: SamplingJob) -> "Batch":
        """The batch a stretch later. Only rows of `draws` beyond those kept so far are written."""
        schedule, began = job.schedule, time.perf_counter()
        native = len(self.keys) == 1 and own_devices(None)[0].platform == "cpu"
        n_records = int(np.clip(2**18 // job.items.real.size, 1, 256))
        span = (np.int64(self.sweeps), np.int64(min(self.sweeps + self.stretch, schedule.n_sweeps)))
        arguments = (job.model, job.items, job.gaps, self.keys, self.states, span, schedule)
        with nullcontext() if self.capacity in job.compiled else _COMPILING:
            result = _compiled_advance(native and job.sampler._sequential)(
                job.sampler, n_records, native, *arguments, self.capacity < job.most_slots
            )
            job.compiled.add(self.capacity)
        states, sweeps, crowded, counts, records = jax.device_get(result)
        if not all(np.isfinite(x).all() for x in (records.log_joint, *states.values.values())):
            raise ValueError(
                f"The log posterior stopped being finite by sweep {sweeps:,}. Items that are equal "
                "can drive a sampled hyperparameter to 0, and a prior far from the data's scale "
                "can overflow. Give the family a `rounding`, fix the hyperparameters, or "
                "standardise the data."
            )
        rate = max(1, sweeps - self.sweeps) / (time.perf_counter() - began)
        stretch = int(np.clip(rate * _STRETCH_SECONDS, 1, 8 * self.stretch))

        rows, n = (
            slice(schedule.kept(self.sweeps), schedule.kept(sweeps)),
            self.draws.labels.shape[2],
        )
        records = records._replace(
            labels=records.labels.reshape(n_records, len(self.keys), -1)[..., :n]
        )
        for kept, new in zip(*map(jax.tree.leaves, (self.draws, records)), strict=True):
            kept[:, rows] = new[: rows.stop - rows.start].swapaxes(0, 1)
        draws = self.draws
        if crowded:
            capacity = min(2 * self.capacity, job.most_slots)
            job.check_memory(capacity)
            spare = ((0, 0), (0, capacity - self.capacity), (0, 0))
            states = states._replace(stats=np.pad(states.stats, spare))
            draws = draws._replace(labels=draws.labels.astype(label_type(capacity), copy=False))
        return Batch(self.keys, states, int(sweeps), self.counts + counts, draws, stretch)


def label_type(capacity: int) -> np.dtype:
    """The narrowest type that holds the slots' numbers."""
    return np.min_scalar_type(capacity - 1)
