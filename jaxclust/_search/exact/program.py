"""Binder's loss as an integer program: a 0 or 1 for each pair of items, consistent on every triple.

Of the n^3 / 2 constraints few bind, so they are added as solutions break them: to the linear
relaxation at first, and to the integer program only if that stays fractional.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp
from scipy.sparse import coo_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._search import common
from jaxclust._search.driver import SearchRun

TOLERANCE = 1e-6
"""HiGHS's own, on constraints and on the objective, in which a pair costs at most 1."""

MOST_ENTRIES = 2**18
"""Of the constraints that one round adds for `max_clusters`."""

FIRST_TRY = 4.0
"""Seconds. HiGHS cannot be interrupted, so it gets this long, then 4 times as long, and so on."""


def _pair_costs(run: SearchRun) -> tuple[float, np.ndarray]:
    """The loss of all singletons, and what joining each pair i < j adds to it."""
    source, costs = run.source, run.loss.parameters
    if isinstance(source, Draws) and source.has_missing:
        together, both = np.zeros((2, source.n_items, source.n_items))
        weights = source.weights / source.n_present**2
        for rows in spans(len(source), 2**22 // together.size):
            block = source.block(rows)[..., None]
            held = (block >= 0) & (block.mT >= 0)
            both += np.einsum("m,mij->ij", weights[rows], held)
            together += np.einsum("m,mij->ij", weights[rows], held & (block == block.mT))
    else:
        both = np.full(1, 1 / source.n_items**2)
        together = common.similarity(run).dense() * both
    split, merge = (
        2 * costs[name] * squareform(pairs, checks=False)
        for name, pairs in (("split_cost", together), ("merge_cost", both - together))
    )
    return float(split.sum()), merge - split


class Program:
    """The variables x are the pairs i < j, row after row. It keeps `run.lower_bound` up to date."""

    def __init__(self, run: SearchRun) -> None:
        self._run, self._n = run, run.source.n_items
        self._apart, changes = _pair_costs(run)
        self._unit = float(abs(changes).max()) or 1.0
        self.costs, self._rng = changes / self._unit, run.rng()
        self._variable = squareform(np.arange(len(self.costs)))
        self._rows, self._highs = [coo_array((0, len(self.costs)))], [np.zeros(0)]
        self._seconds = FIRST_TRY
        self._raise_bound(np.minimum(self.costs, 0).sum())  # each pair as it would like

    def _raise_bound(self, cost: float) -> None:
        """Record that no clustering costs less. Leaving constraints out cannot raise a bound."""
        loss = self._apart + self._unit * (cost - TOLERANCE)
        self._run.lower_bound = max(self._run.lower_bound or 0.0, float(loss))

    def _add(self, variables: np.ndarray, factors: Any, high: int) -> bool:
        """For each row of `variables`, sum(factors x) <= high. Returns whether there was a row."""
        count, width = variables.shape
        entries = (
            np.tile(factors * np.ones(width), count),
            (np.arange(count).repeat(width), variables.ravel()),
        )
        self._rows.append(coo_array(entries, (count, len(self.costs))))
        self._highs.append(np.full(count, high))
        return count > 0

    def cost(self, labels: np.ndarray) -> float:
        return self.costs @ squareform(labels[:, None] == labels, checks=False)

    def solve(self, whole: bool) -> OptimizeResult:
        constraints = LinearConstraint(vstack(self._rows), ub=np.concatenate(self._highs))
        while True:
            self._run.pulse()
            seconds = max(min(self._seconds, self._run.seconds_left), 0.01)
            result = milp(
                self.costs,
                constraints=constraints,
                integrality=int(whole),
                bounds=Bounds(0, 1),
                options={"time_limit": seconds, "mip_rel_gap": 0},
            )
            if result.status == 0:
                self._raise_bound(result.fun)
                result.together = squareform(result.x)
                return result
            if result.status != 1:
                raise RuntimeError(f"HiGHS failed on the integer program: {result.message}")
            if whole and result.mip_dual_bound is not None:
                self._raise_bound(result.mip_dual_bound)
            self._seconds *= 4

    def add_triangles(self, together: np.ndarray) -> bool:
        """For each pair, the most broken of x_ij + x_jk - x_ik <= 1. Returns whether any was."""
        reach, through = np.zeros_like(together), np.zeros(together.shape, int)
        for middle, row in enumerate(together):
            longer = row[:, None] + row > reach
            reach[longer], through[longer] = (row[:, None] + row)[longer], middle
        i, k = np.nonzero(np.triu(reach - together > 1 + TOLERANCE, 1))
        j, variable = through[i, k], self._variable
        return self._add(np.c_[variable[i, j], variable[j, k], variable[i, k]], [1, 1, -1], 1)

    def add_limit(self, together: np.ndarray) -> bool:
        """Of any `max_clusters` + 1 items, two are together. Returns whether some set broke that.

        Sets grow from random items, by the item that is least joined to them. That misses no
        broken set where `together` is a clustering.
        """
        n, size = self._n, self._run.max_clusters + 1
        if size > n:
            return False
        i, j = np.triu_indices(size, 1)
        sets = self._rng.integers(n, size=(min(8 * n, 1 + MOST_ENTRIES // len(i)), 1))
        joined = self._rng.uniform(0, TOLERANCE, (len(sets), n))
        for _ in range(size - 1):
            joined += together[sets[:, -1]]
            np.put_along_axis(joined, sets, np.inf, axis=1)
            sets = np.column_stack([sets, joined.argmin(axis=1)])
        sets = np.unique(np.sort(sets), axis=0)
        variables = self._variable[sets[:, i], sets[:, j]]
        is_broken = squareform(together)[variables].sum(axis=1) < 1 - 1e-3
        return self._add(variables[is_broken], -1, -1)


def prove(run: SearchRun, program: Program) -> None:
    """Replace `run.best` by the optimum, or show that it is one."""
    whole = False

    def is_proven(bound: float) -> bool:
        return run.best is not None and program.cost(run.best.labels) <= bound + TOLERANCE

    while not is_proven((found := program.solve(whole)).fun):
        run.done += (1 - run.done) / 8
        if program.add_triangles(found.together) | program.add_limit(found.together):
            continue
        count, labels = connected_components(found.together > 0.5)
        if count <= run.max_clusters:
            common.offer(run, labels)
        if whole or is_proven(found.fun):
            break
        whole = True
    assert run.best is not None
    run.lower_bound = run.best.loss
