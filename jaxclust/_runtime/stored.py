"""`jax.jit`, with the compiled code kept on disk for later processes.

JAX's own cache finds a function only after tracing it, which takes most of the time, and turning
it on would change the settings of the user's program. This needs neither.
"""

import hashlib
import inspect
import io
import os
import pickle
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, update_wrapper, wraps
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxclust._runtime.cache import private_folder
from jaxclust._runtime.devices import host_device
from jaxclust._version import __version__

_UNCHANGING = {"jaxclust", "jax", "jaxlib", "numpy", "builtins", "functools", "copyreg"}
"""Packages whose code is told by a version. A user's own function may change under its name."""

_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_high_dynamic_range_gumbel",
    "jax_disable_most_optimizations",
)
"""Those that change what a function compiles to."""


def _sources() -> str:
    digest = hashlib.sha256(__version__.encode())  # a frozen program has no source files
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_IMPORTED = _sources()
"""The code that this process runs. An upgrade or an edit may change the files under it."""


class _Namer(pickle.Pickler):
    """Writes a function or a class as its name, and refuses one that its name does not fix."""

    def persistent_id(self, value: Any) -> str | None:
        value = value._function if isinstance(value, Kernel) else value
        if inspect.isfunction(value):  # `functools.wraps` gives a wrapper another's `__qualname__`
            name = f"{value.__globals__.get('__name__')}.{value.__code__.co_qualname}"
        elif inspect.isclass(value):
            name = f"{value.__module__}.{value.__qualname__}"
        else:
            return None
        if "<" in name or name.partition(".")[0] not in _UNCHANGING:  # as in f.<locals>.g
            raise pickle.PicklingError(name)
        return name


def _file_for(*facts: Any) -> Path | None:
    """Where the code that these `facts` decide is kept, if anywhere."""
    own, folder = jax.config.values["jax_compilation_cache_dir"], None
    if jax.config.values["jax_enable_compilation_cache"]:
        folder = private_folder(own)
    if folder is None or jax.device_count("cpu") > 1:  # it would run on the first
        return None
    versions = jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), _IMPORTED
    namer = _Namer(text := io.BytesIO())
    namer.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        namer.dump((facts, versions))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        return None
    return Path(folder, f"kernel-{hashlib.sha256(text.getvalue()).hexdigest()}")


class Kernel:
    """A jitted function that looks on disk before it compiles for the CPU. See `jit`."""

    def __init__(
        self,
        function: Callable[..., Any],
        identity: Any,
        static_argnums: int | Iterable[int] = (),
        static_argnames: str | Iterable[str] = (),
        **options: Any,
    ) -> None:
        update_wrapper(self, function)
        numbers = {static_argnums} if isinstance(static_argnums, int) else {*static_argnums}
        names = {static_argnames} if isinstance(static_argnames, str) else {*static_argnames}
        self._static: set[int | str] = {*numbers, *names}
        for number, name in enumerate(inspect.signature(function).parameters):
            if {number, name} & self._static:
                self._static |= {number, name}
        options |= {"static_argnums": (*numbers,)} if numbers else {}
        options |= {"static_argnames": (*sorted(names),)} if names else {}
        self._function, self._identity, self._options = function, identity, options
        self._jitted = jax.jit(function, **options)
        self.lower, self.trace = self._jitted.lower, self._jitted.trace
        self._loaded: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any, **named: Any) -> Any:
        fixed, traced, traced_by_name = [], args, named
        if static := self._static:
            fixed = [(k, type(v), v) for k, v in (*enumerate(args), *named.items()) if k in static]
            traced = tuple(value for k, value in enumerate(args) if k not in static)
            traced_by_name = {k: value for k, value in named.items() if k not in static}
        leaves, layout = jax.tree.flatten((traced, traced_by_name))
        if not _runs_on_cpu(leaves):
            return self._jitted(*args, **named)
        settings = [getattr(jax.config, name, None) for name in _SETTINGS]
        key = (*fixed,), layout, (*map(_form, leaves), *settings)
        if key not in self._loaded:
            with self._lock:
                if key not in self._loaded:
                    self._loaded[key] = self._load(key, args, named)
        if (compiled := self._loaded[key]) is None:
            return self._jitted(*args, **named)
        return compiled(*traced, **traced_by_name)

    def _load(self, key: Any, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
        fixed, layout, forms = key
        if (path := _file_for(self._identity, self._options, fixed, layout, str(forms))) is None:
            return None
        with suppress(Exception):  # absent or damaged: either way it costs only time
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                code, inputs, outputs = pickle.loads(content[32:])
                if b"lapack_" in code or b"blas_" in code:
                    _link_lapack()
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, "cpu", [host_device()]
                )

        @wraps(self._function)
        def renamed(*args: Any, **named: Any) -> Any:
            return self._function(*args, **named)

        # What JAX's own cache loads cannot be stored again, so a new name keeps it from a hit.
        renamed.__name__ = f"kernel_{os.urandom(8).hex()}"
        compiled = jax.jit(renamed, **self._options).lower(*args, **named).compile()
        with suppress(Exception):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            if _sources() == _IMPORTED:  # or a module imported since may be of the new code
                path.write_bytes(hashlib.sha256(content).digest() + content)
            for twin in path.parent.glob(f"jit_{renamed.__name__}-*"):  # which nothing can find
                twin.unlink()
        return compiled


@cache
def _link_lapack() -> None:
    """JAX links LAPACK only when it lowers a call to it. Loaded code would crash without it."""
    with jax.default_device(host_device()):
        jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _form(leaf: Any) -> Any:
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf)


def _runs_on_cpu(leaves: list[Any]) -> bool:
    """Whether a call with these arguments runs now, and on a CPU. Under a trace it does not."""
    is_off = jax.config.jax_disable_jit  # type: ignore[attr-defined]
    if is_off or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return False
    if jax.default_backend() == "cpu":
        return True
    default = jax.default_device.value
    held = (d.platform for leaf in leaves if isinstance(leaf, jax.Array) for d in leaf.devices())
    return {getattr(default, "platform", default), *held} == {"cpu"}


def jit(function: Callable[..., Any], *, identity: Any = None, **options: Any) -> Kernel:
    """`jax.jit(function, **options)`, but a later process loads what this one compiles.

    Code is found again by the function's name, its static arguments and the shapes of the others.
    For a closure, give the `identity` that it was made from. Whatever holds a lambda or any code
    of the user's is compiled as usual, as is a call under a trace or on an accelerator.
    """
    return Kernel(function, function if identity is None else identity, **options)
