"""`Workers`: spread compiled calls over the devices or the cores, within the memory limit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from jaxclust._runtime.blocks import cores, thread_map
from jaxclust._runtime.devices import as_devices, device_list
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import allowance, require

A = TypeVar("A")
B = TypeVar("B")

MOST_THREADS = 16


class Workers:
    """The devices of this process. Jobs are dealt out in turn, so no result depends on them.

    Attributes:
        limit: The bytes of working memory.
    """

    def __init__(self, devices: Any, memory_limit: float | None) -> None:
        chosen = as_devices(devices)
        if chosen is not None and chosen.distributed:
            raise InputError(
                "foreign_devices",
                Option("devices"),
                " must belong to this process: runs are too short to share between processes. "
                "Pass jax.local_devices().",
            )
        self.limit = allowance(memory_limit)
        # Other threads do not see this one's default device.
        self._devices = [jax.default_device.value] if devices is None else device_list(devices)

    @contextmanager
    def placed(self, turn: int = 0) -> Iterator[None]:
        """Let what runs in this thread run on the device whose `turn` it is."""
        with jax.enable_x64(False), jax.default_device(self._devices[turn % len(self._devices)]):
            yield

    def map(self, task: Callable[[A], B], jobs: Sequence[A], n_bytes: int, what: str) -> list[B]:
        """`[task(job) for job in jobs]`, where a job takes `n_bytes` while it runs."""
        require(n_bytes, self.limit, what)

        def placed(numbered: tuple[int, A]) -> B:
            with self.placed(numbered[0]):
                return task(numbered[1])

        most = min(max(cores(), len(self._devices)), MOST_THREADS, self.limit // (2 * n_bytes))
        return thread_map(placed, enumerate(jobs), max(most, 1))
