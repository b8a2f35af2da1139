"""Small problems side by side, in a process for each core.

A small problem spends much of its time in Python, as a user's own method does, and threads would
take turns at that. A worker is sent the `Runner` and then one job at a time, as pickles through
its standard input, and sends back each row. It ends when that pipe closes, so it outlives no kill.
"""

import gc
import operator
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import IO, Any

from jaxclust._batch.folder import size_of
from jaxclust._batch.runner import Job, Runner
from jaxclust._batch.summary import UNFINISHED, Row
from jaxclust._runtime.blocks import thread_pool
from jaxclust._runtime.memory import allowance
from jaxclust._search.driver import halt
from jaxclust._search.worker_pool import work_through

SMALL_BYTES = 20 * 10**6
"""A problem with more input than this keeps all the cores busy by itself."""

WORKER_BYTES = 10**9
"""The least of the memory limit that each worker is given by default. About half is JAX's."""

RESULTS_EACH = 8
"""The fewest results that repay the start of a worker."""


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
        fits = workers is not None or _input_bytes(job) <= SMALL_BYTES
        (small if fits and not job.suspect else rest).append(job)
    results = sum(len(job.settings) for job in small)
    count = min(results, workers or min(cores, memory // WORKER_BYTES, results // RESULTS_EACH))
    if count > 1:
        if len(small) < 4 * count:  # too few problems to share out evenly
            small = [Job(job.problem, [setting]) for job in small for setting in job.settings]
        sharing = replace(runner, memory_limit=memory // count, shares_memory=True)
        jobs = rest + _side_by_side(sharing, small, count, device, report)
    runner.run(jobs, [device], report)


def _input_bytes(job: Job) -> int:
    return sum(map(size_of, job.problem.draws))


def _side_by_side(
    runner: Runner, jobs: Sequence[Job], count: int, device: Any, report: Callable[[Row], None]
) -> list[Job]:
    """Do `jobs`, and return what needs more memory, or was in the hands of a worker that died."""
    queue, left, lock = deque(jobs), list[Job](), threading.Lock()

    def take_jobs(solve: Callable[[Job], Iterator[Row]]) -> None:
        stop = halt.get()
        while not (stop and stop.is_set()):
            with lock:
                job = queue.popleft() if queue else None
            if job is None or not do(job, solve):
                return

    def do(job: Job, solve: Callable[[Job], Iterator[Row]]) -> bool:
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
        if worker.start(runner, count):
            take_jobs(worker.solve)

    with ExitStack() as stack:
        others = []
        for _ in range(count - 1):
            others.append(_Worker())
            stack.callback(others[-1].stop)
        loops: list[Callable[[], None]] = [here, *(partial(there, worker) for worker in others)]
        work_through(loops, [operator.call] * count)
    return [*left, *queue]


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


_GONE = (EOFError, OSError, ValueError, pickle.UnpicklingError)
"""What a pipe raises once its other end has died, or this end is closed."""


class _Worker:
    """Another process. It has a session of its own, so that Ctrl-C reaches only this one."""

    def __init__(self) -> None:
        self.ready = False
        path = os.pathsep.join(folder or os.getcwd() for folder in sys.path)
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": path},
            start_new_session=True,
        )

    def start(self, runner: Runner, count: int) -> bool:
        """Wait until it can take a job as one of `count`, and say whether it can."""
        with suppress(*_GONE):
            _send(self._process.stdin, (runner, count))
            self.ready = pickle.load(self._process.stdout)
        return self.ready

    def solve(self, job: Job) -> Iterator[Row]:
        """As `Runner.solve`, but the rows end early if the process dies."""
        with suppress(*_GONE):
            _send(self._process.stdin, job)
        for _ in job.settings:
            try:
                answer = pickle.load(self._process.stdout)
            except _GONE:
                return
            if isinstance(answer, Exception):
                raise answer
            yield answer

    def stop(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


def _serve() -> None:
    """Be a worker."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler signals all; the parent stops us
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    answers, jobs = os.fdopen(os.dup(1), "wb"), SimpleQueue[Job]()
    os.dup2(2, 1)  # so that what a user's code prints stays out of the pipe

    def work() -> None:
        try:
            _send(answers, True)
            while True:
                for row in runner.solve(jobs.get()):
                    _send(answers, row)
        except OSError as error:  # in writing a result
            _send(answers, error)
        finally:
            os._exit(1)

    try:
        runner, count = pickle.load(sys.stdin.buffer)
        thread_pool(count).submit(work)  # which leaves it its share of the cores
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    except _GONE:
        os._exit(0)


if __name__ == "__main__":
    _serve()
