"""The compile cache: a private folder of compiled code, so that a second run compiles nothing."""

import os
import re
import zlib
from contextlib import suppress
from functools import cache

MAX_BYTES = 500 * 10**6

SWITCH = "JAXCLUST_CACHE"
"""The environment variable that turns it off, as "off", "0" or "false"."""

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


@cache
def private_folder(users_folder: str | None = None) -> str | None:
    """Our folder, made and pruned. None if it is off or unsafe, or the user has their own."""
    home, folder = _own_folder()
    switches = (os.environ.get(name, "") for name in (SWITCH, "JAX_ENABLE_COMPILATION_CACHE"))
    if any(switch.lower() in _NO for switch in switches) or users_folder not in (None, folder):
        return None
    with suppress(OSError):  # with no home to write in, compile each time
        if os.path.isabs(home) and _private(home) and _private(folder):
            _prune(folder)
            return folder
    return None


def enable() -> None:
    """Give JAX's own cache our folder too, in a process that is ours, before JAX is imported."""
    own = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder := own or private_folder():
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _prune(folder: str) -> None:
    """Keep the newest `MAX_BYTES`. On a GPU, XLA keeps its tuning in a folder within this one."""
    files = []
    for parent, _, names in os.walk(folder):
        for path in (os.path.join(parent, name) for name in names):
            with suppress(OSError):  # another process is pruning
                status = os.stat(path)
                files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > MAX_BYTES:
            with suppress(OSError):
                os.remove(path)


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
