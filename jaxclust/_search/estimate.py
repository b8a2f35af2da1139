"""`estimate`: check the arguments, run a method, and report."""

import time
from typing import Any

import numpy as np

from jaxclust._checks import one_of, positive_number, warn, whole_number
from jaxclust._devices import Devices, as_devices
from jaxclust._draws import Draws, as_clustering, by_size
from jaxclust._estimate import Estimate, Interrupted
from jaxclust._losses import AnyLoss, as_loss
from jaxclust._memory import allowance
from jaxclust._objective.binding import Source, as_source
from jaxclust._search.driver import EFFORTS, Method, Run, drive
from jaxclust._search.methods import as_method


def estimate(
    draws: Any,
    loss: Any = "pear",
    *,
    method: Any = "greedy",
    effort: str = "default",
    max_clusters: int | str | None = "draws",
    init: Any = None,
    seed: int = 0,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The clustering c with the least posterior expected loss, sum_m w_m loss(c, draw m).

    Args:
        draws: (M, n) labels or a `Draws`. A `Similarity` will do for "pear_psm", "binder" and
            "vi_lb".
        loss: "pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", "vi_lb", or a `Loss`.
        method: A name, or an object with options, such as `Greedy(n_starts=16)`.
        effort: "quick", "default" or "thorough".
        max_clusters: A number; None for no limit; or "draws", the most that any draw, or `init`,
            has.
        init: (n,) labels or an `Estimate` to start from.
        seed: Without a time limit, the same seed and options give the same labels.
        time_limit: Seconds, after which the best clustering so far is returned. The first
            clustering is always scored, however long that takes.
        memory_limit: Bytes of working memory, besides the input. By default, half the machine's.
        devices: The JAX devices that share the items. By default, JAX's first. If they belong to
            several processes, each must make the same call.
        progress: Whether to show a bar. By default, only on a terminal.

    Raises:
        Interrupted: On Ctrl-C. It is a KeyboardInterrupt that holds the best `estimate` so far.

    >>> fit = estimate([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
    >>> fit.labels.tolist(), round(1 - fit.expected_loss, 4), fit.converged
    ([0, 0, 1, 1], 0.6667, True)
    """
    started = time.perf_counter()
    loss, method, effort = as_loss(loss), as_method(method), one_of(effort, "effort", EFFORTS)
    seed = whole_number(seed, "seed", 0)
    time_limit = None if time_limit is None else positive_number(time_limit, "time_limit")
    if memory_limit is not None:
        memory_limit = allowance(memory_limit)
    devices = as_devices(devices)
    source = as_source(draws, loss, devices)
    start = None if init is None else by_size(as_clustering(init, source, "init"))
    limit = _limit(max_clusters, source, method, start)
    _advise(source, loss)
    if devices and devices.distributed:
        same = {"effort": effort, "max_clusters": limit, "init": start, "seed": seed}
        _check_in_step(devices, source, method, loss=loss, **same)

    n = source.n_items
    run = Run(
        source,
        loss,
        effort=effort,
        max_clusters=min(limit or n, n),
        init=start,
        seed=seed,
        started=started,
        time_limit=time_limit,
        memory_limit=memory_limit,
        devices=devices,
    )
    drive(method, run, progress)
    assert run.best is not None
    if run.outgrown:
        warn(f"The search stopped early, with the best clustering so far. {run.outgrown}")
    (labels, expected_loss), converged = run.best, bool(run.converged) and not run.stopped_by
    labels = by_size(labels)
    fit = Estimate(
        labels=labels,
        item_names=source.item_names,
        loss=loss.name,
        expected_loss=expected_loss,
        converged=converged,
        stop_reason=run.stopped_by or ("converged" if converged else "finished"),
        at_max_clusters=bool(labels.max() + 1 == run.max_clusters < n),
        seconds=time.perf_counter() - started,
        options={
            "loss_parameters": dict(loss.parameters),
            "method": method.name,
            "method_options": method._options(),
            "effort": effort,
            "max_clusters": limit,
            "seed": seed,
            "time_limit": time_limit,
            "memory_limit": memory_limit,
        },
        trace=np.array(run.trace),
        lower_bound=None if run.lower_bound is None else min(run.lower_bound, expected_loss),
    )
    if fit.stop_reason == "interrupted":
        raise Interrupted(fit)
    return fit


def _limit(given: Any, source: Source, method: Method, init: np.ndarray | None) -> int | None:
    in_init = 1 if init is None else int(init.max()) + 1
    if isinstance(given, str):
        if given != "draws":
            raise ValueError(f'`max_clusters` must be a number, None or "draws", got {given!r}.')
        if isinstance(source, Draws) and method._is_limited_by(source):
            return max(int(source.n_labels.max()), in_init)
        return None
    if given is not None and (given := whole_number(given, "max_clusters", 1)) < in_init:
        raise ValueError(
            f"`init` has {in_init} clusters, but `max_clusters` is {given}. Raise `max_clusters`, "
            "or merge some clusters of `init`."
        )
    return given


def _check_in_step(devices: Devices, source: Source, method: Method, **options: Any) -> None:
    """Refuse a search in which the processes would not all take the same steps."""
    from jaxclust._draws.spread import outline

    draws = outline(source) if isinstance(source, Draws) else None
    devices.require_same(draws=draws, method=method.name, **options)
    if method.name != "greedy":
        raise ValueError(
            f"The method {method.name!r} cannot run across processes. Use 'greedy', or run it in "
            "one process."
        )
    devices.require_same(method=method)


def _advise(source: Source, loss: AnyLoss) -> None:
    """PEAR gives a trivial clustering no credit for any draw that is not exactly that."""
    if loss.name not in ("pear", "pear_psm") or not isinstance(source, Draws):
        return
    whole, apart = source.n_labels == 1, source.n_labels == source.n_present
    share = source.weights[whole | apart].sum()
    if share > 0.5 + 1e-9 and source.n_items > 1:
        kinds = ["one cluster"] * bool(whole.any()) + ["all singletons"] * bool(apart.any())
        warn(
            f"{share:.0%} of the draws are {' or '.join(kinds)}. PEAR scores such a draw alike for "
            "every other clustering, so it can find groups where there are none. Use "
            "loss='vi' (--loss vi) or 'binder' for these draws."
        )
