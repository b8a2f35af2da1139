"""The result of `estimate`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxclust._checks import some


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The best clustering found, and how it was found.

    Attributes:
        labels: (n,) clusters; 0 is the largest, ties by first appearance.
        sizes: (K,) items in each cluster.
        n_clusters: K.
        item_names: n names, or None.
        loss: The loss's name.
        expected_loss: The posterior expected loss of `labels`, exactly.
        converged: Whether a float64 check found no single item's move, within `max_clusters`,
            that gains over 1e-12.
        stop_reason: "converged", "time_limit", "interrupted", or "finished" where a method ran to
            its end and a single move would still gain.
        at_max_clusters: Whether K is the limit, and the limit is below n.
        seconds: The time that the call took.
        options: The options in force, as plain JSON values: `loss_parameters`, `method`,
            `method_options`, `effort`, `max_clusters` (a number, or None), `seed`, `time_limit`
            and `memory_limit`.
        trace: (T, 2) seconds and loss at each improvement.
    """

    labels: np.ndarray
    sizes: np.ndarray = field(init=False)
    n_clusters: int = field(init=False)
    item_names: tuple[str, ...] | None
    loss: str
    expected_loss: float
    converged: bool
    stop_reason: str
    at_max_clusters: bool
    seconds: float
    options: Mapping[str, Any]
    trace: np.ndarray

    def __post_init__(self) -> None:
        sizes = np.bincount(self.labels)
        object.__setattr__(self, "sizes", sizes)
        object.__setattr__(self, "n_clusters", len(sizes))
        for array in (self.labels, self.sizes, self.trace):
            array.flags.writeable = False

    def __repr__(self) -> str:
        state = "converged" if self.converged else f"not converged ({self.stop_reason})"
        return (
            f"<Estimate: {len(self.labels):,} items in {self.n_clusters:,} "
            f"cluster{'s' * (self.n_clusters > 1)} of {some(self.sizes, 8)}; "
            f"expected {self.loss} loss {self.expected_loss:.6g}; {state}>"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search. `estimate` is the best clustering so far, not converged."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__("the best clustering so far is in this exception's `estimate`")
        self.estimate = estimate
