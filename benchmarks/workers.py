"""`jaxclust batch` on small problems: one worker, its default, and a shard for each core.

Usage: python benchmarks/workers.py [PROBLEMS]
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import jaxclust as jc
from jaxclust._runtime.blocks import cores


def timed(folder: str, *commands: str) -> tuple[float, float]:
    """The seconds that `commands` take side by side, and the mean number of busy cores."""
    started, before = time.perf_counter(), os.times()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
    batch = [sys.executable, "-m", "jaxclust", "batch"]
    running = [subprocess.Popen([*batch, *line.split()], **quiet) for line in commands]
    if any([process.wait() for process in running]):
        sys.exit(f"Failed: {commands}")
    seconds, after = time.perf_counter() - started, os.times()
    return seconds, (sum(after[2:4]) - sum(before[2:4])) / seconds


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for i in range(count):
            draws, _ = jc.simulate_draws(n_items=400, n_clusters=8, separation=3 + i % 3, seed=i)
            np.save(f"{folder}/{i}.npy", draws)
        timed(folder, "?.npy -o warm")  # fills the compile cache
        shards = [f"*.npy -o shards --shard {i + 1}/{cores()}" for i in range(cores())]
        ways = {"--workers 1": ["*.npy -o one --workers 1"], "default": ["*.npy -o default"]}
        for name, commands in (ways | {"shards": shards}).items():
            print("{:12} {:.1f} s, {:.2f} cores busy".format(name, *timed(folder, *commands)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
