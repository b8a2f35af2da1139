"""Refuse to compute in a fork of a process that has used JAX, where it would hang for ever.

A fork copies JAX's queues of work, but not the threads that serve them.
"""

import os
import sys
from contextlib import suppress
from typing import Any

_is_stranded = False


def refuse_if_stranded() -> None:
    """Raise an error that says how to start workers, if JAX cannot work in this process."""
    if _is_stranded:
        raise RuntimeError(
            "This process is a fork of one that has used JAX, in which JAX would hang. Start the "
            "workers with multiprocessing.get_context('spawn'), or use jaxclust.estimate_many."
        )


def _before_compiling(event: str, *_: Any, **__: Any) -> None:
    """Covers whatever does not call `refuse_if_stranded`, but leaves the user's own JAX alone."""
    frame: Any = sys._getframe(1)
    while frame is not None and "/compile/" in event:
        if frame.f_globals.get("__name__", "").startswith("jaxclust."):
            refuse_if_stranded()
        frame = frame.f_back


def _after_fork() -> None:
    global _is_stranded
    if not _is_stranded and getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None):
        _is_stranded = True
        sys.modules["jax"].monitoring.register_scalar_listener(_before_compiling)


def _watch() -> None:
    """Look out for forks from now on. On Linux, a lone thread also shows one that came before."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)
    with suppress(OSError):
        if len(os.listdir("/proc/self/task")) == 1:
            _after_fork()


_watch()
