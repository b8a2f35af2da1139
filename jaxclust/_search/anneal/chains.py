"""A loss bound to several chains of Metropolis moves."""

from collections.abc import Callable

import jax
import numpy as np

from jaxclust._contingency import cell_blocks
from jaxclust._draws import Draws
from jaxclust._draws.repeats import merge_repeats
from jaxclust._kernels.moves.state import Spec
from jaxclust._kernels.sums import table_sums
from jaxclust._kernels.terms import terms, unit
from jaxclust._losses import AnyLoss, Loss
from jaxclust._memory import allowance, require
from jaxclust._objective import scoring
from jaxclust._objective.binding import Source, countable_draws
from jaxclust._search.anneal.metropolis import Chain, Shared, Steps, Tables, advance
from jaxclust._similarity import Similarity, as_similarity
from jaxclust._similarity.moves import Formula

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
    _kind: Spec | Formula
    _shared: Shared
    _read: Callable[[np.ndarray], np.ndarray]

    def __init__(
        self,
        source: Source,
        loss: AnyLoss,
        starts: np.ndarray,
        room: int,
        memory_limit: float | None,
    ) -> None:
        self.room = room
        counts: Tables | np.ndarray
        draws = countable_draws(source)
        if draws is not None and isinstance(loss, Loss):
            counts = self._tabulate(merge_repeats(draws), loss, starts, memory_limit)
        else:
            counts = self._sum_rows(as_similarity(source, memory_limit), loss, starts)
        self.steps_at_once = int(
            np.clip(READS_PER_CALL // (len(starts) * self.width), 1, MOST_STEPS)
        )
        sizes = np.array([np.bincount(labels, minlength=room) for labels in starts], np.int32)
        losses = scoring.score(starts, source, loss, memory_limit)
        with jax.enable_x64(True):
            self._state = jax.device_put(Chain(starts.astype(np.int32), sizes, losses, counts))
            self._shared = jax.device_put(self._shared)

    def _tabulate(
        self, draws: Draws, loss: Loss, starts: np.ndarray, memory_limit: float | None
    ) -> Tables:
        heights = draws.n_labels + draws.has_missing
        firsts, shape = heights.cumsum() - draws.n_labels, (len(starts), self.room, heights.sum())
        require(
            8 * np.prod(shape, dtype=float),
            min(allowance(memory_limit), 2**34),  # cells have 32-bit addresses
            f"Annealing {len(starts)} chain(s) with room for {self.room:,} clusters",
            "Use fewer chains, lower `max_clusters`, or thin the draws.",
        )
        cells = np.zeros(shape, np.int32)
        for table, labels in zip(cells, starts, strict=True):
            for rows, found in cell_blocks(labels, draws):
                table[found.cluster, firsts[rows][found.draw] + found.label] = found.size
            if draws.has_missing:
                table[:, firsts - 1] = np.add.reduceat(table, firsts - 1, axis=1)
        joint, own, draw_sums = table_sums(starts, draws, loss.family, memory_limit)
        self._kind = Spec(loss.formula, loss.family, loss.average, draws.has_missing)
        self._shared = Shared(
            dict(loss.parameters),
            draw_sums,
            draws.weights,
            draws.n_present.astype(float),
            firsts.astype(np.int32),
            np.append(np.diff(terms(loss.family, draws.n_items)), 0),
            unit(loss.family, draws.n_items),
        )
        self.width = draws.n_draws
        self._read = lambda items: draws.block(items=items).T.astype(np.int32)
        return Tables(cells.reshape(len(starts), -1), np.stack(np.broadcast_arrays(joint, own), 1))

    def _sum_rows(self, similarity: Similarity, loss: AnyLoss, starts: np.ndarray) -> np.ndarray:
        n = similarity.n_items
        if similarity.draws is not None and 8 * n * n <= min(similarity._limit // 4, 2**25):
            similarity = Similarity._of(similarity.dense(), None, similarity._limit)
        own = scoring.own_row_sums(np.vstack([starts, np.zeros_like(starts[0])]), similarity)
        total = np.log2(own[-1]).sum() if loss.formula is None else scoring.pair_sum(own[-1])
        self._kind, self._shared = loss.formula, Shared(dict(loss.parameters), total)
        self.width, self._read = n, similarity.block
        return own[:-1]

    @property
    def labels(self) -> np.ndarray:
        return np.array(self._state.labels)

    @property
    def losses(self) -> np.ndarray:
        return np.array(self._state.loss)

    def advance(
        self, items: np.ndarray, partners: np.ndarray, others: np.ndarray, allowances: np.ndarray
    ) -> np.ndarray:
        """Take the steps that `metropolis.Steps` describes. Returns the rises proposed."""
        steps = Steps(items, self._read(items), partners, others.astype(np.int32), allowances)
        with jax.enable_x64(True):
            self._state, rises = advance(self._kind, self._shared, self._state, steps)
        return np.asarray(rises)
