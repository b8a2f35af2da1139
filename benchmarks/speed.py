"""Time `estimate` beside lean salso and an earlier jaxclust, and print the table of the docs.

    python benchmarks/speed.py FOLDER DRAWS.npz... [--earlier CHECKOUT] [--parts PART...]

Set RSCRIPT to the Rscript that has salso. FOLDER gets versus-salso.csv with every time and loss,
its figure, and the generated inputs (0.5 GB). With 24 files it takes about 6 minutes on 2 cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from large import mixture
from ours import in_new_process, load, measure
from peer import run_salso
from problems import pool

import jaxclust as jc

PARTS = ("salso", "many", "million", "first")
LOSSES = ("pear", "vi", "binder")
LARGE, MANY = 5000, 200

_MANY = f"""
import time, jaxclust as jc
sizes = dict(n_draws=200, n_items=100, n_clusters=5)
problems = [jc.simulate_draws(**sizes, seed=i)[0] for i in range({MANY})]
jc.estimate_many(problems[:8])
started = time.perf_counter()
jc.estimate_many(problems)
print(time.perf_counter() - started)
"""

_FIRST = """
import sys, time
import numpy as np
draws, times = np.load(sys.argv[1])["draws"], [time.perf_counter()]
import jax
times.append(time.perf_counter())
import jaxclust as jc
for _ in range(2):
    jc.estimate(draws)
    times.append(time.perf_counter())
print(*np.diff(times))
"""


def pools(folder: Path) -> list[Path]:
    """Pools of k-means runs, in which large clusters must merge and split."""
    rng = np.random.default_rng(0)
    centres = 4 * rng.normal(size=(12, 4))
    blobs = centres[rng.integers(12, size=10_000)] + rng.normal(size=(10_000, 4))
    tables = {"kmeans_blobs": blobs, "kmeans_square": rng.random((10_000, 2))}
    for name, points in tables.items():
        if not (path := folder / f"{name}.npz").exists():
            np.savez_compressed(path, draws=pool(points, 100, 100))
    return [folder / f"{name}.npz" for name in tables]


def versus_salso(paths: list[Path]) -> pd.DataFrame:
    """Case by case, so that a machine whose speed drifts is alike for both."""
    rows: list[dict[str, Any]] = []
    for path, loss in product(paths, LOSSES):
        if (draws := load(path)).min() < 0:  # salso takes no absent items
            continue
        if "failed" in (lean := run_salso(draws, loss, "lean")):
            raise SystemExit(f"salso failed on {path.stem}: {lean['failed']}")
        runs = {"lean": (lean["seconds"], jc.expected_loss(lean["labels"], draws, loss))}
        for run in measure([str(path)], [loss], ["default", "quick"]):
            runs[run["effort"]] = run["seconds"], run["value"]
        rows.append({"draws": path.stem, "m": len(draws), "n": draws.shape[1], "loss": loss})
        for tool, (seconds, value) in runs.items():
            rows[-1] |= {
                f"{tool}_seconds": float(f"{seconds:.3g}"),
                f"{tool}_loss": round(value, 9),
            }
    return pd.DataFrame(rows)


def print_ratios(rows: pd.DataFrame) -> None:
    for title, effort, some in [
        (f"Under {LARGE:,} items", "default", rows.n < LARGE),
        (f"Under {LARGE:,} items", "quick", rows.n < LARGE),
        (f"From {LARGE:,} items", "default", rows.n >= LARGE),
        (f"From {LARGE:,} items", "quick", rows.n >= LARGE),
        ("Pools of k-means runs", "default", rows.draws.str.startswith("kmeans")),
    ]:
        ratios = (rows.lean_seconds / rows[f"{effort}_seconds"])[some]
        gaps = (rows[f"{effort}_loss"] - rows.lean_loss)[some]
        print(
            f"{title}, {effort}: {np.exp(np.log(ratios).mean()):.2f} times as fast as lean salso, "
            f"from {ratios.min():.2f} to {ratios.max():.0f}, in {len(ratios)} cases. Our loss less "
            f"its: mean {gaps.mean():+.1e}, at most {gaps.max():+.1e}",
            flush=True,
        )


def plot(rows: pd.DataFrame, path: Path) -> None:
    figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    ends = np.array([rows.lean_seconds.min() / 1.5, rows.lean_seconds.max() * 1.5])
    for factor, name in {1: "equal", 10: "10 times faster", 100: "100 times"}.items():
        axes.plot(ends, ends / factor, color="0.8", zorder=0)
        axes.annotate(name, (ends[1], ends[1] / factor), ha="right", va="bottom", color="0.4")
    for effort, colour, mark in [("default", "#0072b2", "o"), ("quick", "#d55e00", "^")]:
        times = rows[f"{effort}_seconds"]
        axes.scatter(rows.lean_seconds, times, 18, colour, marker=mark, label=f"{effort} effort")
    axes.set(xscale="log", yscale="log", xlabel="Lean salso, seconds", ylabel="jaxclust, seconds")
    axes.set_ylim(bottom=rows.quick_seconds.min() / 2)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def seconds_of(program: str, *arguments: Path, **settings: str) -> list[float]:
    """The numbers that `program` prints, in a new process with these environment `settings`."""
    given = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")} | settings
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    return [*map(float, subprocess.check_output(command, env=given).split())]


def first_call(path: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        runs = np.array([seconds_of(_FIRST, path, XDG_CACHE_HOME=cache) for _ in range(4)])
    imports, first, warm = np.median(runs[1:], axis=0)
    print(
        f"A first call less a warm one, on {path.stem}: {runs[0, 1] - runs[0, 2]:.2f} s ever, and "
        f"{first - warm:.2f} s in a later process, {(first - warm) / imports:.2f} of `import jax`"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--earlier", type=Path, help="a checkout, for `many` and `million`")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    checkouts = {"now": None} | ({"earlier": args.earlier} if args.earlier else {})
    if "salso" in args.parts:
        print_ratios(rows := versus_salso(args.files + pools(args.folder)))
        rows.to_csv(args.folder / "versus-salso.csv", index=False)
        plot(rows, args.folder / "versus-salso.png")
    for name, checkout in checkouts.items() if "many" in args.parts else ():
        (seconds,) = seconds_of(_MANY, **({"PYTHONPATH": str(checkout)} if checkout else {}))
        print(f"estimate_many, {MANY} of 200 x 100, {name}: {1e3 * seconds / MANY:.1f} ms each")
    for name, checkout in checkouts.items() if "million" in args.parts else ():
        if not (path := args.folder / "million.npy").exists():
            mixture(path, 500, 10**6)
        for run in in_new_process(checkout, paths=[path], losses=LOSSES[:2], efforts=["default"]):
            print(
                f"500 x 1,000,000, {run['loss']}, {name}: {run['seconds']:.2f} s, "
                f"peak {run['peak'] / 1e6:,.0f} MB, loss {run['value']:.9f}"
            )
    if "first" in args.parts:
        first_call(max(args.files, key=lambda path: load(path).size))


if __name__ == "__main__":
    main()
