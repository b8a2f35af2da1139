"""Solve small problems of like size as one vmapped program, for `estimate_many` and `batch`.

An accelerator needs many small problems at once to be busy. On a CPU, one program saves the Python
that `estimate` spends on each, which on a small and easy problem is most of the time.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust import ops
from jaxclust._core.kernels.native import capacity
from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._draws import Draws
from jaxclust._losses import Loss, as_loss
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import cores, spans
from jaxclust._runtime.devices import Devices
from jaxclust._search.driver import SearchRun
from jaxclust._search.greedy import Greedy
from jaxclust._search.methods import as_method


class Terms(NamedTuple):
    """When it pays to solve problems together, on one kind of device."""

    least_problems: int  # fewer are not worth compiling for
    at_once: int
    most_work: int  # M n K of one problem
    max_rounds: int  # a problem that needs more is left to `estimate`


ON_CPU = Terms(least_problems=500, at_once=16, most_work=2**19, max_rounds=60)
ON_ACCELERATOR = Terms(least_problems=8, at_once=1024, most_work=2**26, max_rounds=10_000)

BUDGETS = {"quick": (1, 0), "default": (3, 60), "thorough": (8, 240)}
"""The starts and the patience of `ops.greedy` at each effort."""

LEAST_ITEMS, MOST_CLUSTERS = 13, 64
"""`estimate` can prove the optimum of fewer items, and has sparse tables for more clusters."""

_PLAIN = {"method", "effort", "max_clusters", "seed", "memory_limit", "devices", "progress"}
"""The options of `estimate` that `ops.greedy` can keep to."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solved(Greedy):
    """The greedy method, for a problem that it has already solved along with others."""

    asked: Greedy  # the user's own, whose options the result is to show
    labels: np.ndarray
    loss: float
    device: str
    seconds: float  # its share of the group's time

    def _search(self, run: SearchRun) -> None:
        run.helped_by.add(self.device)
        run.conclude(self.labels, self.loss, True)

    def _settings(self) -> dict[str, Any]:
        return self.asked._settings()


class _Plan(NamedTuple):
    """What a group is to do: the loss, the user's method, and the data that `_solve` takes."""

    loss: Loss
    method: Greedy
    settings: dict[str, int]


@dataclass(frozen=True)
class LikeProblems:
    """Problems for one call of the program.

    Attributes:
        members: Each one's draws and its limit on clusters, by its index.
        shape: The problems, draws, items and clusters that they are padded to.
    """

    members: Mapping[int, tuple[Draws, int]]
    shape: tuple[int, int, int, int]
    plan: _Plan

    def solve(self, device: Any) -> dict[int, Solved]:
        """By index, a method with which `estimate` reports the answer and does not search.

        A problem is left out if it ran out of rounds, or failed the exact check.
        """
        (count, m, n, k), (loss, method, settings) = self.shape, self.plan
        started = time.perf_counter()
        labels, weights = np.full((count, m, n), -1, np.int8), np.zeros((count, m))
        limits = np.zeros(count, np.int32)
        for at, (draws, limits[at]) in enumerate(self.members.values()):
            labels[at, : len(draws), : draws.n_items] = draws.block()
            weights[at, : len(draws)] = draws.weights
        with jax.enable_x64(True):
            found = _solve(loss, k, *jax.device_put((labels, weights, limits), device), **settings)
            answers = zip(*map(np.asarray, found), strict=True)
        seconds = (time.perf_counter() - started) / len(self.members)
        solved = partial(Solved, asked=method, device=str(device), seconds=seconds)
        return {
            index: solved(labels=best[: draws.n_items], loss=float(value))
            for (index, (draws, _)), (best, value, is_optimum) in zip(
                self.members.items(), answers, strict=False
            )
            if is_optimum
        }


def terms_for(device: Any) -> Terms:
    return ON_CPU if device.platform == "cpu" else ON_ACCELERATOR


def like_problems(
    problems: Sequence[Any], loss: Any, device: Any, options: Mapping[str, Any]
) -> list[LikeProblems]:
    """Those `problems` that are best solved together, on a device such as `device`.

    `options` are those of `estimate`. It is left with whatever is large, has too little company of
    its size or is no `Draws`, and with all of them if an option is wrong or needs its own search.
    """
    terms, alike = terms_for(device), defaultdict(list)
    if (plan := _plan(loss, options, terms)) is None:
        return []
    for index, draws in enumerate(problems):
        if isinstance(draws, Draws) and (limit := _limit(draws, options)) > 0:
            m, n, k = sizes = len(draws), draws.n_items, max(limit, int(draws.n_labels.max()))
            if n >= LEAST_ITEMS and k <= MOST_CLUSTERS and m * n * k <= terms.most_work:
                alike[tuple(capacity(size, 16, 2) for size in sizes)].append((index, limit, sizes))

    room, groups = Devices((device,)).allowance(options.get("memory_limit")) // cores(), []
    for listed in alike.values():
        m, n, k = map(_rounded, np.max([sizes for *_, sizes in listed], axis=0).tolist())
        fitting = room // (32 * (m * n + 4 * k * (m * k + n)))  # a generous bound on the bytes
        count = min(terms.at_once, capacity(len(listed), 1, 2), fitting)
        if len(listed) >= terms.least_problems and count > 1:
            for span in spans(len(listed), count):
                members = {index: (problems[index], limit) for index, limit, _ in listed[span]}
                groups.append(LikeProblems(members, (count, m, n, k), plan))
    return groups


def _plan(loss: Any, options: Mapping[str, Any], terms: Terms) -> _Plan | None:
    loss, method = as_loss(loss), as_method(options.get("method", "greedy"))
    effort, seed = options.get("effort", "default"), options.get("seed", 0)
    given = {name for name, value in options.items() if value is not None}
    is_plain = given <= _PLAIN and effort in tuple(BUDGETS) and isinstance(seed, int | np.integer)
    if not (is_plain and isinstance(loss, Loss)):
        return None
    if type(method) is not Greedy or method.descent == "host":
        return None
    n_starts, patience = BUDGETS[effort]
    settings = {"n_starts": method.n_starts or n_starts, "patience": patience}
    settings |= {"max_rounds": terms.max_rounds, "seed": int(seed) % 2**31}
    return _Plan(loss, method, settings)


def _limit(draws: Draws, options: Mapping[str, Any]) -> int:
    """The most clusters that `max_clusters` allows, or 0 if it is no valid value."""
    given = options.get("max_clusters", "draws")
    if isinstance(given, str):
        return int(draws.n_labels.max()) if given == "draws" else 0
    if given is None:
        return draws.n_items
    return int(given) if isinstance(given, int | np.integer) else 0


def _rounded(size: int) -> int:
    """`size`, raised by under an eighth, so that near sizes share their compiled code."""
    step = 1 << max(0, size.bit_length() - 4)
    return -(-size // step) * step


@partial(stored.jit, static_argnums=(0, 1))
def _solve(
    loss: Loss, k: int, labels: Array, weights: Array, limits: Array, **settings: Any
) -> tuple[Array, Array, Array]:
    """Each problem's labels, their loss, and whether an exact check finds no move that gains."""
    key, max_rounds = jax.random.key(settings.pop("seed")), settings.pop("max_rounds")

    def solve_one(draws: Array, weights: Array, limit: Array) -> tuple[Array, Array, Array]:
        shared: dict[str, Any] = {"loss": loss, "n_clusters": k, "n_labels": k, "weights": weights}
        rounds = jnp.where(limit > 0, max_rounds, 0)  # none for the padding
        found = ops.greedy(
            draws, key=key, max_rounds=rounds, max_clusters=limit, **shared, **settings
        )
        gains = ops.move_gains(found.labels, draws, **shared)
        best = jnp.where(jnp.arange(k)[None] < limit, gains, 0).max()
        return found.labels, found.expected_loss, found.converged & (best <= LEAST_GAIN)

    return jax.vmap(solve_one)(labels, weights, limits)
