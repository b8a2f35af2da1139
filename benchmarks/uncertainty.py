"""The memory of each summary on a large input, and the time of the report against the estimate's.

    python benchmarks/uncertainty.py memory big.npy     # generates 1,000,000 x 500 if it is absent
    python benchmarks/uncertainty.py report cube_50k.npz --variable draws
    python benchmarks/uncertainty.py modes galaxy.draw.npz
    python benchmarks/uncertainty.py modes 100k.npy --items 100000

Each summary runs in a process of its own. Its peak counts the mapped input. Linux only.
"""

import argparse
import pickle
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import jaxclust as jc

SUMMARIES = (
    "summarize",
    "membership",
    "item_similarity",
    "cluster_similarity",
    "credible_ball",
    "confident_core",
    "compare_chains",
    "exemplars",
    "vi_contributions",
    "bootstrap",
    "modes",
    "chips",
)
OPTIONS = {"bootstrap": {"n_resamples": 2}, "modes": {"n_modes": 2}}


def measure(name: str, path: Path) -> tuple[float, int, int]:
    """CPU seconds, peak bytes and result bytes of a summary of the first draw, in two chains."""
    raw, function = np.load(path, mmap_mode="r"), getattr(jc, name)
    draws = jc.Draws(np.array_split(raw, 2))
    start = time.process_time()
    given = (draws,) if name in ("modes", "chips") else (raw[0], draws)
    result = function(*given, **OPTIONS.get(name, {}))
    seconds = time.process_time() - start
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    return seconds, peak, len(pickle.dumps(result.curve if name == "chips" else result))


def generate(args: argparse.Namespace) -> None:
    if not args.file.exists():
        shape, dtype = (args.draws, args.items), np.min_scalar_type(-2 * args.clusters - 4)
        out = np.lib.format.open_memmap(args.file, "w+", dtype, shape)
        jc.simulate_draws(n_draws=shape[0], n_items=shape[1], n_clusters=args.clusters, out=out)


def modes(args: argparse.Namespace) -> bool:
    """The distance and time for 2, 3 and 4 modes under the VI, beside one quick estimate."""
    generate(args)
    draws = jc.read_draws(args.file)
    jc.modes(draws, 2)  # compiles
    quick = np.median([jc.estimate(draws, "vi", effort="quick").seconds for _ in range(3)])
    print(f"One quick estimate: {quick:.3f} s")
    seconds = {}
    for count in (2, 3, 4):
        start = time.perf_counter()
        found = jc.modes(draws, count)
        seconds[count] = spent = time.perf_counter() - start
        print(f"{count} modes: {found.distance:.8f} in {spent:.2f} s, {spent / quick:.1f} times")
    return draws.n_items < 10**5 or seconds[3] <= 20 * quick


def memory(args: argparse.Namespace) -> bool:
    generate(args)
    size, extras = args.file.stat().st_size, []
    print(f"Input: {np.load(args.file, mmap_mode='r').shape}, {size / 1e6:,.0f} MB")
    print(f"{'':20}{'CPU s':>8}{'result MB':>11}{'peak MB':>9}{'beyond both':>13}")
    for name in args.only or SUMMARIES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak, result = pool.submit(measure, name, args.file).result()
        extras.append(peak - size - result)
        row = f"{seconds:8.1f}{result / 1e6:11,.0f}{peak / 1e6:9,.0f}{extras[-1] / 1e6:13,.0f}"
        print(f"{name:20}{row}", flush=True)
    return max(extras) <= 1e9


def report(args: argparse.Namespace, flags: list[str]) -> bool:
    times: dict[str, list[float]] = {"estimate": [], "report": []}
    with tempfile.TemporaryDirectory() as folder:
        outputs = {"estimate": Path(folder, "labels.csv"), "report": Path(folder, "report.html")}
        for _ in range(1 + args.repeats):  # the first run may fill the cache of compiled code
            for name, output in outputs.items():
                command = [sys.executable, "-m", "jaxclust", name, args.file, "-o", output, *flags]
                start = time.perf_counter()
                done = subprocess.run(command, capture_output=True, text=True)
                if done.returncode:
                    sys.exit(done.stderr)
                times[name].append(time.perf_counter() - start)
        size = outputs["report"].stat().st_size
    estimate, page = (float(np.median(each[1:])) for each in times.values())
    print(f"estimate {estimate:.2f} s, report {page:.2f} s: {page / estimate:.2f} times as long")
    print(f"The page has {size / 1e6:.2f} MB.")
    return page <= 2 * estimate and size < 3e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("task", choices=("memory", "modes", "report"))
    parser.add_argument("file", type=Path)
    for name, default in {"items": 10**6, "draws": 500, "clusters": 20, "repeats": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", nargs="+", choices=SUMMARIES)
    args, flags = parser.parse_known_args()
    task = {"memory": memory, "modes": modes}.get(args.task)
    met = task(args) if task else report(args, flags)
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
