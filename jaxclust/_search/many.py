"""`estimate_many`: many problems at once, one to a core."""

import threading
from collections.abc import Iterable
from typing import Any

from jaxclust._runtime.blocks import cores
from jaxclust._runtime.devices import device_list
from jaxclust._runtime.progress import progress_bar
from jaxclust._search.estimate import estimate
from jaxclust._search.result import Estimate
from jaxclust._search.worker_pool import work_through


def estimate_many(
    problems: Iterable[Any], loss: Any = "pear", *, progress: bool | None = None, **options: Any
) -> list[Estimate]:
    """`[estimate(draws, loss, **options) for draws in problems]`, one problem to a core.

    Each result is the one that `estimate` gives for that problem alone. Problems may differ in
    size, and share their compiled code. The first error to arise stops all, and names its problem.

    Args:
        problems: Each is (M, n) labels or a `Draws`. A (P, M, n) array is P problems.
        loss: As for `estimate`.
        progress: Whether to show a bar. By default, only on a terminal.
        options: Those of `estimate`. Each applies to every problem, the limits too, except
            `devices`: the problems are dealt out to those.

    >>> fits = estimate_many([[[0, 0, 1], [0, 0, 1]], [[0, 1, 1, 2]]], "vi")
    >>> [fit.labels.tolist() for fit in fits]
    [[0, 0, 1], [1, 0, 0, 2]]
    """
    if isinstance(problems, dict | str) or not isinstance(problems, Iterable):
        raise TypeError(
            f"`problems` must be a list with the draws of each problem, got {problems!r:.60}. "
            "For a dict, pass its values(); for one problem, use `estimate`."
        )
    jobs, lock = list(enumerate(problems)), threading.Lock()
    fits: dict[int, Estimate] = {}
    devices = options.pop("devices", None)
    devices = None if devices is None else device_list(devices)

    def solve(job: tuple[int, Any]) -> None:
        index, draws = job
        mine = None if devices is None else [devices[index % len(devices)]]
        try:
            fits[index] = estimate(draws, loss, progress=False, devices=mine, **options)
        except Exception as error:
            error.add_note(f"This was problems[{index}].")
            raise
        with lock:
            bar.update()

    with progress_bar(progress, total=len(jobs), unit=" problems") as bar:
        work_through(jobs, [solve] * cores())
    return [fits[index] for index, _ in jobs]
