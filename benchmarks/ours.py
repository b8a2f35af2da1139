"""Time `estimate` in this process, which must be new, and print the results as JSON.

Usage: python benchmarks/ours.py '{"paths": ["Z.npz"], "losses": ["pear"], "efforts": ["quick"]}'
"""

import json
import os
import subprocess
import sys
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np


def load(path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r") if path.suffix == ".npy" else np.load(path)["draws"]


def peak_memory() -> int:
    """Unlike `getrusage`, this leaves out what the parent held before it started us."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def measure(
    paths: list[str], losses: list[str], efforts: list[str], seeds: int = 3, **options: Any
) -> list[dict[str, Any]]:
    """The median time and the worst loss of the seeds, from the array to the labels.

    A call that had to compile is made again, and its time is kept as `first`.
    """
    import jax

    import jaxclust as jc

    compiles, results = [], []
    jax.monitoring.register_event_duration_secs_listener(lambda *event, **_: compiles.append(event))
    for path, loss, effort in product(map(Path, paths), losses, efforts):
        draws, fits, times, first = load(path), [], [], None
        while len(fits) < seeds:
            compiles.clear()
            started = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                fit = jc.estimate(draws, loss, effort=effort, seed=len(fits), **options)
            seconds = time.perf_counter() - started
            if compiles and first is None:
                first = seconds
            elif not compiles:
                fits.append((fit.expected_loss, fit.n_clusters))
                times.append(seconds)
        found = {"seconds": np.median(times), "value": max(fits)[0], "clusters": max(fits)[1]}
        about = {"name": path.stem, "loss": loss, "effort": effort}
        results.append({**about, **found, "first": first, "peak": peak_memory()})
    return results


def in_new_process(checkout: Path | None = None, **arguments: Any) -> list[dict[str, Any]]:
    """`measure`, with the jaxclust of another `checkout` if one is given."""
    settings = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    command = [sys.executable, __file__, json.dumps(arguments, default=str)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=settings)
    return json.loads(done.stdout)


if __name__ == "__main__":
    print(json.dumps(measure(**json.loads(sys.argv[1]))))
