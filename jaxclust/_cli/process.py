"""Settings for a process that is the command's alone. The library makes none of them."""

import gc
import os
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any

from jaxclust._cli import status
from jaxclust._io.write import UNFINISHED
from jaxclust._runtime import cache, slurm

ECHO = 0.5
"""Seconds in which a second signal is the same Ctrl-C. `timeout` and launchers send it twice."""

PATIENCE = 0.3
"""Seconds that a signal waits for the compiler, which is deaf, before the process ends anyway."""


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


def _is_in(thread: int | None, function: str, file: str | tuple[str, ...]) -> bool:
    frame = sys._current_frames().get(thread or 0)
    codes = [caller.f_code for caller, _ in traceback.walk_stack(frame)] if frame else []
    return any(c.co_name.startswith(function) and c.co_filename.endswith(file) for c in codes)


def _waits_for_compiler() -> bool:
    """Whether the main thread cannot hear a signal, or cannot leave a pool, until JAX compiles."""
    main = threading.main_thread().ident
    if _interrupts.number is None and _is_in(main, "backend_compile", "compiler.py"):
        return True
    stages = ("partial_eval.py", "mlir.py", "compiler.py")  # JAX traces, lowers and compiles
    others = (_is_in(thread.ident, "", stages) for thread in threading.enumerate())
    unwoken = _interrupts.number is None and _is_in(main, "wait", "threading.py")
    return (unwoken or _is_in(main, "shutdown", "thread.py")) and any(others)


def _stand_by(receiver: socket.socket, sender: socket.socket) -> None:
    """End the process on a signal that finds it compiling. Python reports each to `sender`."""
    while (number := receiver.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(PATIENCE)
    while not _waits_for_compiler():
        time.sleep(PATIENCE)
    for path in list(UNFINISHED):
        with suppress(OSError):
            os.remove(path)
    with suppress(OSError):
        os.write(2, b"jaxclust: interrupted.\n")
    _die(number)


def _die(number: int) -> None:
    """End at once, by the signal: a shell leaves a loop of commands only if one died so."""
    if os.name == "posix":
        import ctypes  # since only the main thread may call signal.signal

        ctypes.pythonapi.PyOS_setsig(number, None)
        signal.raise_signal(number)
    os._exit(status.INTERRUPTED)


def is_interrupt(error: BaseException) -> bool:
    """Whether `error` is Ctrl-C, which an import in progress can turn into another error."""
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return True
    return isinstance(error, ImportError) and _interrupts.number is not None


def end_normally() -> None:
    """Forget any signal so far and ignore later ones, for a process whose part is done."""
    _interrupts.number, _interrupts._deaf_until = None, float("inf")


def is_own() -> bool:
    """Whether this process is the command's alone, and not a program's that called `main`."""
    return sys.unraisablehook == _interrupts.repeat


def prepare() -> None:
    """Run before JAX is imported."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # as in a script's background job
            signal.signal(number, _interrupts.hear)
    sys.unraisablehook = _interrupts.repeat
    with suppress(OSError):  # a sandbox may forbid sockets
        receiver, sender = socket.socketpair()
        sender.setblocking(False)
        signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=_stand_by, args=(receiver, sender), daemon=True).start()
    cache.enable()
    # JAX would reserve 75% of a card at once, and leave too little for a second shard or command.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if cores := slurm.cores():  # XLA and BLAS would fill a node on which Slurm binds no cores
        for name in ("PJRT_NPROC", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, str(cores))
    if (platforms := os.environ.get("JAX_PLATFORMS")) and "cpu" not in platforms.split(","):
        os.environ["JAX_PLATFORMS"] += ",cpu"  # the search needs it; the first stays the default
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
        _die(_interrupts.number)  # or Python would wait for a thread that is still compiling
    gc.freeze()  # or Python would search all of JAX for cycles on the way out
    return code
