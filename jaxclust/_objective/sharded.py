"""A loss of three sums, bound to draws that stay on a GPU, or are shared out among devices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._devices import Devices
from jaxclust._draws import Draws
from jaxclust._kernels import terms
from jaxclust._kernels.moves.board import CALL_WORK
from jaxclust._kernels.moves.state import LANES
from jaxclust._kernels.moves.sweep import REVISIT
from jaxclust._kernels.moves.visit import ITEM_WORK
from jaxclust._kernels.sharded import kernels
from jaxclust._kernels.sharded.shards import Plan, Shards, width_for
from jaxclust._kernels.sharded.tables import Problem
from jaxclust._losses import AnyLoss, Loss
from jaxclust._memory import allowance
from jaxclust._objective import scoring
from jaxclust._objective.constraints import NONE, Constraints
from jaxclust._objective.protocol import Prices
from jaxclust._objective.screen import MERGED
from jaxclust._objective.sharded_scoring import (
    clusters_to_count,
    misfit,
    note_host,
    obstacle,
    sums_of,
    terms_of,
)
from jaxclust._objective.tables import BYTES_PER_ITEM
from jaxclust._similarity import Similarity

_CELL_WORK = 2.5

_ONE_HOST = "Pass devices=jax.devices('cpu')[0] in one process (--devices cpu)"


def problem_of(loss: Loss, weights: np.ndarray, n_present: np.ndarray, n: int) -> Problem:
    constants = terms_of(loss.family, n), terms.unit(loss.family, n)
    by_draw = (values[:, None].astype(np.float64) for values in (weights, n_present))
    return Problem(loss.formula, loss.average, dict(loss.parameters), *constants, *by_draw)


def sharded_objective(
    source: Draws | Similarity,
    loss: AnyLoss,
    max_clusters: int,
    memory_limit: float | None,
    devices: Devices,
) -> "ShardedObjective | None":
    """The objective on `devices`, or None if the host must do the search."""
    if (reason := obstacle(source, loss)) is None:
        assert isinstance(source, Draws)
        assert isinstance(loss, Loss)
        plan = Plan.of(source, devices, devices.allowance(memory_limit))
        width = min(width_for(plan.height + 1), max_clusters)
        if (reason := misfit(plan, width)) is None:
            return ShardedObjective(source, loss, plan, width, memory_limit)
    if devices.distributed:
        raise ValueError(f"This search cannot run across processes: {reason}. {_ONE_HOST}.")
    note_host(devices, reason)
    return None


class ShardedObjective:
    """See `protocol.Objective`. Work is counted as on one CPU, so an effort means the same."""

    def __init__(
        self, draws: Draws, loss: Loss, plan: Plan, width: int, memory_limit: float | None
    ) -> None:
        self.draws, self.loss, self.n_items = draws, loss, draws.n_items
        self.shards, self._memory_limit = Shards(draws, plan), memory_limit
        problem = problem_of(loss, draws.weights, draws.n_present, draws.n_items)
        self.problem = self.shards.replicate(problem)
        self.item_work = _CELL_WORK * (draws.n_draws + ITEM_WORK)
        self.pass_work = self.n_items * self.item_work
        on_host = allowance(memory_limit) // (BYTES_PER_ITEM * self.n_items)
        self.most_walkers = plan.devices.least(max(1, min(on_host, plan.most_tables(width))))

    def score(self, candidates: np.ndarray) -> np.ndarray:
        if misfit(self.shards.plan, width_for(int(clusters_to_count(candidates).max()))):
            return scoring.score(candidates, self.draws, self.loss, self._memory_limit)
        sums = sums_of(self.shards, self.problem.terms, candidates)
        return scoring.from_sums(sums, self.draws, self.loss)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        draw = np.intp(self.draws._pick(rng))
        shards = self.shards
        if not shards.plan.devices.distributed:
            return self.draws.block(draw)[0].astype(np.int32)
        labels = shards.run(kernels.one_draw, shards.plan.layout(1), shards.columns, draw)
        return np.asarray(labels)[: self.n_items].astype(np.int32)

    def walker(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> "ShardedWalker":
        return ShardedWalker(self, labels, max_clusters, pulse)


class ShardedWalker:
    """See `protocol.Walker`. Its tables stay on the devices, and every sweep is exact."""

    def __init__(
        self, objective: ShardedObjective, labels: np.ndarray, limit: int, pulse: Callable[[], None]
    ) -> None:
        self._objective, self._limit, self._pulse = objective, limit, pulse
        self.constraints = NONE
        self._shards, self._problem = objective.shards, objective.problem
        score, margin = np.zeros((2, len(labels)), np.float32)
        self.prices = Prices(score, margin, labels.astype(np.int32))
        self.work, self._room = 0.0, self._shards.plan.tuning.room
        self._recount(labels)

    def _run(self, kernel: Callable[..., Any], *args: Any) -> Any:
        return self._shards.run(kernel, self._layout, self._shards.columns, *args)

    def _pass(self, kernel: Callable[..., Any]) -> Any:
        return self._run(kernel, self._shards.scatter(self.labels), self._problem, self._tables)

    def _padded(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros(self._room + self._layout.window, np.int32)
        out[: len(values)] = values
        return out

    def _job(self, items: np.ndarray) -> kernels.Job:
        parts = self._padded(items), self._padded(self.labels[items])
        return kernels.Job(*parts, np.int32(len(items)))

    def _recount(self, labels: np.ndarray) -> None:
        """Count from nothing, in tables with room for one more cluster."""
        plan, width = self._shards.plan, min(width_for(int(labels.max()) + 2), self._limit)
        if reason := misfit(plan, width):
            raise MemoryError(
                f"The search has reached {int(labels.max()) + 1:,} clusters, and {reason}. "
                f"{_ONE_HOST}, or lower `max_clusters`."
            )
        self._layout, self.labels = plan.layout(width), labels.astype(np.int32)
        self._tables, _ = self._run(
            kernels.count, self._shards.scatter(labels), self._problem.terms
        )
        self._sizes = np.bincount(labels, minlength=width)
        self.work += self._objective.pass_work
        self._shift(np.arange(0), labels[:0])

    def _shift(self, items: np.ndarray, targets: np.ndarray) -> None:
        given = self._problem, self._tables, self._job(items), self._padded(targets)
        tables, loss = self._run(kernels.shift, *given)
        self._keep(tables, loss, items, targets)

    def _keep(self, tables: Any, loss: Any, items: np.ndarray, labels: np.ndarray) -> None:
        np.subtract.at(self._sizes, self.labels[items], 1)
        np.add.at(self._sizes, labels, 1)
        self._tables, self.loss, self.labels[items] = tables, float(np.asarray(loss)), labels
        self.work += len(items) * self._objective.item_work
        if not np.isfinite(self.loss):  # scoring refuses the formula, and says where it fails
            self._objective.score(self.labels[None])
        self._pulse()

    def _grow_if_full(self) -> None:
        if self._sizes.all() and len(self._sizes) < self._limit:
            self._recount(self.labels)

    def goto(self, labels: np.ndarray) -> None:
        items = np.flatnonzero(labels != self.labels)
        self.work += CALL_WORK
        many = len(items) > max(
            self._room, len(labels) // (8 * len(self._shards.plan.devices.each))
        )
        if many or labels[items].max(initial=0) >= len(self._sizes):
            self._recount(labels)
        else:
            for part in (items[span] for span in spans(len(items), self._room)):
                self._shift(part, labels[part])
        self._grow_if_full()

    def price(self) -> None:
        for kept, found in zip(self.prices, self._pass(kernels.price), strict=True):
            kept[:] = np.asarray(found)[: len(kept)]
        self.work += self._objective.pass_work * -(-np.count_nonzero(self._sizes) // LANES)
        self._pulse()

    def doubtful(self) -> np.ndarray:
        return np.flatnonzero(np.asarray(self._pass(kernels.check))[: len(self.labels)])

    def _sweep_once(self, items: np.ndarray) -> np.ndarray:
        """Returns the items that moved."""
        old = self.labels[items]
        given = self._problem, self._tables, np.float64(self.loss), self._job(items)
        swept = self._run(kernels.sweep, *given)
        new, score, margin, rival = (
            np.asarray(array)[: len(items)] for array in (swept.labels, *swept.prices)
        )
        moved = new != old
        self.prices.score[items] = np.where(moved, score - margin, score)
        self.prices.margin[items] = np.where(moved, -margin, margin)
        self.prices.runner_up[items] = np.where(moved, old, rival)
        self._keep(swept.tables, swept.loss, items, new)
        self._grow_if_full()
        return items[moved]

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        moves, due = 0, items
        self.work += CALL_WORK
        for _ in range(rounds if len(items) else 0):
            moved = np.concatenate([self._sweep_once(due[s]) for s in spans(len(due), self._room)])
            moves += len(moved)
            if len(moved):  # only the items that such moves might have unsettled
                margin = self.prices.margin
                due = items[margin[items] <= REVISIT * margin[moved].max()]
            elif len(due) < len(items):
                due = items
            else:
                break
        return moves

    def merges(self) -> tuple[np.ndarray, np.ndarray]:
        clusters = np.argsort(-self._sizes, kind="stable")[:MERGED]
        used = np.count_nonzero(self._sizes[clusters] > 1)  # merging a singleton is an item's move
        given = self._layout, self._problem, self._tables, clusters, np.int32(used)
        gains = np.asarray(self._shards.run(kernels.merges, *given))[:used, :used]
        one, other = np.nonzero(np.triu(np.isfinite(gains), 1))
        order = np.argsort(-gains[one, other], kind="stable")
        self.work += 2 * CALL_WORK
        return np.sort(clusters[np.stack([one, other], axis=1)[order]]), gains[one, other][order]
