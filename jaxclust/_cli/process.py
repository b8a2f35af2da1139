"""Settings for a process that is the command's alone. The library makes none of them."""

import gc
import os
import signal
import sys

from jaxclust._cli import cache


def prepare() -> None:
    """Run before JAX is imported."""
    cache.enable()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def finish(status: int) -> int:
    """Drop output that cannot be written, which Python would report again as it exits."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # or Python would search all of JAX for cycles on the way out
    return status
