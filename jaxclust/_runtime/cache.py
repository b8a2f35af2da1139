"""JAX's compile cache, in a folder of the user's own, so that a second run compiles nothing."""

import os
import re
import zlib
from contextlib import suppress

MAX_BYTES = 500 * 10**6

_NO = ("0", "f", "false", "n", "no", "off")  # as JAX reads them
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def _processor() -> str:
    """A tag for this kind of CPU. The nodes of a cluster share a home, but not machine code."""
    with suppress(OSError), open("/proc/cpuinfo", "rb") as file:
        features = next((line for line in file if line.startswith((b"flags", b"Features"))), b"")
        return f"{zlib.crc32(features):08x}"
    return "local"


def _private(folder: str) -> bool:
    """Make `folder`, and say whether only this user can fill it: what it holds will be run."""
    os.makedirs(folder, 0o700, exist_ok=True)
    status = os.stat(folder)
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _own_folder() -> tuple[str, str]:
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    home = os.path.join(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "jaxclust")
    return home, os.path.join(home, f"compiled-{_processor()}")


def enable() -> None:
    """Turn the cache on before JAX is imported. JAX's own variables, if set, have their way."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in _NO:
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    home, folder = _own_folder()
    with suppress(OSError):  # with no home to write in, compile each time
        if os.path.isabs(home) and _private(home) and _private(folder):
            _prune(folder)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["_JAXCLUST_PRIVATE_CACHE"] = folder


def _prune(folder: str) -> None:
    """Keep the newest `MAX_BYTES`."""
    with suppress(FileNotFoundError):  # another process is pruning
        total = 0
        for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
            if (total := total + entry.stat().st_size) > MAX_BYTES:
                os.remove(entry.path)


def absorbs(warning: str) -> bool:
    """Whether `warning` is of a fault in our cache, which costs only time.

    JAX never replaces an entry that a kill or a full disk cut short, so that kernel's are removed.
    """
    fault, folder = _FAULT.match(warning), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not fault or folder != _own_folder()[1]:
        return False
    with suppress(OSError):
        for entry in os.scandir(folder):
            if entry.name.startswith(f"{fault[2]}-"):
                os.remove(entry.path)
    return True
