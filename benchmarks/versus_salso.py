"""Run jaxclust and salso on the same draws, one after the other, each in its own process.

    python benchmarks/versus_salso.py DRAWS.npz... [--losses pear vi] [--tools quick lean]

Each result is kept in `--results`, and a second run measures only what is missing there. Then
`benchmarks/tables.py` prints them all. Set RSCRIPT to the Rscript that has salso.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from ours import load
from peer import run_salso

import jaxclust as jc

LOSSES = ("pear", "vi", "binder")
TOOLS = ("quick", "default", "command", "lean", "salso")
"""Our two efforts, warm; our whole command, cold; and salso, lean and at its defaults."""

RESULTS = Path(__file__).with_name("results")


def run_ours(path: Path, loss: str, effort: str, seeds: int = 3, **options: Any) -> dict[str, Any]:
    script = Path(__file__).with_name("ours.py")
    command = [sys.executable, script, path, loss, effort, str(seeds), json.dumps(options)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def run_command(path: Path, loss: str) -> dict[str, Any]:
    """A new process with an empty compile cache, and then a second with that cache."""
    command = [sys.executable, "-m", "jaxclust", "estimate", path, "--loss", loss, "--json"]
    runs = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started, settings = time.perf_counter(), {**os.environ, "XDG_CACHE_HOME": cache}
            done = subprocess.run(command, capture_output=True, check=True, env=settings)
            seconds = time.perf_counter() - started
            runs.append({"seconds": seconds, "labels": json.loads(done.stdout)["labels"]})
    return {"runs": runs[:1], "second": runs[1]["seconds"]}


def measure(path: Path, loss: str, tool: str) -> dict[str, Any]:
    """One tool's runs, with every answer scored by `expected_loss`."""
    draws = load(path)
    if tool in ("lean", "salso"):
        run = run_salso(draws, loss, "lean" if tool == "lean" else "default")
        result = (
            {"runs": [], **run} if "failed" in run else {"peak": run.pop("peak"), "runs": [run]}
        )
    else:
        result = run_command(path, loss) if tool == "command" else run_ours(path, loss, tool)
    for run in result["runs"]:
        labels = run.pop("labels")
        run.update(loss=jc.expected_loss(labels, draws, loss), clusters=len(np.unique(labels)))
    return {"name": path.stem, "shape": draws.shape, "loss": loss, "tool": tool, **result}


def describe(result: dict[str, Any]) -> str:
    text = f"{result['name']:24} {result['loss']:7} {result['tool']:8}"
    if not result["runs"]:
        return f"{text} failed: {result['failed']}"
    seconds = np.median([run["seconds"] for run in result["runs"]])
    worst = max(result["runs"], key=lambda run: run["loss"])
    text += f" {seconds:8.3f} s  loss {worst['loss']:.9f}  {worst['clusters']:4} clusters"
    return text + (f"  {result['peak'] / 1e6:5.0f} MB" if "peak" in result else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=LOSSES)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    parser.add_argument("--results", type=Path, default=RESULTS)
    args = parser.parse_args()
    args.results.mkdir(parents=True, exist_ok=True)
    for path in args.files:
        if load(path).min() < 0:
            print(f"{path.stem:24} has absent items, which salso does not take")
            continue
        for loss in args.losses:
            for tool in args.tools:
                kept = args.results / f"{path.stem}.{loss}.{tool}.json"
                if not kept.exists():
                    kept.write_text(json.dumps(measure(path, loss, tool)))
                print(describe(json.loads(kept.read_text())), flush=True)


if __name__ == "__main__":
    main()
