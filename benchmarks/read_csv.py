"""Time `read_draws` against `pandas.read_csv` on one CSV file, each in a process of its own.

Usage: python benchmarks/read_csv.py [--draws 500] [--items 100000] [--form plain]

The time is that of the call alone. The memory is the peak of the whole process.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

FORMS = {
    "plain": "whole numbers under a header",
    "sampler": "the same, after a quoted row name and a parameter",
    "floats": "labels written as 3.0",
    "gaps": "one cell in five is NA",
    "blanks": "one cell in five is empty",
    "quoted": "every cell is quoted",
}
READERS = {
    "jaxclust": (
        "from jaxclust import read_draws",
        "read_draws(path, missing=float('nan') if gaps else None, quiet=True).n_draws",
    ),
    "pandas": ("from pandas import read_csv", "len(read_csv(path))"),
}
MEASURE = """
import json, sys, time
{setup}
path, gaps, start = sys.argv[1], sys.argv[2] in ("gaps", "blanks"), time.perf_counter()
rows = {call}
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([rows, seconds, 1024 * int(peak.split()[1])]))
"""


def write(path: Path, m: int, n: int, form: str) -> None:
    """M draws of n items, with labels from 1 to 20."""
    rng = np.random.default_rng(0)
    spelling = {"floats": "{}.0", "quoted": '"{}"'}.get(form, "{}")
    gaps = {"gaps": ["NA"], "blanks": [""]}.get(form, [])
    choices = np.array([*map(spelling.format, range(1, 21)), *gaps * 5], object)
    with path.open("w") as file:
        file.write('"",alpha,' * (form == "sampler"))
        print(",".join(f"z[{i}]" for i in range(1, n + 1)), file=file)
        for row in range(1, m + 1):
            file.write(f'"{row}",{rng.random()},' * (form == "sampler"))
            print(",".join(rng.choice(choices, n).tolist()), file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--items", type=int, default=100_000)
    parser.add_argument("--form", choices=FORMS, default="plain")
    args = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "draws.csv"), args.draws, args.items, args.form)
        size = path.stat().st_size / 1e6
        print(f"{args.draws:,} x {args.items:,}, {size:.0f} MB: {FORMS[args.form]}")
        for name, (setup, call) in READERS.items():
            command = [sys.executable, "-c", MEASURE.format(setup=setup, call=call)]
            rows, seconds, peak = json.loads(subprocess.check_output([*command, path, args.form]))
            if rows != args.draws:
                sys.exit(f"{name} read {rows} rows of {args.draws}.")
            print(f"{name:9}{seconds:7.2f} s{peak / 1e6:7.0f} MB", flush=True)
            results.append((seconds, peak))
    time_ratio, memory_ratio = np.divide(results[0], results[1])
    print(f"{'ratio':9}{time_ratio:7.2f}  {memory_ratio:7.2f}")


if __name__ == "__main__":
    main()
