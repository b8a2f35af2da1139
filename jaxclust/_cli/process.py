"""Settings for a process that is the command's alone. The library makes none of them."""

import gc
import os
import signal
import sys
import threading
import time
from typing import Any

from jaxclust._cli import cache, status

ECHO = 0.5
"""Seconds in which a second signal is the same Ctrl-C. `timeout` and launchers send it twice."""


class _Interrupts:
    """Turns Ctrl-C, and a scheduler's SIGTERM, into one KeyboardInterrupt."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._deaf_until = 0.0

    def hear(self, number: int, _: Any) -> None:
        if time.monotonic() >= self._deaf_until:
            self.number, self._deaf_until = number, time.monotonic() + ECHO
            raise KeyboardInterrupt

    def repeat(self, lost: Any) -> None:
        """Python drops what is raised in a callback, and JAX has one in the garbage collector."""
        if lost.exc_type is not KeyboardInterrupt or self.number is None:
            return sys.__unraisablehook__(lost)
        self._deaf_until = 0.0
        threading.Timer(0.01, signal.raise_signal, [self.number]).start()


_interrupts = _Interrupts()


def is_interrupt(error: BaseException) -> bool:
    """Whether `error` is Ctrl-C, which an import in progress can turn into another error."""
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return True
    return isinstance(error, ImportError) and _interrupts.number is not None


def end_normally() -> None:
    """Forget any signal so far and ignore later ones, for a process whose part is done."""
    _interrupts.number, _interrupts._deaf_until = None, float("inf")


def prepare() -> None:
    """Run before JAX is imported."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # as in a script's background job
            signal.signal(number, _interrupts.hear)
    sys.unraisablehook = _interrupts.repeat
    cache.enable()
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def finish(code: int) -> int:
    """Return `code` to exit with. After a signal, end the process here."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # drop the output, or Python would report the fault again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if _interrupts.number is not None:
        # Python would wait for a thread that is still compiling. And a shell leaves a loop of
        # commands only if one died by the signal.
        if os.name == "posix":
            signal.signal(_interrupts.number, signal.SIG_DFL)
            signal.raise_signal(_interrupts.number)
        os._exit(status.INTERRUPTED)
    gc.freeze()  # or Python would search all of JAX for cycles on the way out
    return code
