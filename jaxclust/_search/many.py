"""`estimate_many`: many problems at once."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Any

from jaxclust._draws import as_draws
from jaxclust._runtime.blocks import cores
from jaxclust._runtime.devices import device_list, own_devices
from jaxclust._runtime.progress import progress_bar
from jaxclust._search.estimate import estimate
from jaxclust._search.result import Estimate
from jaxclust._search.together import LikeProblems, like_problems, terms_for
from jaxclust._search.worker_pool import work_through
from jaxclust._similarity import Similarity


def estimate_many(
    problems: Iterable[Any], loss: Any = "pear", *, progress: bool | None = None, **options: Any
) -> list[Estimate]:
    """Estimate each of many problems, faster than a loop over `estimate`.

    Each core takes one problem at a time. Small problems of like size are instead solved together
    by `ops.greedy`, if there are 500 of them on a CPU or 8 on an accelerator. Such an answer passes
    the same exact check, but where optima are close it may be another than `estimate` finds.
    The first error to arise stops all, and names its problem.

    Args:
        problems: Each is (M, n) labels or a `Draws`. A (P, M, n) array is P problems. They may
            differ in size.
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
    listed, lock = list(problems), threading.Lock()
    fits: dict[int, Estimate] = {}
    chosen = options.pop("devices", None)
    devices = own_devices(None) if chosen is None else device_list(chosen)

    groups = []
    if len(listed) >= terms_for(devices[0]).least_problems:
        for index, draws in enumerate(listed):
            with _naming(index):
                listed[index] = draws if isinstance(draws, Similarity) else as_draws(draws)
        groups = like_problems(listed, loss, devices[0], options)
    alone = set(range(len(listed))).difference(*(group.members for group in groups))
    tasks: list[LikeProblems | int] = [*groups, *sorted(alone)]

    def solve(job: tuple[LikeProblems | int, Any]) -> None:
        task, device = job
        solved = {} if isinstance(task, int) else task.solve(device)
        mine = None if chosen is None else [device]
        for index in [task] if isinstance(task, int) else task.members:
            given = {**options, "method": solved[index]} if index in solved else options
            with _naming(index):
                fit = estimate(listed[index], loss, progress=False, devices=mine, **given)
            shared = solved[index].seconds if index in solved else 0
            fits[index] = replace(fit, seconds=fit.seconds + shared)
            with lock:
                bar.update()

    with progress_bar(progress, total=len(listed), unit=" problems") as bar:
        work_through(zip(tasks, cycle(devices)), [solve] * cores())
    return [fits[index] for index in range(len(listed))]


@contextmanager
def _naming(index: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"This was problems[{index}].")
        raise
