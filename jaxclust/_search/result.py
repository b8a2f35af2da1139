"""The result of `estimate`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from jaxclust._io import store
from jaxclust._io.write import PathLike
from jaxclust._runtime.checks import counted, some
from jaxclust._version import __version__

FORMAT_VERSION = 1
"""Of a saved estimate, and of the object that `--json` prints."""

_ARRAYS = ("labels", "trace")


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
        converged: Whether a float64 check found no single item's move, within `max_clusters`
            and the constraints, that gains over 1e-12.
        stop_reason: "converged", "time_limit", "memory_limit", "interrupted", or "finished" where
            a method ran to its end and a single move would still gain.
        at_max_clusters: Whether K is the limit, and more clusters were possible but for it.
        seconds: The time that the call took.
        options: The options in force, as plain JSON values: `loss_parameters`, `method`,
            `method_options`, `effort`, `max_clusters` (a number, or None), `seed`, `time_limit`
            and `memory_limit`. Where they were set, also `n_clusters`, `min_cluster_size` and
            `fixed` (the number of fixed items).
        trace: (T, 2) seconds and loss at each improvement.
        version: The version of jaxclust that found it.
        lower_bound: A loss that no clustering within `max_clusters` and the constraints can beat,
            if the search proved one, as "exact" does even when it is stopped. Otherwise None.
        devices: Where the passes over the draws ran, such as ("cuda:0",), in this process. The
            moves are always made on the host's CPU. It is empty if an old file does not say.
        optimal: Whether `labels` are proven to be the best. `converged` alone is a local optimum.
        proven_up_to: The limit on clusters, if `lower_bound` and `optimal` hold only among
            clusterings of at most so many. None if there is no proof, or it has no such limit.
        groups_supported: False if the draws support no grouping at all, so that the clusters are
            no finding. None if that was not tested: for one cluster, a matrix
            without draws, a search across processes, or an old file.
        border: The clusters that only hold a few items from between larger ones.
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
    version: str = __version__
    lower_bound: float | None = None
    devices: tuple[str, ...] = ()
    optimal: bool = field(init=False)
    proven_up_to: int | None = field(init=False)
    groups_supported: bool | None = None
    border: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        sizes = np.bincount(self.labels)
        object.__setattr__(self, "sizes", sizes)
        object.__setattr__(self, "n_clusters", len(sizes))
        object.__setattr__(self, "optimal", self.lower_bound == self.expected_loss)
        limit = self.options.get("max_clusters") or len(self.labels)
        binds = limit < len(self.labels) and "n_clusters" not in self.options
        object.__setattr__(
            self, "proven_up_to", limit if binds and self.lower_bound is not None else None
        )
        for array in (self.labels, self.sizes, self.trace):
            array.flags.writeable = False

    def save(self, path: PathLike) -> None:
        """Write every field to `path`, an .npz file, whole or not at all. Nothing is pickled.

        >>> import jaxclust as jc
        >>> jc.estimate([[0, 0, 1], [5, 5, 2]], seed=7).save("fit.npz")
        >>> fit = Estimate.load("fit.npz")
        >>> fit.labels.tolist(), fit.options["seed"]
        ([0, 0, 1], 7)
        """
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        arrays = {name: given.pop(name) for name in _ARRAYS}
        store.save(path, "estimate", FORMAT_VERSION, arrays, given)

    @classmethod
    def load(cls, path: PathLike) -> "Estimate":
        """Read a file that `save` wrote, in this version of jaxclust or an earlier one."""
        stored = store.load(path, "estimate", FORMAT_VERSION)
        metadata = stored.metadata
        for name in ("lower_bound", "groups_supported"):  # older files lack these
            metadata.setdefault(name, None)
        for name in ("devices", "border"):
            metadata[name] = tuple(metadata.get(name, ()))
        given: dict[str, Any] = {
            f.name: (stored.arrays if f.name in _ARRAYS else metadata)[f.name]
            for f in fields(cls)
            if f.init
        }
        names = given.pop("item_names")
        return cls(item_names=None if names is None else tuple(names), **given)

    def __repr__(self) -> str:
        state = "converged" if self.converged else f"not converged ({self.stop_reason})"
        if self.lower_bound is not None:
            state += ", proven optimal" if self.optimal else f", none below {self.lower_bound:.6g}"
        if self.proven_up_to:
            state += f" among clusterings of at most {counted(self.proven_up_to, 'cluster')}"
        if self.groups_supported is False:
            state += "; the draws support no grouping"
        sizes = np.delete(self.sizes, list(self.border))
        between = len(self.labels) - int(sizes.sum())
        return (
            f"<Estimate: {counted(sizes.sum(), 'item')} in {counted(len(sizes), 'cluster')} of "
            + some(sizes, 8)
            + f", and {counted(between, 'border item')}" * bool(between)
            + f"; expected {self.loss} loss {self.expected_loss:.6g}; {state}>"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search.

    Attributes:
        estimate: The best clustering so far, not converged.
    """

    def __init__(self, estimate: Estimate) -> None:
        super().__init__("the best clustering so far is in this exception's `estimate`")
        self.estimate = estimate
