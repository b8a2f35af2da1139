"""Run salso in its own process, under a time and a memory cap."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

SECONDS = 600
BYTES = 8 * 2**30


def run_salso(draws: np.ndarray, task: str, settings: str) -> dict[str, Any]:
    """Time one call. `task` is a loss or "psm"; `settings` is "default" or "lean"."""
    rscript = os.environ.get("RSCRIPT", "Rscript")
    script = Path(__file__).with_name("salso.R")
    from_one = np.array([np.unique(row, return_inverse=True)[1] + 1 for row in draws], np.int32)
    with tempfile.TemporaryDirectory() as folder:
        source, answer = Path(folder, "draws.bin"), Path(folder, "labels.bin")
        from_one.T.copy().tofile(source)
        command = ["prlimit", f"--as={BYTES}", rscript, script, source, *map(str, draws.shape)]
        command += [task, settings, answer]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS)
        except subprocess.TimeoutExpired:
            return {"failed": f"over {SECONDS} s"}
        if done.returncode:
            return {"failed": done.stderr.strip()[-200:]}
        seconds, peak = map(float, done.stdout.split())
        labels = np.fromfile(answer, np.int32).tolist() if answer.exists() else None
    return {"seconds": seconds, "peak": peak, "labels": labels}
