"""Settings for a process that is the command's alone. The library makes none of them."""

import os
import sys


def prepare() -> None:
    """Run before JAX is imported."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def finish(status: int) -> int:
    """Drop output that cannot be written, which Python would report again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status
