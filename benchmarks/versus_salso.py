"""Run jaxclust, lean salso and any earlier jaxclust on the same draws, and write a CSV.

    python benchmarks/versus_salso.py OUT.csv DRAWS.npz... [--earlier CHECKOUT] [--salso]

Then `benchmarks/tables.py` sums it up. Set RSCRIPT to the Rscript that has salso. Its defaults,
which `--salso` adds, take up to a hundred times as long as its lean setting.
"""

import argparse
import csv
from itertools import product
from pathlib import Path
from typing import Any

from ours import in_new_process, load, measure
from peer import run_salso

import jaxclust as jc

LOSSES = ["pear", "vi", "binder"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--earlier", type=Path, help="a checkout, timed once at default effort")
    parser.add_argument("--salso", action="store_true")
    args = parser.parse_args()
    paths = [path for path in args.files if load(path).min() >= 0]  # salso takes no absent items
    rows: list[dict[str, Any]] = []

    def note(tool: str, seconds: float, value: float) -> None:
        rows[-1] |= {f"{tool}_seconds": f"{seconds:.3g}", f"{tool}_loss": f"{value:.9f}"}

    # Case by case, so that a machine whose speed drifts is alike for all.
    for path, loss in product(paths, LOSSES):
        draws, case = load(path), {"paths": [path], "losses": [loss]}
        rows.append({"draws": path.stem, "m": len(draws), "n": draws.shape[1], "loss": loss})
        for tool, settings in [("lean", "lean"), ("salso", "default")][: 1 + args.salso]:
            if "failed" not in (run := run_salso(draws, loss, settings)):
                note(tool, run["seconds"], jc.expected_loss(run["labels"], draws, loss))
        for run in measure(**case, efforts=["default", "quick"]):
            note(run["effort"], run["seconds"], run["value"])
        if args.earlier:
            (run,) = in_new_process(args.earlier, **case, efforts=["default"], seeds=1)
            note("earlier", run["seconds"], run["value"])
    with args.output.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(max(rows, key=len)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    main()
