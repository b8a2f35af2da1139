"""Take each part out of the search in turn, and see what that costs on hard problems.

    python benchmarks/ablation.py FOLDER [--seeds 100 106] [--runs 4] [--share 0.1] [PART...]

Most problems are solved whatever is left out. So only the cases in which quick effort falls
furthest behind are kept, beside chains that never met under VI, and the search gets only a `share`
of its usual work. Each run is judged by the best loss that any has found. The work that a kick
leaves goes to the others. The line "other seeds" shows how much of a difference is chance.

Cases and results are kept in FOLDER, so the parts can be run a few at a time.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from problems import KINDS, problem
from quality import LOSSES

import jaxclust as jc
from jaxclust._search.local import kicks, population, search, small_kicks
from jaxclust._search.local.tuning import BY_EFFORT

Case = tuple[jc.Draws, str]

EACH_KIND, NEVER_MET = 5, 6
"""The cases of each kind of problem, and the further ones of chains that never met."""


def less(table: dict[str, Any], *names: str) -> Any:
    return patch.dict(table, {key: table[key] for key in table if key not in names}, clear=True)


PARTS = {
    "nothing": less({}),
    "other seeds": less({}),
    "second start": less({}),
    "replacement": patch.object(population.LocalSearch, "restart", lambda _: None),
    "all small kicks": patch.object(search, "SMALL_WEIGHT", (0, 0)),
    **{name: less(kicks.KICKS, name) for name, kick in kicks.KICKS.items() if kick.weight},
    **{name: less(small_kicks.KINDS, name) for name in small_kicks.KINDS},
}


def losses(cases: list[Case], seeds: Iterable[int], **options: Any) -> np.ndarray:
    """(seeds, cases) the losses found."""
    fits = ([jc.estimate(*case, seed=seed, **options) for case in cases] for seed in seeds)
    return np.array([[fit.expected_loss for fit in row] for row in fits])


def hardest(kind: str, seeds: Iterable[int], names: Iterable[str], count: int) -> list[Case]:
    """The cases in which quick effort is most often behind."""
    cases = list(product([jc.Draws(problem(kind, seed)) for seed in seeds], names))
    quick = losses(cases, range(10, 14), effort="quick")
    behind = np.log(quick - quick.min(axis=0) + 1e-6).mean(axis=0)
    return [cases[i] for i in np.argsort(-behind)[:count]]


def cases_in(folder: Path, seeds: range) -> list[Case]:
    if not (path := folder / "cases.npz").exists():
        cases = [case for kind in KINDS for case in hardest(kind, seeds, LOSSES, EACH_KIND)]
        more = range(seeds.stop, seeds.stop + 4 * NEVER_MET)
        cases += hardest("multimodal", more, ["vi"], NEVER_MET)
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, **{f"{i} {loss}": draws.labels for i, (draws, loss) in enumerate(cases)})
    return [(jc.Draws(labels), name.split()[1]) for name, labels in np.load(path).items()]


def report(folder: Path) -> None:
    """`log10 of the excess` is the mean over runs, less that of "nothing", and its error."""
    paths = {part: folder / f"{part}.json" for part in PARTS}
    runs = {part: json.loads(path.read_text()) for part, path in paths.items() if path.exists()}
    best = np.concatenate([run["losses"] for run in runs.values()]).min(axis=0)
    logs = {part: np.log10(np.maximum(run["losses"] - best, 1e-6)) for part, run in runs.items()}
    print(f"{'Without':20} Runs  over 2e-5  1e-3  never met   log10 of the excess  CPU seconds")
    for part, excess in logs.items():
        misses, change = excess > np.log10(2e-5), excess - logs.get("nothing", excess)
        print(
            f"{part:20} {excess.size:4} {misses.sum():10} {(excess > -3).sum():5} "
            f"{misses[:, -NEVER_MET:].sum():10} {change.mean():+13.2f} +- "
            f"{change.std() / change.size**0.5:.2f} {runs[part]['seconds']:12.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 106), metavar=("FROM", "TO"))
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--share", type=float, default=0.1)
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    cases, usual = cases_in(args.folder, range(*args.seeds)), BY_EFFORT["default"]
    for part in args.parts or PARTS:
        if (path := args.folder / f"{part}.json").exists():
            continue
        count = 1 if part == "second start" else usual.starts
        short = replace(usual, starts=count, total_work=args.share * usual.total_work)
        started, first = time.process_time(), args.runs * (part == "other seeds")
        with PARTS[part], patch.dict(BY_EFFORT, default=short):
            found = losses(cases, range(first, first + args.runs)).tolist()
        path.write_text(json.dumps({"losses": found, "seconds": time.process_time() - started}))
    report(args.folder)


if __name__ == "__main__":
    main()
