"""Sum up the CSV of versus_salso.py, and plot its times.

Usage: python benchmarks/tables.py RESULTS.csv [FIGURE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

LARGE = 5000


def print_summary(rows: pd.DataFrame) -> None:
    for title, some in {f"from {LARGE:,} items": rows.n >= LARGE, "below": rows.n < LARGE}.items():
        for ours, theirs in [("default", "lean"), ("quick", "lean"), ("default", "earlier")]:
            if f"{theirs}_seconds" in rows and some.any():
                ratios = (rows[f"{theirs}_seconds"] / rows[f"{ours}_seconds"])[some].dropna()
                print(
                    f"{theirs} / {ours}, {title}: {np.exp(np.log(ratios).mean()):.1f} times, "
                    f"from {ratios.min():.1f} to {ratios.max():.0f}, in {len(ratios)} cases"
                )
    for theirs in (name for name in ("lean", "salso", "earlier") if f"{name}_loss" in rows):
        gaps = (rows.default_loss - rows[f"{theirs}_loss"]).dropna()
        worst = rows.loc[gaps.idxmax()]
        print(
            f"default less {theirs}: mean {gaps.mean():+.1e}, at most {gaps.max():+.1e} "
            f"({worst.draws}, {worst.loss})"
        )


def plot(rows: pd.DataFrame, path: str) -> None:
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


if __name__ == "__main__":
    print_summary(results := pd.read_csv(sys.argv[1]))
    if sys.argv[2:]:
        plot(results, sys.argv[2])
