"""Threads that work through many problems, and that Ctrl-C stops at once."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from typing import TypeVar

from jaxclust._runtime.blocks import thread_pool
from jaxclust._search.driver import GRACE, halt

Task = TypeVar("Task")


def work_through(tasks: Iterable[Task], workers: Sequence[Callable[[Task], None]]) -> None:
    """Each of `workers`, in a thread of its own, takes the next task whenever it is free.

    This thread only waits. Ctrl-C, or an error in one worker, halts the searches of all.
    """
    queue, stop = deque(tasks), threading.Event()

    def work(worker: Callable[[Task], None]) -> None:
        halt.set(stop)
        while not stop.is_set():
            try:
                task = queue.popleft()
            except IndexError:
                return
            worker(task)

    workers = workers[: max(1, len(queue))]  # so that a single task has all the cores
    pool, futures = thread_pool(len(workers)), set[Future[None]]()
    try:
        for worker in workers:
            futures.add(pool.submit(work, worker))
        running = futures
        while running:
            ended, running = wait(running, 0.1, FIRST_EXCEPTION)
            for future in ended:
                future.result()
    finally:
        stop.set()
        wait(futures, GRACE)
        pool.shutdown(wait=False)
