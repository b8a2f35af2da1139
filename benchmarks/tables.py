"""Print the results of versus_salso.py as tables, and plot loss against time.

Usage: python benchmarks/tables.py [FIGURE.png]
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from peer import SECONDS
from versus_salso import LOSSES, RESULTS

Case = dict[str, dict[str, Any]]
"""One file and loss: each tool's result."""

LARGE = 5000
PLOTTED = ("cube_10k", "genes_10k", "kmeans_square")


def read() -> dict[tuple[str, str], Case]:
    cases: dict[tuple[str, str], Case] = defaultdict(dict)
    for path in sorted(RESULTS.glob("*.json")):
        result = json.loads(path.read_text())
        cases[result["name"], result["loss"]][result["tool"]] = result
    return {key: case for key, case in cases.items() if {"quick", "default", "lean"} <= set(case)}


def values(case: Case, tool: str, field: str) -> list[float]:
    """One for each run; NaN if the tool failed or was not run."""
    return [run[field] for run in case.get(tool, {}).get("runs", [])] or [np.nan]


def seconds(case: Case, tool: str) -> float:
    """A run that was stopped counts as the time that it was allowed."""
    if case.get(tool, {}).get("failed") == f"over {SECONDS} s":
        return SECONDS
    return float(np.median(values(case, tool, "seconds")))


def gaps(case: Case, tool: str) -> np.ndarray:
    """Each run's loss, less the best of salso's."""
    best = np.nanmin(values(case, "lean", "loss") + values(case, "salso", "loss"))
    return np.array(values(case, tool, "loss")) - best


def n_items(case: Case) -> int:
    return case["lean"]["shape"][1]


def cell(case: Case, tool: str) -> str:
    if not case.get(tool, {}).get("runs"):
        return case.get(tool, {}).get("failed", "not run")
    gap = gaps(case, tool).max()
    return f"{seconds(case, tool):.3g} s" + f", {gap:+.0e}" * bool(abs(gap) > 1e-9)


def print_cases(cases: dict[tuple[str, str], Case]) -> None:
    print("| Draws | M x n | Loss | salso | salso, lean | jaxclust | jaxclust, quick |")
    print("| --- " * 7 + "|")
    for (name, loss), case in sorted(cases.items(), key=lambda entry: -n_items(entry[1])):
        about = [name, "{:,} x {:,}".format(*case["lean"]["shape"]), loss]
        times = [cell(case, tool) for tool in ("salso", "lean", "default", "quick")]
        print("| " + " | ".join(about + times) + " |")


def print_summary(cases: dict[tuple[str, str], Case]) -> None:
    large = [case for case in cases.values() if n_items(case) >= LARGE]
    for ours, theirs in [("default", "lean"), ("default", "salso"), ("quick", "lean")]:
        logs = np.log([seconds(case, theirs) / seconds(case, ours) for case in large])
        mean, count = np.exp(np.nanmean(logs)), np.isfinite(logs).sum()
        print(f"{theirs} / {ours}, from {LARGE} items: {mean:.1f} times, over {count} cases")
    quick = [gaps(case, "quick").mean() - gaps(case, "lean")[0] for case in cases.values()]
    print(f"quick less lean, mean loss over {len(quick)} cases: {np.mean(quick):+.1e}")
    print(
        "default below salso by 1e-6:",
        sum(gaps(c, "default").max() < -1e-6 for c in cases.values()),
    )
    for (name, loss), case in cases.items():
        if gaps(case, "default").max() > 1e-6:
            print(f"salso is lower: {name} {loss} {gaps(case, 'default')}")
        for ours, theirs, floor in [("default", "salso", 0.1), ("quick", "lean", 0.02)]:
            if seconds(case, ours) > max(seconds(case, theirs), floor):
                print(f"salso is faster: {name} {loss} {cell(case, ours)}; {cell(case, theirs)}")
        if "command" in case:
            peak, second = case["default"]["peak"] / 1e6, case["command"]["second"]
            print(
                f"{name} {loss}: cold {cell(case, 'command')}; again {second:.2f} s; {peak:.0f} MB"
            )


def plot(cases: dict[tuple[str, str], Case], path: Path) -> None:
    figure, grid = plt.subplots(3, 3, figsize=(9, 7), sharex=True, layout="constrained")
    for name, row in zip(PLOTTED, grid, strict=True):
        for loss, axes in zip(LOSSES, row, strict=True):
            case = cases[name, loss]
            least = np.nanmin([value for tool in case for value in values(case, tool, "loss")])
            for seed, run in enumerate(case["default"]["runs"]):
                times, losses = np.array([*run["trace"], (run["seconds"], run["loss"])]).T
                label = None if seed else "jaxclust, three seeds"
                axes.step(times, losses - least, where="post", color="#0072b2", label=label)
            for tool, mark, label in [("lean", "o", "salso, lean"), ("salso", "s", "salso")]:
                gap = values(case, tool, "loss")[0] - least
                axes.plot(seconds(case, tool), gap, mark, color="#d55e00", label=label)
            axes.set_yscale("symlog", linthresh=1e-7)
            axes.set(xscale="log", title=f"{name}, {loss}", ylim=(-3e-8, 1))
    figure.supxlabel("Seconds")
    figure.supylabel("Expected loss above the best found")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    print_cases(results := read())
    print_summary(results)
    if sys.argv[1:]:
        plot(results, Path(sys.argv[1]))
