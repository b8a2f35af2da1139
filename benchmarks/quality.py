"""Our loss against salso's defaults, on generated problems and on any files of draws.

    python benchmarks/quality.py FOLDER [--seeds 0 12] [--effort default] [--files DRAWS.npz...]

The problems and salso's answers are kept in FOLDER, so salso runs only once. The search was tuned
on the seeds from 100 up: judge it on others. Set RSCRIPT to the Rscript that has salso.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peer import run_salso
from problems import KINDS, problem

import jaxclust as jc

LOSSES = ("pear", "vi", "binder")


class Case(NamedTuple):
    name: str
    loss: str
    draws: jc.Draws
    to_beat: float  # salso's expected loss


def cases_of(path: Path, folder: Path) -> list[Case]:
    labels, found = np.load(path)["draws"], []
    for loss in LOSSES:
        if not (kept := folder / f"{path.stem}.{loss}.json").exists():
            if "failed" in (run := run_salso(labels, loss, "default")):
                raise SystemExit(f"salso failed on {path.stem}: {run['failed']}")
            kept.write_text(json.dumps(run))
        draws, theirs = jc.Draws(labels), json.loads(kept.read_text())["labels"]
        found.append(Case(path.stem, loss, draws, jc.expected_loss(theirs, draws, loss)))
    return found


def generated(seeds: Iterable[int], folder: Path) -> list[Case]:
    """A problem of each kind for each seed, under each loss."""
    folder.mkdir(parents=True, exist_ok=True)
    found = []
    for seed in seeds:
        for kind in KINDS:
            if not (path := folder / f"{kind}_{seed}.npz").exists():
                np.savez(path, draws=problem(kind, seed))
            found += cases_of(path, folder)
    return found


def judge(title: str, cases: list[Case], effort: str = "default", seed: int = 0) -> None:
    """Print a line on our losses less salso's, and one for each case that is over 2e-5 worse."""
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fits = [jc.estimate(c.draws, c.loss, effort=effort, seed=seed) for c in cases]
    excess = np.array([fit.expected_loss - c.to_beat for fit, c in zip(fits, cases, strict=True)])
    print(
        f"{title:16} {len(cases)} cases, mean {excess.mean():+.2e} "
        f"({excess.clip(-1e-4, 1e-4).mean():+.2e} clipped at 1e-4), "
        f"{(excess < -1e-6).sum()} better, {(excess > 1e-6).sum()} over 1e-6 worse, "
        f"{(excess > 2e-5).sum()} over 2e-5, {sum(not fit.converged for fit in fits)} unconverged, "
        f"{time.process_time() - started:.0f} CPU s",
        flush=True,
    )
    for case, worse in zip(cases, excess, strict=True):
        if worse > (1e-6 if effort == "thorough" else 2e-5):
            print(f"{'':16} {case.name} {case.loss} {worse:+.1e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 12), metavar=("FROM", "TO"))
    parser.add_argument("--effort", default="default")
    parser.add_argument("--files", nargs="+", type=Path, default=[])
    args = parser.parse_args()
    cases = generated(range(*args.seeds), args.folder)
    cases += [case for path in args.files for case in cases_of(path, args.folder)]
    judge(args.effort, cases, args.effort)


if __name__ == "__main__":
    main()
