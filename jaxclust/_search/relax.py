"""Gradient descent on soft memberships."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxclust import ops
from jaxclust._draws import Draws
from jaxclust._losses import builtin
from jaxclust._runtime.checks import true_or_false, whole_number
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require
from jaxclust._search import common
from jaxclust._search.driver import SearchMethod, SearchRun

PLANS = {"quick": (1, 40), "default": (1, 100), "thorough": (4, 200)}
"""The starts and the steps at each effort."""

SPARE_CLUSTERS = 4
"""Empty columns beside those of the starts, where `max_clusters` allows."""

LEAD, JITTER = 2.0, 0.1
"""The logit of an item's starting cluster over the others, and the noise that breaks their ties."""

_CRITERIA: dict[tuple[Any, str], tuple[Callable[..., Array], int]] = {
    (builtin.pear, "losses"): (ops.soft_pear, -1),
    (builtin.pear, "sums"): (ops.soft_pear_psm, -1),
    (builtin.binder, "losses"): (ops.soft_binder, 1),
    (builtin.vi, "losses"): (ops.soft_vi, 1),
}
"""Each loss's soft criterion, and the sign that makes less better."""


class _Setup(NamedTuple):
    """What is compiled in."""

    optimizer: optax.GradientTransformation
    criterion: Callable[..., Array]
    sign: int
    n_labels: int


@cache
def _adam() -> optax.GradientTransformation:
    return optax.adam(0.1)


@partial(jax.jit, static_argnums=0)
def _step(
    setup: _Setup, logits: Array, state: Any, draws: Array, options: dict[str, Array]
) -> tuple[Array, Any]:
    def objective(logits: Array) -> Array:
        value = setup.criterion(jax.nn.softmax(logits), draws, n_labels=setup.n_labels, **options)
        return len(logits) * (value if setup.sign > 0 else 1 - value)

    value, gradient = jax.value_and_grad(objective)(logits)
    updates, state = optax.with_extra_args_support(setup.optimizer).update(
        gradient, state, logits, value=value, grad=gradient, value_fn=objective
    )
    return optax.apply_updates(logits, updates), state


@dataclass(frozen=True, kw_only=True)
class Relax(SearchMethod):
    """Optimise soft memberships by their gradient, then round and polish.

    The memberships are the softmax of (n, K) logits, which lean at first towards `init` or a draw.
    The optimiser minimises n times the soft loss in `jaxclust.ops`, so that a step's size does not
    depend on n. The loss must be "pear", "pear_psm", "binder" or "vi". A step takes O(M n K).

    Args:
        optimizer: Any optax optimiser, those with a line search included. By default, Adam at 0.1.
        n_steps: By default 40, 100 or 200, as `effort` says.
        n_starts: By default 1, or 4 at thorough effort.
        polish: Whether to move items and merge clusters after rounding, while that gains.

    >>> import jaxclust as jc
    >>> draws = [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 2]]
    >>> jc.estimate(draws, method=Relax(optimizer=optax.sgd(1.0))).labels.tolist()
    [0, 0, 0, 1, 1]
    """

    name: ClassVar[str] = "relax"
    optimizer: optax.GradientTransformation | None = None
    n_steps: int | None = None
    n_starts: int | None = None
    polish: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.optimizer, optax.GradientTransformation | None):
            raise TypeError(
                "`optimizer` must be an optax optimiser, such as optax.adam(0.1), got "
                f"{self.optimizer!r:.60}."
            )
        for name in ("n_steps", "n_starts"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(given, name, 1))
        object.__setattr__(self, "polish", true_or_false(self.polish, "polish"))

    def _search(self, run: SearchRun) -> None:
        key = run.loss.formula, run.loss.average
        if key not in _CRITERIA:
            raise ValueError(
                f"The method 'relax' has no soft form of the loss {run.loss.name!r}. Use 'pear', "
                "'pear_psm', 'binder' or 'vi', or another method, such as 'greedy'."
            )
        draws = common.distinct_draws(run, self.name)
        if draws.has_missing and not isinstance(run.source, Draws):
            raise ValueError(
                "The method 'relax' cannot work on a Similarity of draws with absent items. Pass "
                "the draws themselves, or use another method, such as 'greedy'."
            )
        setup = _Setup(self.optimizer or _adam(), *_CRITERIA[key], int(draws.n_labels.max()))
        starts = [common.start(run, s) for s in range(self.n_starts or PLANS[run.effort][0])]
        k = min(run.max_clusters, int(np.max(starts)) + 1 + SPARE_CLUSTERS)
        m, n = len(draws), draws.n_items
        fix = "Lower ", Option("max_clusters"), ", or thin the draws."
        needed = 6 * m * n + 48 * k * (n + m * setup.n_labels)
        require(needed, run.memory_limit, f"Relaxing {n:,} items into {k:,} clusters", *fix)
        common.offer(run, np.array(starts))
        run.helped_by.add(str(run.device))
        for stream, start in enumerate(starts):
            noise = run.rng(len(starts) + stream).normal(scale=JITTER, size=(n, k))
            logits = noise + LEAD * (start[:, None] == np.arange(k))
            with jax.enable_x64(False):
                labels = self._descend(run, setup, draws, logits, 1 / len(starts))
            if self.polish:
                common.polish(run, labels, stream)

    def _descend(
        self, run: SearchRun, setup: _Setup, draws: Draws, start: np.ndarray, share_done: float
    ) -> np.ndarray:
        """Optimise the logits `start`, and offer and return their rounding."""
        logits, labels = jnp.asarray(start, jnp.float32), jnp.asarray(draws.block())
        options = jax.device_put({"weights": draws.weights, **run.loss.parameters})
        state, count = setup.optimizer.init(logits), self.n_steps or PLANS[run.effort][1]
        try:
            for _ in range(count):
                run.pulse()
                logits, state = jax.block_until_ready(_step(setup, logits, state, labels, options))
                run.done += 0.9 * share_done / count
        finally:
            common.offer(run, rounded := np.asarray(logits).argmax(axis=1))
        if not np.isfinite(logits).all():
            raise ValueError(
                "The `optimizer` diverged to NaN or infinity. Lower its learning rate."
            )
        return rounded
