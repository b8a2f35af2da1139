"""A loss bound to several chains of Metropolis moves."""

from collections.abc import Callable

import jax
import numpy as np

from jaxclust._core.kernels.moves.state import Spec
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.kernels.sums import sum_table
from jaxclust._core.kernels.terms import terms, unit
from jaxclust._draws import Draws
from jaxclust._draws.repeats import merge_repeats
from jaxclust._losses import AnyLoss
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import allowance, require
from jaxclust._search.anneal.metropolis import (
    AnnealConstants,
    AnnealState,
    ChainTables,
    Proposals,
    advance,
)
from jaxclust._search.objective.scoring import Source, draws_for_tables, score
from jaxclust._similarity import Similarity, as_similarity
from jaxclust._similarity.row_sums import draw_sum, own_row_sums

READS_PER_CALL = 2**21
"""Labels or entries of the PSM, over all chains, between two looks at the clock."""

MOST_STEPS = 1024


class Chains:
    """Clusterings with labels below `room`, which move together.

    Attributes:
        steps_at_once: The steps of one call of `advance`.
        width: The labels or the entries of the PSM that a chain reads in a step.
    """

    width: int
    _constants: AnnealConstants
    _read: Callable[[np.ndarray], np.ndarray]  # the `Proposals.column` of some items

    def __init__(
        self,
        source: Source,
        loss: AnyLoss,
        starts: np.ndarray,
        room: int,
        memory_limit: float | None,
    ) -> None:
        counts: ChainTables | np.ndarray
        if (draws := draws_for_tables(source, loss)) is not None:
            counts = self._count_tables(merge_repeats(draws), loss, starts, room, memory_limit)
        else:
            counts = self._sum_rows(as_similarity(source, memory_limit), loss, starts)
        masked = draws is not None and draws.has_missing
        self._spec = Spec(loss.formula, loss.family, loss.average, masked)
        self.steps_at_once = min(max(READS_PER_CALL // (len(starts) * self.width), 1), MOST_STEPS)
        sizes = np.array([np.bincount(labels, minlength=room) for labels in starts], np.int32)
        losses = score(starts, source, loss, memory_limit)
        with jax.enable_x64(True):
            self._state = jax.device_put(
                AnnealState(starts.astype(np.int32), sizes, losses, counts)
            )
            self._constants = jax.device_put(self._constants)

    def _count_tables(
        self, draws: Draws, loss: AnyLoss, starts: np.ndarray, room: int, memory_limit: float | None
    ) -> ChainTables:
        passes = Passes(draws, memory_limit=memory_limit)
        require(
            8 * len(starts) * room * len(passes.rows),
            min(allowance(memory_limit), 2**34),  # cells have 32-bit addresses
            f"Annealing {len(starts)} chain(s) with room for {room:,} clusters",
            *("Use fewer chains, lower ", Option("max_clusters"), ", or thin the draws."),
        )
        cells = np.empty((len(starts), room, len(passes.rows)), np.int32)
        sums = np.empty((len(starts), 3, draws.n_draws), np.int64)
        for chain, labels in enumerate(starts):
            table = passes.count(labels, room)
            cells[chain] = table.T
            sums[chain] = sum_table(table, passes.rows, loss.family)
        self._constants = AnnealConstants(
            parameters=dict(loss.parameters),
            draw_sums=sums[0, 2],
            weights=draws.weights,
            n_present=draws.n_present.astype(float),
            first_rows=passes.rows.first[:-1].astype(np.int32),
            increments=np.append(np.diff(terms(loss.family, draws.n_items)), 0),
            unit=unit(loss.family, draws.n_items),
        )

        def read(items: np.ndarray) -> np.ndarray:
            passes.gather(items, codes := np.empty((len(items), draws.n_draws), np.int32))
            return codes

        self.width, self._read = draws.n_draws, read
        return ChainTables(cells.reshape(len(starts), -1), sums[:, :2])

    def _sum_rows(self, similarity: Similarity, loss: AnyLoss, starts: np.ndarray) -> np.ndarray:
        n = similarity.n_items
        if similarity.draws is not None and 8 * n * n <= min(similarity._limit // 4, 2**25):
            similarity = Similarity._of(similarity.dense(), None, similarity._limit)
        self._constants = AnnealConstants(dict(loss.parameters), draw_sum(loss.family, similarity))
        self.width, self._read = n, similarity.block
        return own_row_sums(starts, similarity)

    @property
    def labels(self) -> np.ndarray:
        return np.array(self._state.labels)

    @property
    def losses(self) -> np.ndarray:
        return np.array(self._state.loss)

    def advance(
        self, items: np.ndarray, partners: np.ndarray, others: np.ndarray, thresholds: np.ndarray
    ) -> np.ndarray:
        """Take the steps that `Proposals` describes. Returns the rises proposed."""
        steps = Proposals(items, self._read(items), partners, others.astype(np.int32), thresholds)
        with jax.enable_x64(True):
            self._state, rises = advance(self._spec, self._constants, self._state, steps)
        return np.asarray(rises)
