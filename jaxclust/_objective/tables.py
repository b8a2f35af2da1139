"""A loss of three sums, bound to draws and walked through their contingency tables."""

from collections.abc import Callable

import jax
import numpy as np

from jaxclust._blocks import spans
from jaxclust._draws import Draws
from jaxclust._kernels.gains import LEAST_GAIN
from jaxclust._kernels.moves.board import Board, Outcome, Quotes
from jaxclust._kernels.moves.columns import Columns
from jaxclust._kernels.moves.layouts import DenseBoard, SparseBoard
from jaxclust._kernels.moves.merges import merge_gains
from jaxclust._kernels.moves.nudges import Nudge
from jaxclust._kernels.moves.slack import Slack
from jaxclust._kernels.moves.stage import Stage
from jaxclust._kernels.moves.state import Spec
from jaxclust._kernels.moves.visit import EXACT, GOTO, LINEAR
from jaxclust._losses import Loss
from jaxclust._memory import allowance, require
from jaxclust._objective import scoring
from jaxclust._objective.constraints import NONE, Constraints
from jaxclust._objective.protocol import Outgrown, Prices

BYTES_PER_ITEM = 100
"""A walker's and its search's own arrays of length n."""

BYTES_PER_WALKER = 24 * 2**20
"""Its blocks, and the temporary arrays that fill them."""

LEAST_STRIDE = 16
"""If slopes cannot be trusted for so many items, every doubtful move is checked exactly."""

ROUGH_SLOPES = 3e-3
"""Below this doubt, a few moves that raise the loss are rounding, and no sign of a kink."""


class TableObjective:
    """See `protocol.Objective`. Within `memory_limit`, tables come first and then the columns."""

    def __init__(
        self, draws: Draws, loss: Loss, max_clusters: int, memory_limit: float | None
    ) -> None:
        self.draws, self.loss, self.n_items = draws, loss, draws.n_items
        self._limit = allowance(memory_limit)
        columns = Columns(draws)
        spec = Spec(loss.formula, loss.family, loss.average, draws.has_missing)
        self.stage = Stage(columns, spec, loss.parameters)
        self.pass_work = self.stage.pass_work
        clusters = min(max_clusters, int(np.median(draws.n_labels)) + 1)
        walker = self._plan(clusters, self._limit)[1]
        hold = columns.n_bytes + walker <= self._limit
        spare = self._limit - hold * columns.n_bytes
        self.most_walkers = max(1, spare // (2 * walker))  # with room for each to grow
        self._share = spare // min(self.most_walkers, 2)
        self.stage.spare_bytes = max(0, self._share - walker) // 16
        if hold:
            columns.hold()

    def _plan(self, clusters: int, limit: int) -> tuple[type[DenseBoard | SparseBoard], int]:
        """The layout for tables of `clusters`, and the bytes of a walker that has them."""
        columns = self.stage.columns
        fixed = BYTES_PER_WALKER + BYTES_PER_ITEM * self.n_items
        dense, sparse = (
            fixed + 2 * kind.n_bytes(self.stage, clusters) for kind in (DenseBoard, SparseBoard)
        )
        is_sparse = SparseBoard.is_faster(columns, clusters)
        if (sparse if is_sparse else dense) > limit or dense > max(4 * sparse, 2**29):
            is_sparse = sparse < dense
        is_sparse |= not DenseBoard.can_number(columns, clusters)
        require(
            (sparse if is_sparse else dense) + (self._limit - limit),
            self._limit,
            f"Searching {self.n_items:,} items with room for {clusters:,} clusters",
            "Raise `memory_limit`, lower `max_clusters`, or thin the draws.",
        )
        return (SparseBoard, sparse) if is_sparse else (DenseBoard, dense)

    def new_board(self, clusters: int, limit: int) -> Board:
        return self._plan(clusters, self._share)[0](self.stage, clusters, limit)

    def score(self, candidates: np.ndarray) -> np.ndarray:
        whole, apart = (candidates.max(axis=1) == k for k in (0, self.n_items - 1))
        if (theirs := self.stage.draw_sums) is None or not (whole | apart).all():
            return scoring.score(candidates, self.draws, self.loss, self._limit)
        # With one cluster J is B, and with all singletons it is 0: no table is needed.
        draws, stage, whole = self.draws, self.stage, whole[:, None]
        own = stage.terms[draws.n_present]
        sums = whole * theirs, whole * own, theirs
        return scoring.from_sums(sums, draws, self.loss)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.stage.columns.draw(self.draws._pick(rng))

    def walker(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> "TableWalker":
        try:
            return TableWalker(self, labels, max_clusters, pulse, constraints)
        except (jax.errors.JaxRuntimeError, jax.errors.JAXTypeError) as error:
            if isinstance(error, RuntimeError) and "UNIMPLEMENTED" not in str(error):
                raise
            raise ValueError(
                f"The formula of the loss {self.loss.name!r} cannot be compiled for the search. "
                "Write it with the elementwise functions of jax.numpy, such as jnp.where and "
                "jnp.maximum: no NumPy, `if`, sorting or indexed updates."
            ) from error


class TableWalker:
    """See `protocol.Walker`. Its board is sized by the clusters in use, and rebuilt to grow."""

    def __init__(
        self,
        objective: TableObjective,
        labels: np.ndarray,
        limit: int,
        pulse: Callable[[], None],
        constraints: Constraints,
    ) -> None:
        self.constraints = constraints
        self._objective, self._limit, self._pulse = objective, limit, pulse
        n = len(labels)
        self.prices = Prices(
            np.zeros(n, np.float32), np.zeros(n, np.float32), labels.astype(np.int32)
        )
        self._doubtful, self._slack = np.ones(n, bool), Slack(labels)
        self.loss, self.work, self._stride = np.inf, 0.0, np.inf
        self._rebuild(labels, int(labels.max()) + 2)

    def _rebuild(self, labels: np.ndarray, clusters: int) -> None:
        try:
            self._board: Board = self._objective.new_board(min(clusters, self._limit), self._limit)
        except MemoryError as error:
            if self.work:
                raise Outgrown(error) from None
            raise
        self._board.floor = self.constraints.floor, bool(self.constraints.n_clusters)
        self._board.fill(labels, self._pulse)
        self.labels = labels.astype(np.int32)
        self._settle_up()

    def _settle_up(self) -> None:
        self.loss, self.work = self._board.last.loss, self.work + self._board.work
        self._board.work = 0.0
        if not np.isfinite(self.loss):
            raise ValueError(
                f"The formula of the loss {self._objective.loss.name!r} gave {self.loss} for a "
                f"clustering of {len(np.unique(self.labels))} cluster(s). It must be finite for "
                "any two partitions: guard its divisions with jnp.where."
            )
        self._pulse()

    def _grow_if_full(self) -> None:
        if (
            not (self._board.last.free or self.constraints.floor)
            and self._board.width < self._limit
        ):
            self._rebuild(self.labels, 2 * self._board.width)

    def goto(self, labels: np.ndarray) -> None:
        items = np.flatnonzero(labels != self.labels)
        top = int(labels[items].max(initial=0))
        if top >= self._board.width or self._board.refills_sooner(len(items)):
            self._rebuild(labels, max(top, int(labels.max())) + 2)
        else:
            for part in (items[span] for span in spans(len(items), self._board.room)):
                self._board.run(part, self.labels[part], GOTO, targets=labels[part])
                self.labels[part] = labels[part]
                self._settle_up()
        self._grow_if_full()

    def _keep_prices(self, items: np.ndarray, quotes: Quotes) -> None:
        self.prices.score[items], self.prices.margin[items] = quotes.score, quotes.margin
        self.prices.runner_up[items] = quotes.runner_up

    def _keep_moves(self, items: np.ndarray, outcome: Outcome) -> None:
        self.labels[items] = outcome.labels
        self._keep_prices(items, outcome.quotes)
        self._settle_up()

    def price(self) -> None:
        def keep(items: np.ndarray, quotes: Quotes) -> None:
            self._keep_prices(items, quotes)
            self._slack.values[items], self._doubtful[items] = quotes.slack, quotes.doubtful
            self._pulse()

        self._doubtful[:] = False
        self._board.price(self._slack.due(self._board, self.labels), self.labels, keep)
        self._settle_up()

    def doubtful(self) -> np.ndarray:
        return np.flatnonzero(self._doubtful)

    def _sweep_part(self, items: np.ndarray, mode: int, rounds: int) -> Outcome:
        """Slopes are kept for a round. If that overshoots, as near a kink, parts get shorter."""
        before = self.loss
        outcome = self._board.run(items, self.labels[items], mode, rounds)
        self._keep_moves(items, outcome)
        has_risen, is_rough = self.loss > before + LEAST_GAIN, outcome.doubt > ROUGH_SLOPES
        overshot = has_risen and (is_rough or outcome.moves > LEAST_STRIDE)
        if mode == LINEAR and (overshot or outcome.moves > 2 * len(items)):
            self._stride = max(LEAST_STRIDE, min(self._stride, len(items)) / 2)
        return outcome

    def _exact_stride(self) -> int:
        """The items that take a part of a second even if each has to try every cluster."""
        trials = np.count_nonzero(np.bincount(self.labels)) * self._board.stage.columns.length
        return max(1, int(2e7 / trials), LEAST_STRIDE * isinstance(self._board, SparseBoard))

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        items = self.constraints.free(items)
        moves, self._stride = 0, 1.25 * self._stride
        while rounds > 0 and len(items):
            stride, room = self._exact_stride() if exact else self._stride, self._board.room
            parts = spans(len(items), int(min(room, stride)))
            at_once = rounds if len(parts) == 1 else min(rounds, 3 if stride >= room else 1)
            mode = EXACT if exact or stride <= LEAST_STRIDE else LINEAR
            outcomes = [self._sweep_part(items[part], mode, at_once) for part in parts]
            moves += (made := sum(outcome.moves for outcome in outcomes))
            rounds -= max(outcome.rounds for outcome in outcomes)
            width, settled = self._board.width, len(parts) == 1 and outcomes[0].settled
            self._grow_if_full()
            if width == self._board.width and (settled or not made):
                break
        return moves

    @property
    def nudge_room(self) -> int:
        return self._board.room

    def nudge(self, items: np.ndarray, rivals: np.ndarray, plan: Nudge, work: float) -> np.ndarray:
        board, draws = self._board, self._objective.draws
        plan = plan._replace(draw=plan.draw % draws.n_draws)
        log = board.nudge(
            items, self.labels[items], np.minimum(rivals, board.width - 1), plan, work
        )
        self.labels[items] = board.last.labels
        self._settle_up()
        self._grow_if_full()
        return log

    def stir(self, items: np.ndarray, leeway: np.ndarray) -> None:
        self._keep_moves(items, self._board.stir(items, self.labels[items], leeway))
        self._grow_if_full()

    def merges(self) -> tuple[np.ndarray, np.ndarray]:
        return merge_gains(self._board, np.bincount(self.labels))
