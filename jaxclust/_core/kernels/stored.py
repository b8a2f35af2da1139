"""Compiled kernels on disk. JAX's own cache finds one only after tracing it, which takes longer."""

import hashlib
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxclust._runtime.cache import private_folder
from jaxclust._runtime.devices import host_device


def folder() -> str | None:
    return private_folder(os.environ.get("JAX_COMPILATION_CACHE_DIR"))


@cache
def _setting() -> str:
    """All that the machine code depends on, besides the function, its shapes and the CPU."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for part in ("_core", "_losses"):
        for path in sorted((package / part).rglob("*.py")):
            digest.update(path.read_bytes())
    flags = os.environ.get("XLA_FLAGS")
    return f"{jax.__version__} {jaxlib.__version__} {flags} {digest.hexdigest()}"


class Kernel:
    """`jit(function)`, loaded from the folder if it can be, and else compiled and stored."""

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any], name: str) -> None:
        # What JAX's own cache loads cannot be stored again, so a new name keeps it from a hit.
        function.__name__ = f"kernel_{os.urandom(8).hex()}"
        self._jitted, self._name, self._lock = jit(function), name, threading.Lock()
        self._loaded: dict[Any, Any] = {}

    def __call__(self, *args: Any) -> Any:
        if len(jax.local_devices(backend="cpu")) > 1:  # what is loaded runs only on the first
            return self._jitted(*args)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(args))
        with self._lock:
            if shapes not in self._loaded:
                key = hashlib.sha256(f"{self._name} {shapes} {_setting()}".encode()).hexdigest()
                self._loaded[shapes] = self._load(Path(folder() or "", f"kernel-{key}"), args)
        return self._loaded[shapes](*args)

    def _load(self, path: Path, args: tuple[Any, ...]) -> Any:
        cpu = [host_device()]
        with suppress(Exception):  # absent or damaged: either way it costs only time
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                code, inputs, outputs = pickle.loads(content[32:])
                return serialize_executable.deserialize_and_load(code, inputs, outputs, "cpu", cpu)
        compiled = self._jitted.lower(*args).compile()
        with suppress(Exception):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            path.write_bytes(hashlib.sha256(content).digest() + content)
        return compiled
