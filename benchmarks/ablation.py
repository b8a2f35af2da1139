"""Take each part out of the search in turn, and see what that costs on hard problems.

    python benchmarks/ablation.py [--seeds 100 118] [--cases 40] [PART...]

Most problems are solved whatever is left out. So every second one has eight times the items, only
the cases in which quick effort falls furthest behind are kept, and each run is judged by the best
loss that any has found. The work that a kick leaves goes to the others. The line "other seeds"
shows how much of a difference is chance.
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from problems import KINDS, problem
from quality import LOSSES

import jaxclust as jc
from jaxclust._search.local import descent, kicks, search, small_kicks, starts
from jaxclust._search.local.tuning import BY_EFFORT

Case = tuple[jc.Draws, str]


def tuned(**settings: Any) -> Any:
    return patch.dict(BY_EFFORT, default=replace(BY_EFFORT["default"], **settings))


def less(table: dict[str, Any], name: str) -> Any:
    return patch.dict(table, {key: table[key] for key in table if key != name}, clear=True)


PARTS = {
    "nothing": tuned(),
    "other seeds": tuned(),
    "second start": tuned(starts=1),
    "other draws": tuned(descents=1),
    "overlap starts": patch.object(
        search, "overlap_start", lambda run, rng, _: starts.first_start(run, rng)
    ),
    "replacement": tuned(replacement=10**6),
    "promise": tuned(piece_promise=-1, merge_promise=-1),
    "room by merge": tuned(room_by_merge=0),
    "merges after kicks": patch.object(search, "FEW_CHANGES", np.inf),
    "leaps": patch.object(descent, "LARGE_CLUSTER", np.inf),
    "founders": patch.object(descent, "FOUNDERS", 0),
    "all small kicks": tuned(small=(0, 0)),
    **{name: less(kicks.KICKS, name) for name, kick in kicks.KICKS.items() if kick.weight},
    **{name: less(small_kicks.KINDS, name) for name in small_kicks.KINDS},
}


def losses(cases: list[Case], seeds: Iterable[int], effort: str = "default") -> np.ndarray:
    """(seeds, cases) the losses found."""
    fits = ([jc.estimate(*case, effort=effort, seed=seed) for case in cases] for seed in seeds)
    return np.array([[fit.expected_loss for fit in row] for row in fits])


def hardest(seeds: range, count: int) -> list[Case]:
    """Cases in which quick effort is most often behind, as many of each kind of problem."""
    found = []
    for kind in KINDS:
        cases = list(product([jc.Draws(problem(kind, s, 1 + 7 * (s % 2))) for s in seeds], LOSSES))
        quick = losses(cases, range(10, 14), "quick")
        behind = np.log(quick - quick.min(axis=0) + 1e-6).mean(axis=0)
        found += [cases[i] for i in np.argsort(-behind)[: count // len(KINDS)]]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 118), metavar=("FROM", "TO"))
    parser.add_argument("--cases", type=int, default=40)
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    cases, found, seconds = hardest(range(*args.seeds), args.cases), {}, {}
    for part in args.parts or PARTS:
        started = time.process_time()
        with PARTS[part]:
            found[part] = losses(cases, (2, 3) if part == "other seeds" else (0, 1))
        seconds[part] = time.process_time() - started
    best = np.concatenate(list(found.values())).min(axis=0)
    print(f"{'Without':20} Runs of {2 * len(cases)} over 1e-6, 2e-5, 1e-3 worse;  CPU seconds")
    for part, values in found.items():
        counts = "".join(f"{(values - best > by).sum():6}" for by in (1e-6, 2e-5, 1e-3))
        print(f"{part:20} {counts:>33} {seconds[part]:12.0f}")


if __name__ == "__main__":
    main()
