"""Time `estimate` in this process, which must be new, and print the results as JSON.

Usage: python benchmarks/ours.py DRAWS LOSS EFFORT [SEEDS [OPTIONS_AS_JSON]]
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def load(path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r") if path.suffix == ".npy" else np.load(path)["draws"]


def peak_memory() -> int:
    """Unlike `getrusage`, this leaves out what the parent held before it started us."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def measure(path: Path, loss: str, effort: str, seeds: int, **options: Any) -> dict[str, Any]:
    """The first call compiles. Each seed's call is then warm, from the array to the labels."""
    import jaxclust as jc

    draws, runs = load(path), []
    for seed in [0, *range(seeds)]:
        started = time.perf_counter()
        fit = jc.estimate(draws, loss, effort=effort, seed=seed, **options)
        seconds = time.perf_counter() - started
        runs.append(
            {"seconds": seconds, "labels": fit.labels.tolist(), "trace": fit.trace.tolist()}
        )
    return {"first": runs[0]["seconds"], "runs": runs[1:], "peak": peak_memory()}


def main(path: str, loss: str, effort: str, seeds: str = "3", options: str = "{}") -> None:
    print(json.dumps(measure(Path(path), loss, effort, int(seeds), **json.loads(options))))


if __name__ == "__main__":
    main(*sys.argv[1:])
