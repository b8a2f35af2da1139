"""Cut work into blocks, and spread blocks over the cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from jaxclust._runtime import slurm
from jaxclust._runtime.cgroups import core_caps

A = TypeVar("A")
B = TypeVar("B")

_local = threading.local()


def spans(total: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover range(total); the last may be short."""
    size = max(1, size)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


@cache
def _granted() -> int:
    from loky import cpu_count

    return min(filter(None, [cpu_count(), *core_caps(), slurm.cores()]))


def cores() -> int:
    """The cores that this process may use: within its affinity, and what Slurm or a cgroup gave."""
    if hasattr(_local, "cores"):
        return _local.cores
    if hasattr(os, "sched_getaffinity"):  # which a program may narrow as it runs
        return min(_granted(), len(os.sched_getaffinity(0)))
    return _granted()


def _enlist(share: int) -> None:
    _local.cores = share


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """Threads in which `cores` and `thread_map` see only their own share of the cores."""
    return ThreadPoolExecutor(workers, "jaxclust", _enlist, (max(1, cores() // workers),))


def thread_map(task: Callable[[A], B], jobs: Iterable[A], most: int | None = None) -> list[B]:
    """`[task(job) for job in jobs]` on a `thread_pool`. NumPy and JAX kernels release the GIL."""
    jobs = list(jobs)
    workers = min(cores(), len(jobs), most or len(jobs))
    if workers <= 1:
        return [task(job) for job in jobs]
    pool = thread_pool(workers)
    try:
        return list(pool.map(task, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
