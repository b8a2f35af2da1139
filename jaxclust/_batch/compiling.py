"""The time that JAX spends compiling. It falls on whichever problems happen to come first."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import jax.monitoring

Span = tuple[float, float]


@contextmanager
def compile_spans() -> Iterator[list[Span]]:
    """Collect when each trace and compile of this process starts and ends, during the block."""
    spans: list[Span] = []

    def note(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(note)
    try:
        yield spans
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)


def covered(spans: Iterable[Span]) -> float:
    """The time in any of `spans`. They overlap, since traces nest and threads compile at once.

    >>> covered([(1.0, 2.0), (0.0, 3.0), (2.5, 4.0), (6.0, 7.0)])
    5.0
    """
    total, reached = 0.0, -math.inf
    for start, end in sorted(spans):
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total
