"""Compiled kernels on disk. JAX's own cache finds one only after tracing it, which takes longer."""

import hashlib
import os
import pickle
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

VARIABLE = "_JAXCLUST_PRIVATE_CACHE"
"""The command sets it to a folder that only this user can write to: what is there will be run."""


def folder() -> str | None:
    return os.environ.get(VARIABLE)


@cache
def _setting() -> str:
    """All that the machine code depends on, besides the function, its shapes and the CPU."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for part in ("_kernels", "_losses"):
        for path in sorted((package / part).rglob("*.py")):
            digest.update(path.read_bytes())
    flags = os.environ.get("XLA_FLAGS")
    return f"{jax.__version__} {jaxlib.__version__} {flags} {digest.hexdigest()}"


def _compile(lowered: Any) -> tuple[Any, bool]:
    """The executable, and whether it was compiled here rather than found in JAX's cache."""
    _listen()
    _heard.event = None
    return lowered.compile(), _heard.event is None


_heard = threading.local()


@cache
def _listen() -> None:
    def listener(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _heard.event = event

    jax.monitoring.register_event_listener(listener)


class Kernel:
    """A jitted function, loaded from the folder if it can be, and else compiled and stored."""

    def __init__(self, jitted: Any, name: str) -> None:
        self._jitted, self._name, self._lock = jitted, name, threading.Lock()
        self._loaded: dict[Any, Any] = {}

    def __call__(self, *args: Any) -> Any:
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(args))
        with self._lock:
            if shapes not in self._loaded:
                key = hashlib.sha256(f"{self._name} {shapes} {_setting()}".encode()).hexdigest()
                self._loaded[shapes] = self._load(Path(folder() or "", f"kernel-{key}"), args)
        return self._loaded[shapes](*args)

    def _load(self, path: Path, args: tuple[Any, ...]) -> Any:
        cpu = jax.local_devices(backend="cpu")[:1]
        with suppress(Exception):  # absent or damaged: either way it costs only time
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return serialize_executable.deserialize_and_load(
                    *pickle.loads(content[32:]), backend="cpu", execution_devices=cpu
                )
        compiled, afresh = _compile(self._jitted.lower(*args))
        if not afresh:  # what JAX's cache loads is serialized without its machine code
            return compiled
        with suppress(Exception):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            path.write_bytes(hashlib.sha256(content).digest() + content)
        return compiled
