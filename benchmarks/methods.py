"""Every method's loss and time, with no limit on the number of clusters, as Markdown tables.

Usage: python benchmarks/methods.py FILE.npz ... [--loss pear binder] [--scale]

Each method first runs on a few items, or in full on a small file, so that most compiling is not
timed. The exit status is 1 if any method beats the greedy search at thorough effort. `--scale`
instead times average linkage, `relabel` and the exact method on simulated draws, with compiling.
"""

import argparse
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxclust as jc

BEST = "greedy, thorough"

METHODS: dict[str, dict[str, Any]] = {
    BEST: {"effort": "thorough"},
    "greedy": {},
    "draws": {"method": "draws"},
    "average": {"method": "average"},
    "average, polished": {"method": jc.AverageLinkage(polish=True)},
    "complete": {"method": "complete"},
    "lau_green": {"method": "lau_green"},
    "anneal": {"method": "anneal"},
    "relax": {"method": "relax"},
    "relax, unpolished": {"method": jc.Relax(polish=False)},
}

WARM_UP_ITEMS = 400


def fits(labels: np.ndarray, loss: str) -> dict[str, jc.Estimate]:
    found = {}
    for name, options in METHODS.items():
        if name != "lau_green" or loss == "binder":
            warm_up = {**options, "effort": "quick"}
            jc.estimate(labels[:, :WARM_UP_ITEMS], loss, max_clusters=None, **warm_up)
            found[name] = jc.estimate(labels, loss, max_clusters=None, **options)
            print(name, found[name], f"{found[name].seconds:.2f} s", file=sys.stderr)
    return found


def cell(fit: jc.Estimate, best: jc.Estimate) -> str:
    excess = fit.expected_loss - best.expected_loss
    loss = (
        f"{fit.expected_loss:.7f}"
        if fit is best
        else f"{excess:+.1e}"
        if abs(excess) > 1e-12
        else "+0"
    )
    return f"{loss} | {fit.n_clusters:,} | {fit.seconds:.2f}"


def table(files: list[Path], loss: str) -> bool:
    """Print one loss's table. Returns whether the thorough greedy search is unbeaten."""
    columns = [fits(np.load(file)["draws"], loss) for file in files]
    print(f"| `{loss}` |" + "".join(f" `{file.stem}` | K | s |" for file in files))
    print("| --- |" + " ---: |" * 3 * len(files))
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(cell(c[name], c[BEST]) for c in columns) + " |")
    print(flush=True)
    return all(f.expected_loss > c[BEST].expected_loss - 1e-12 for c in columns for f in c.values())


def scale() -> None:
    draws, _ = jc.simulate_draws(n_items=20_000, n_clusters=16)
    fit = jc.estimate(draws, method="average")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"average linkage, 500 x 20,000: {fit.seconds:.1f} s, peak {peak / 1e6:.0f} MB")
    draws, _ = jc.simulate_draws(n_items=50_000, n_clusters=16)
    fit = jc.estimate(draws, effort="quick")
    same_count = draws[np.resize(jc.relabel(draws, n_starts=1).index, len(draws))]
    for name, labels, to in (("relabel", same_count, None), ("relabel to an estimate", draws, fit)):
        started = time.perf_counter()
        kept = len(jc.relabel(labels, to=to).draws)
        print(f"{name}, {kept} x 50,000: {time.perf_counter() - started:.1f} s")


def proofs() -> None:
    for n, loss in ((12, "pear"), (12, "vi"), (100, "binder")):
        draws, _ = jc.simulate_draws(n_items=n, separation=2)
        fit = jc.estimate(draws, loss, method="exact", max_clusters=None)
        print(f"exact, {loss}, 500 x {n}: {fit.seconds:.1f} s, {fit.stop_reason}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--loss", nargs="+", default=["pear", "binder"])
    parser.add_argument("--scale", action="store_true")
    given = parser.parse_args()
    if given.scale:
        scale()
        proofs()
        return 0
    if not given.files:
        parser.error("give files of draws, or --scale")
    return sum(not table(given.files, loss) for loss in given.loss) > 0


if __name__ == "__main__":
    sys.exit(main())
