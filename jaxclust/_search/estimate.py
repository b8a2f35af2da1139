"""`estimate`: check the arguments, run a method, and report."""

import time
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_clustering, by_size
from jaxclust._losses import AnyLoss, as_loss
from jaxclust._runtime.checks import counted, one_of, positive_number, warn, whole_number
from jaxclust._runtime.devices import Devices, as_devices
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.memory import allowance
from jaxclust._search.border import border_groups
from jaxclust._search.driver import EFFORTS, SearchMethod, SearchRun, drive
from jaxclust._search.greedy import Greedy
from jaxclust._search.grouping import groups_supported
from jaxclust._search.local.constrained import project
from jaxclust._search.methods import as_method
from jaxclust._search.objective.binding import Source, as_source
from jaxclust._search.objective.constraints import Constraints, as_constraints
from jaxclust._search.objective.scoring import refuse_tracers
from jaxclust._search.result import Estimate, Interrupted


def estimate(
    draws: Any,
    loss: Any = "pear",
    *,
    method: Any = "greedy",
    effort: str = "default",
    max_clusters: int | str | None = "draws",
    n_clusters: int | None = None,
    min_cluster_size: int | None = None,
    fixed: Any = None,
    init: Any = None,
    seed: int = 0,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Find the clustering that agrees best with the draws.

    That is the c of least posterior expected loss, `sum_m w_m loss(c, draw m)`.

    Args:
        draws: (M, n) labels or a `Draws`. A `Similarity` will do for "pear_psm", "binder" and
            "vi_lb".
        loss: "pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", "vi_lb", or a `Loss`.
        method: A name, or an object with options, such as `Greedy(n_starts=16)`.
        effort: "quick", "default" or "thorough".
        max_clusters: A number; None for no limit; or "draws", the most that any draw, `init` or
            `fixed` has. For fewer, broader groups, cut a `cluster_tree` instead.
        n_clusters: Exactly so many clusters.
        min_cluster_size: No cluster has fewer items.
        fixed: (n,) labels, with -1 or NaN for a free item. Items with equal labels stay together,
            and those with different ones apart.
        init: (n,) labels or an `Estimate` to start from. It is first made to keep the constraints.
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
    >>> estimate([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], fixed=[-1, 5, 5, 7]).labels.tolist()
    [0, 0, 0, 1]
    """
    started = time.perf_counter()
    refuse_tracers("ops.greedy", draws=draws, init=init, fixed=fixed)
    loss, method, effort = as_loss(loss), as_method(method), one_of(effort, "effort", EFFORTS)
    seed = whole_number(seed, "seed", 0)
    time_limit = None if time_limit is None else positive_number(time_limit, "time_limit")
    if memory_limit is not None:
        memory_limit = allowance(memory_limit)
    devices = as_devices(devices)
    source = as_source(draws, loss, devices)
    constraints = as_constraints(n_clusters, min_cluster_size, fixed, source)
    start, limit = _start_and_limit(source, method, init, max_clusters, constraints, seed)
    _advise(source, loss)
    if devices and devices.distributed:
        same = {"effort": effort, "max_clusters": limit, "init": start, "seed": seed}
        same |= {"n_clusters": n_clusters, "min_cluster_size": min_cluster_size}
        _check_in_step(devices, source, method, loss=loss, fixed=constraints.groups, **same)

    run = SearchRun(
        source,
        loss,
        effort=effort,
        max_clusters=limit,
        init=start,
        seed=seed,
        started=started,
        time_limit=time_limit,
        memory_limit=memory_limit,
        devices=devices,
        constraints=constraints,
    )
    drive(method, run, progress)
    assert run.best is not None
    if run.outgrown:
        warn(f"The search stopped early, with the best clustering so far. {run.outgrown}")
    (labels, expected_loss), converged = run.best, bool(run.converged) and not run.stopped_by
    labels = by_size(labels)
    seen = source if isinstance(source, Draws) else source.draws
    seen = None if run.distributed else seen  # each process has checked only its own items
    fit = Estimate(
        labels=labels,
        item_names=source.item_names,
        loss=loss.name,
        expected_loss=expected_loss,
        converged=converged,
        stop_reason=run.stopped_by or ("converged" if converged else "finished"),
        at_max_clusters=n_clusters is None
        and bool(labels.max() + 1 == run.max_clusters < constraints.most_clusters(len(labels))),
        seconds=time.perf_counter() - started,
        options={
            "loss_parameters": dict(loss.parameters),
            "method": method.name,
            "method_options": method._options(),
            "effort": effort,
            "max_clusters": limit,
            **constraints.options(),
            "seed": seed,
            "time_limit": time_limit,
            "memory_limit": memory_limit,
        },
        devices=run.devices_used,
        trace=np.array(run.trace),
        lower_bound=None if run.lower_bound is None else min(run.lower_bound, expected_loss),
        groups_supported=None if seen is None else groups_supported(labels, seen),
        border=() if seen is None else border_groups(labels, seen),
    )
    if fit.stop_reason == "interrupted":
        raise Interrupted(fit)
    return fit


def best_labels(
    draws: Draws,
    loss: Any,
    *,
    effort: str = "quick",
    max_clusters: int | str | None = "draws",
    n_clusters: int | None = None,
    min_cluster_size: int | None = None,
    init: np.ndarray | None = None,
    seed: int = 0,
    memory_limit: float | None = None,
) -> np.ndarray:
    """Only the labels that `estimate` would give, for code that searches hundreds of times."""
    method, constraints = Greedy(), as_constraints(n_clusters, min_cluster_size, None, draws)
    start, limit = _start_and_limit(draws, method, init, max_clusters, constraints, seed)
    run = SearchRun(
        draws,
        as_loss(loss),
        effort=effort,
        max_clusters=limit,
        init=start,
        seed=seed,
        memory_limit=memory_limit,
        constraints=constraints,
    )
    drive(method, run, progress=False)
    if run.stopped_by == "interrupted":
        raise KeyboardInterrupt
    assert run.best is not None
    return by_size(run.best.labels)


def _start_and_limit(
    source: Source,
    method: SearchMethod,
    init: Any,
    max_clusters: Any,
    constraints: Constraints,
    seed: int,
) -> tuple[np.ndarray | None, int | None]:
    """The user's `init`, made to keep the constraints, and the most clusters."""
    n = source.n_items
    start = None if init is None else by_size(as_clustering(init, source, "init"))
    limit = _limit(max_clusters, source, method, start, constraints)
    if constraints and not method._takes_constraints(n):
        raise InputError(
            "method_constraints",
            f"The method {method.name!r} cannot keep to ",
            Option(next(iter(constraints.options()))),
            f". Use {Greedy.name!r}, or for up to 12 items 'exact'.",
        )
    if start is not None:
        start = project(start, constraints, limit or n, np.random.default_rng(seed))
    return start, limit


def _limit(
    given: Any,
    source: Source,
    method: SearchMethod,
    init: np.ndarray | None,
    constraints: Constraints,
) -> int | None:
    """The most clusters, or None. `given` is the user's `max_clusters`."""
    needs = {
        "init": 1 if init is None else int(init.max()) + 1,
        "fixed": len(constraints.group_sizes),
        "n_clusters": constraints.n_clusters or 1,
    }
    if isinstance(given, str):
        if given != "draws":
            allowed = f' must be a number, None or "draws", got {given!r}.'
            raise InputError("max_clusters", Option("max_clusters"), allowed)
        given = None
        if isinstance(source, Draws) and method._is_limited_by(source):
            given = max(int(source.n_labels.max()), *needs.values())
    elif given is not None:
        given, name = whole_number(given, "max_clusters", 1), max(needs, key=needs.__getitem__)
        if given < needs[name]:
            raise InputError(
                "over_max_clusters",
                *(Option(name), f" has {counted(needs[name], 'cluster')}, but "),
                *(Option("max_clusters"), f" is {given}. Raise the limit, or ask for fewer."),
            )
    return constraints.n_clusters or given


def _check_in_step(devices: Devices, source: Source, method: SearchMethod, **options: Any) -> None:
    """Refuse a search in which the processes would not all take the same steps."""
    from jaxclust._draws.draws import outline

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
        text = (
            f"{share:.0%} of the draws are {' or '.join(kinds)}. PEAR scores such a draw alike for "
            "every other clustering, so it can find groups where there are none. Use "
        )
        warn(InputWarning("trivial_draws", text, Option("loss", "vi"), " for these draws."))
