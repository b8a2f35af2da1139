"""The caps that a container, systemd or a batch scheduler puts on this process, on Linux.

A cap holds for all the groups below its own, so each level up to the root counts. loky and psutil
look at the root alone.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def _settings(controller: str, unified: str, *legacy: str) -> Iterator[list[int]]:
    """The numbers in the file `unified` (version 2) or the files `legacy` (1), at each level."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        for level in (Path(group), *Path(group).parents):
            folder = Path(f"/sys/fs/cgroup/{controllers}/{level}")
            files = (folder / name for name in (legacy if controllers else [unified]))
            with suppress(OSError, ValueError):  # no such level, or "max"
                yield [int(word) for file in files for word in file.read_text().split()]


@cache
def memory_caps() -> list[int]:
    """In bytes."""
    return [
        cap for caps in _settings("memory", "memory.max", "memory.limit_in_bytes") for cap in caps
    ]


def core_caps() -> list[int]:
    """Each quota of CPU time, rounded up to whole cores."""
    found = _settings("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return [math.ceil(pair[0] / pair[1]) for pair in found if len(pair) == 2 and min(pair) > 0]
