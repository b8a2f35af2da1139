"""The devices that share a job, and what their processes tell each other."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputWarning, Option
from jaxclust._runtime.memory import allowance

_SHARE = 0.8
"""The part of an accelerator's memory pool that a job takes by default."""


OUT_OF_STEP = (
    "The processes no longer take the same steps. Give all the same kind of CPU, and the same "
    "versions of jaxclust and JAX."
)


class PeerError(OSError):
    """Another process has failed, so this one cannot go on."""


@dataclass(frozen=True)
class Devices:
    """JAX devices, in the order in which the items are dealt out to them.

    Every process must call the same methods in the same order, since most of them communicate.

    Attributes:
        chosen: Whether the user named them.
        distributed: Whether they belong to several processes.
    """

    each: tuple[Any, ...]
    chosen: bool = True

    @property
    def distributed(self) -> bool:
        return self.each[0].process_index != self.each[-1].process_index

    @property
    def _own(self) -> list[int]:
        return [i for i, d in enumerate(self.each) if d.process_index == d.client.process_index()]

    @property
    def local(self) -> list[Any]:
        """Those of this process."""
        return [self.each[i] for i in self._own]

    def process_of(self, items: np.ndarray, n: int) -> np.ndarray:
        """The process that has each of `items`, of n."""
        return np.array([device.process_index for device in self.each])[items // self.share(n)]

    def share(self, n: int) -> int:
        """The places on each device for n items. Any spare ones come last."""
        return -(-n // len(self.each))

    def own_items(self, n: int) -> slice:
        """The items, of n, that go to this process's devices."""
        return slice(*(min(n, i * self.share(n)) for i in (self._own[0], self._own[-1] + 1)))

    def allowance(self, memory_limit: float | None) -> int:
        """The bytes that every device may use. CPU devices share their host's."""
        first, limit = self.each[self._own[0]], allowance(memory_limit)
        if first.platform == "cpu":
            limit //= len(self._own)
        elif pool := (first.memory_stats() or {}).get("bytes_limit"):
            limit = int(_SHARE * pool) if memory_limit is None else min(limit, pool)
        return self.least(limit)

    def least(self, number: int) -> int:
        """The least of each process's `number`."""
        return min(map(int, self.exchange(b"%d" % number)))

    def exchange(self, message: bytes, failed: bool = False) -> list[bytes]:
        """Each process's message, in order. If one has `failed`, its message is raised here."""
        if not self.distributed:
            return [message]
        from jax.experimental.multihost_utils import process_allgather

        lengths, failures = process_allgather(np.array([len(message), failed], np.int32)).T
        if not lengths.any():
            return [b""] * len(lengths)
        room = 1 << max(8, int(lengths.max()).bit_length())  # few lengths, so few compiles
        rows = process_allgather(np.frombuffer(message.ljust(room), np.uint8))
        messages = [row[:length].tobytes() for row, length in zip(rows, lengths, strict=True)]
        if failures.any() and not failed:
            process = failures.argmax()
            raise PeerError(f"Process {process} failed: {messages[process].decode()}")
        return messages

    def share_arrays(self, array: np.ndarray, request: np.ndarray) -> list[np.ndarray]:
        """Each process's `array`, its answer to a `request` that must be the same in all."""
        tag, shape = b"%10d" % _checksum(request), (-1, *array.shape[1:])
        messages = self.exchange(tag + array.tobytes())
        if not all(message.startswith(tag) for message in messages):
            raise PeerError(OUT_OF_STEP)
        return [np.frombuffer(m[len(tag) :], array.dtype).reshape(shape) for m in messages]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make an error in one process an error in all, which would else wait for it for ever."""
        try:
            yield
        except Exception as error:
            if not _is_known_to_all(error):
                vars(error)["_is_announced"] = True
                with suppress(Exception):  # the first error is the one to report
                    self.exchange((str(error) or repr(error)).encode(errors="replace"), failed=True)
            raise
        self.exchange(b"")

    def require_same(self, **values: Any) -> None:
        """Refuse arguments that differ between processes. Each is arrays or plain values."""
        if not self.distributed:
            return
        mine = np.array([_checksum(value) for value in values.values()], np.uint32)
        theirs = np.array([np.frombuffer(m, np.uint32) for m in self.exchange(mine.tobytes())])
        for process, place in np.argwhere(theirs != theirs[0]):
            raise ValueError(
                f"`{list(values)[place]}` differs between processes 0 and {process}. Every process "
                "must make the same call, with all the items: it reads only its own."
            )


def _is_known_to_all(error: BaseException | None) -> bool:
    """Whether `error`, or one that it rewords, has already ended the work of the others."""
    if error is None:
        return False
    is_shared = isinstance(error, PeerError) or hasattr(error, "_is_announced")
    return is_shared or (error.__suppress_context__ and _is_known_to_all(error.__context__))


def _checksum(value: Any) -> int:
    if isinstance(value, tuple):
        value = [_checksum(part) for part in value]
    if isinstance(value, np.ndarray):
        return zlib.crc32(np.ascontiguousarray(value).data, zlib.crc32(repr(value.shape).encode()))
    return zlib.crc32(repr(value).encode())


def host_device() -> Any:
    """This process's CPU, on which the search runs whatever makes the passes."""
    import jax

    try:
        return jax.local_devices(backend="cpu")[0]
    except (RuntimeError, AssertionError) as error:  # the second if JAX has no backend at all
        platforms = jax.config.values["jax_platforms"]
        if not platforms or "cpu" in platforms.split(","):
            raise
        raise ValueError(
            f"jaxclust needs JAX's CPU beside any accelerator, but JAX_PLATFORMS is {platforms!r}. "
            f"Set JAX_PLATFORMS={platforms},cpu before Python starts: the first stays the default."
        ) from error


def note_host(devices: Devices | None, reason: str) -> None:
    """Warn that work stays on the host, if the user named other devices for it."""
    if devices and devices.chosen:
        where = "This runs on the host's CPU, not on ", Option("devices")
        warn(InputWarning("on_host", *where, f": {reason}."))


def device_list(devices: Any) -> list[Any]:
    """One JAX device, several or a mesh, as a list."""
    import jax

    if isinstance(devices, Devices):
        return list(devices.each)
    if isinstance(devices, jax.sharding.Mesh):
        devices = devices.devices.flat
    listed = list(devices) if isinstance(devices, Iterable) else [devices]
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(
            f"`devices` must be a JAX device or a list of them, got {devices!r:.60}. Pass "
            "jax.devices(), or a part of it such as jax.devices()[:2]."
        )
    return listed


def own_devices(devices: Any) -> list[Any]:
    """Those of the user's `devices` that belong to this process; by default, JAX's first."""
    if chosen := as_devices(devices):
        return chosen.local
    return [host_device()] if devices is None else device_list(devices)


def as_devices(devices: Any) -> Devices | None:
    """The user's `devices` argument, checked. None stands for one CPU, which is the host."""
    import jax

    if isinstance(devices, Devices):
        return devices
    if devices is None:
        host_device()  # says what to set, before JAX can fail in its own words
        default = jax.default_device.value  # a device, a platform or None
        first = default if isinstance(default, jax.Device) else jax.local_devices(None, default)[0]
        return None if first.platform == "cpu" else Devices((first,), chosen=False)
    listed = device_list(devices)
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise ValueError(
            f"`devices` must be distinct and of one platform, got {some(listed, 8)}. Pass "
            "jax.devices(), or a part of it."
        )
    processes = sorted({device.process_index for device in listed})
    if processes not in ([jax.process_index()], list(range(jax.process_count()))):
        raise ValueError(
            f"`devices` must belong to this process alone or to all {jax.process_count()}, but "
            f"they belong to {some(processes)}. Pass jax.local_devices() or jax.devices()."
        )
    if len(listed) == 1 and listed[0].platform == "cpu":
        return None
    return Devices(tuple(sorted(listed, key=lambda device: (device.process_index, device.id))))
