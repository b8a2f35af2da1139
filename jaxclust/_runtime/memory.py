"""How much memory a job may use, and the refusal of one that needs more."""

import math
from functools import cache

from jaxclust._runtime.cgroups import memory_caps
from jaxclust._runtime.checks import positive_number, size_text
from jaxclust._runtime.errors import LimitError, Option
from jaxclust._runtime.slurm import memory_share

_SHARE = 0.5
"""The part of the machine's memory that a job takes by default."""


@cache
def _physical() -> int:
    import psutil

    return psutil.virtual_memory().total


def host_memory() -> int:
    """The bytes that this process can hope to get."""
    return memory_share(min([_physical(), *memory_caps()]))


def allowance(memory_limit: float | None) -> int:
    """The user's limit in bytes, or else a safe share of the machine."""
    if memory_limit is None:
        return int(_SHARE * host_memory())
    return math.ceil(positive_number(memory_limit, "memory_limit"))


def require(n_bytes: float, memory_limit: float | None, what: str, *fix: str | Option) -> None:
    """Refuse `what` unless its `n_bytes` fit the allowance. The error's first part is the need."""
    if n_bytes > (limit := allowance(memory_limit)):
        raise LimitError(
            "memory_limit",
            f"{what} needs {size_text(n_bytes)} ({int(n_bytes):,} bytes), but the memory limit is "
            f"{size_text(limit)}. ",
            *(fix if any(fix) else ("Raise ", Option("memory_limit"), ".")),
        )
