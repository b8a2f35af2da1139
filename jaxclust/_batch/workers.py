"""Small problems side by side, in a process for each core.

A small problem spends much of its time in Python, as a user's own method does, and threads would
take turns at that. Each worker is a loky pool of one, so that its death costs only its own job.
"""

import gc
import math
import operator
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from jaxclust._batch.runner import Job, Runner
from jaxclust._batch.summary import UNFINISHED, Row
from jaxclust._runtime.blocks import thread_pool
from jaxclust._runtime.memory import allowance
from jaxclust._search.driver import halt
from jaxclust._search.worker_pool import work_through

WORKER_BYTES = 10**9
"""The least of the memory limit that each worker is given by default. About half is JAX's."""

RESULTS_EACH = 8
"""The fewest results that repay the start of a worker."""

_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def run(
    runner: Runner,
    jobs: Sequence[Job],
    report: Callable[[Row], None],
    *,
    cores: int,
    workers: int | None = None,
    device: Any = None,
) -> None:
    """Do the small jobs in `workers` processes, this one among them, and then the rest in turn.

    By default there is a worker for each of `cores`, as far as memory and work go round.
    """
    small, rest, memory = list[Job](), list[Job](), allowance(runner.memory_limit)
    for job in jobs:
        (small if job.is_small or (workers and not job.suspect) else rest).append(job)
    results = sum(len(job.settings) for job in small)
    count = min(results, workers or min(cores, memory // WORKER_BYTES, results // RESULTS_EACH))
    if count > 1:
        if len(small) < 4 * count:  # too few problems to share out evenly
            small = [Job(job.problem, [setting]) for job in small for setting in job.settings]
        sharing = replace(runner, memory_limit=memory // count, shares_memory=True)
        jobs = rest + _side_by_side(sharing, small, count, device, report)
    runner.run(jobs, [device], report)


def _side_by_side(
    runner: Runner, jobs: Sequence[Job], count: int, device: Any, report: Callable[[Row], None]
) -> list[Job]:
    """Do `jobs`, and return what needs more memory, or was in the hands of a worker that died."""
    queue, left, lock = deque(jobs), list[Job](), threading.Lock()

    def take_jobs(solve: Callable[[Job], Iterable[Row]]) -> None:
        stop = halt.get()
        while not (stop and stop.is_set()):
            with lock:
                job = queue.popleft() if queue else None
            if job is None or not do(job, solve):
                return

    def do(job: Job, solve: Callable[[Job], Iterable[Row]]) -> bool:
        """Whether `solve` lived to the end of `job`."""
        lacking, n_rows = list(job.settings), 0
        for row in solve(job):
            n_rows += 1
            if row["status"] != UNFINISHED:
                lacking.remove(row["setting"])
                with lock:
                    report(row)
        left.extend([Job(job.problem, lacking)] if lacking else [])
        return n_rows == len(job.settings)

    def here() -> None:
        take_jobs(partial(runner.solve, device=device))
        for worker in others:
            if not worker.ready:
                worker.stop()

    def there(worker: _Worker) -> None:
        if worker.start():
            take_jobs(worker.solve)

    with ExitStack() as stack:
        others = []
        for _ in range(count - 1):
            others.append(_Worker(runner, count))
            stack.callback(others[-1].stop)
        loops: list[Callable[[], None]] = [here, *(partial(there, worker) for worker in others)]
        work_through(loops, [operator.call] * count)
    return [*left, *queue]


class _Worker:
    """Another process, one of `count`."""

    def __init__(self, runner: Runner, count: int) -> None:
        self.ready, self._stopping = False, threading.Lock()
        self._pool = ProcessPoolExecutor(
            1,
            initializer=_enlist,
            initargs=(runner, count, os.getpid()),
            env={"JAX_PLATFORMS": "cpu"},
        )

    def start(self) -> bool:
        """Wait until it can take a job, and say whether it can."""
        if os.name == "posix":  # the worker inherits this, so a signal finds it deaf from birth
            signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        self.ready = self._call(os.getpid) is not None
        return self.ready

    def solve(self, job: Job) -> list[Row]:
        """As `Runner.solve`, but with no rows if the process dies."""
        return self._call(_solve, job) or []

    def _call(self, function: Callable[..., Any], *args: Any) -> Any:
        with suppress(BrokenProcessPool, CancelledError, process_executor.ShutdownExecutorError):
            return self._pool.submit(function, *args).result()
        return None

    def stop(self) -> None:
        with self._stopping:
            self._pool.shutdown(kill_workers=True)


_own: dict[str, Any] = {}
"""In a worker, its runner and the thread that has its share of the cores."""


def _enlist(runner: Runner, count: int, parent: int) -> None:
    """Make this process a worker. Ctrl-C and a scheduler signal all, but its parent stops it."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # loky would take compiled code for a leak
    _own.update(runner=runner, thread=thread_pool(count))
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """Outlive no kill of the batch."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    os._exit(0)


def _solve(job: Job) -> list[Row]:
    return _own["thread"].submit(list, _own["runner"].solve(job)).result()
