"""Rerun the studies of Fritsch and Ickstadt (2009) and Fritsch (2010), beside the printed figures.

Usage: python benchmarks/reproduce.py SETS [--studies ...] [--replicates N] [--sweeps N]

SETS is a folder with yeast_galactose.csv, golub_leukemia.csv and iris.csv, each with a column
`class`. A cell reads: our mean ± its standard error (the printed figure). The error is over
generated data sets in the simulation, and over the sampler's seeds for real data. Finished
chains are kept, so a stopped run goes on where it was.
"""

import argparse
import functools
import json
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import printed
import studies
from printed import ESTIMATORS

import jaxclust as jc
from jaxclust._io.write import atomic_write

Run = dict[str, Any]
"""One chain's results: the `truth`, each estimator's labels, and perhaps `binder` sums."""


class Runner:
    """Runs each chain once, and keeps its results in a file under `args.results`."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        args.results.mkdir(parents=True, exist_ok=True)

    def run(self, name: str, labelled: studies.Labelled, model: str, seed: int, main: bool) -> Run:
        sweeps = self.args.sweeps if main else self.args.other_sweeps or self.args.sweeps
        stem = re.sub(r"[, ]+", "-", f"{name} {model} {sweeps} {seed}")
        path = self.args.results / f"{stem}.json"
        if not path.exists():
            data, truth = labelled
            posterior = studies.chain(model, data, sweeps, seed)
            found = {**studies.clusterings(posterior), "EM and BIC": studies.em_with_bic(data)}
            run: Run = {name: labels.tolist() for name, labels in {"truth": truth, **found}.items()}
            if model == "standard" and name in {f"equal {delta}" for _, delta in printed.BINDER}:
                half = posterior.labels[:, np.arange(len(data)) % 50 < 25]
                run["binder"] = {
                    "all": studies.binder_sums(posterior.labels),
                    "half": studies.binder_sums(half),
                }
            with atomic_write(path) as file:
                json.dump(run, file)
        return json.loads(path.read_text())

    def simulated(self, sizes: str, delta: float, model: str = "standard") -> list[Run]:
        main = sizes == "equal" and delta >= 1.5 and model == "standard"
        return [
            self.run(f"{sizes} {delta}", studies.cube(sizes, delta, r), model, r, main)
            for r in range(self.args.replicates)
        ]

    def seeded(
        self, name: str, labelled: studies.Labelled, model: str, main: bool = True
    ) -> list[Run]:
        return [self.run(name, labelled, model, seed, main) for seed in range(self.args.seeds)]


def each(measure: Callable[[Any, Any], float], runs: Iterable[Run]) -> np.ndarray:
    """(runs, estimators) values of `measure(labels, truth)`."""
    return np.array([[measure(run[name], run["truth"]) for name in ESTIMATORS] for run in runs])


aris = functools.partial(each, jc.adjusted_rand)
cluster_counts = functools.partial(each, lambda labels, _: len(set(labels)))


def heading(title: str, corner: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n\n| {' | '.join([corner, *columns])} |\n{'| --- ' * (len(columns) + 1)}|")


def row(name: str, values: Any, theirs: Sequence[float | None], digits: int) -> None:
    """Print the means of (runs, columns) `values`."""
    cells = []
    for j, column in enumerate(np.array(values, float).T):
        cell = f"{column.mean():.{digits}f}"
        if np.ptp(column) > 1e-12:
            cell += f" ± {column.std(ddof=1) / len(column) ** 0.5:.{digits}f}"
        if j < len(theirs) and theirs[j] is not None:
            cell += f" ({theirs[j]:.{digits}f})"
        cells.append(cell)
    print(f"| {' | '.join([name, *cells])} |", flush=True)


def simulation(runner: Runner) -> None:
    heading("Table 7: ARI with the truth", "Prior, delta", ESTIMATORS)
    for (model, delta), theirs in printed.SIMULATION_ARI.items():
        row(f"{model}, {delta}", aris(runner.simulated("equal", delta, model)), theirs, 3)
    heading("Table 3: clusters", "Sizes, delta", ESTIMATORS)
    for (sizes, delta), theirs in printed.CLUSTERS.items():
        row(f"{sizes}, {delta}", cluster_counts(runner.simulated(sizes, delta)), theirs, 1)
    methods = studies.BINDER_OPTIMISERS
    heading("Table 2: least Binder loss, summed over pairs", "Items, delta", methods)
    for (items, delta), theirs in printed.BINDER.items():
        runs = runner.simulated("equal", delta)
        sums = [[run["binder"][items][method] for method in methods] for run in runs]
        row(f"{items}, {delta}", sums, theirs, 0)
    names = ("MPEAR", "MinBinder", "estimate")
    columns = [f"{name}, {kind}" for name in names for kind in ("singletons", "large")]
    heading("Table 4: singletons, and clusters of over 10 items", "Delta", columns)
    for delta, theirs in printed.SIZES.items():
        found = [[np.bincount(run[n]) for n in names] for run in runner.simulated("equal", delta)]
        counts = [np.ravel([[sum(s == 1), sum(s > 10)] for s in run]) for run in found]
        row(str(delta), counts, theirs, 1)


def galactose(runner: Runner) -> None:
    for preparation in studies.PREPARATIONS:
        heading(f"Galactose, {preparation}: ARI with the classes", "Model, data", ESTIMATORS)
        for (model, which), theirs in printed.GALACTOSE_ARI.items():
            if which == "replicates" and preparation != "genes centred":
                continue
            values, main = [], which == "mean" and preparation == "genes centred"
            for r in [None] if which == "mean" else range(4):
                name = f"galactose {preparation} {which if r is None else r}"
                labelled = studies.galactose(runner.args.sets, r, preparation)
                values.append(aris(runner.seeded(name, labelled, model, main)))
            row(f"{model}, {which}", np.mean(values, axis=0), theirs, 3)


def leukemia(runner: Runner) -> None:
    runs = runner.seeded("leukemia", studies.leukemia(runner.args.sets), "full")
    heading("Leukemia", "", ESTIMATORS)
    row("ARI", aris(runs), [1.0], 3)
    row("clusters", cluster_counts(runs), printed.LEUKEMIA_CLUSTERS, 1)
    row("singletons", each(lambda labels, _: sum(np.bincount(labels) == 1), runs), [0, 3, 1], 1)


def iris(runner: Runner) -> None:
    subgroup = np.isin(np.arange(150), 99 + np.array(printed.VIRGINICA_SUBGROUP))

    def overlap(labels: Any, _: Any) -> float:
        """Jaccard's index of the subgroup and the cluster most like it."""
        clusters = np.equal.outer(np.unique(labels), labels)
        return ((clusters & subgroup).sum(axis=1) / (clusters | subgroup).sum(axis=1)).max()

    heading("Iris", "Model", ESTIMATORS)
    for model, theirs in printed.IRIS_CLUSTERS.items():
        runs = runner.seeded("iris", studies.iris(runner.args.sets), model)
        row(f"{model}: ARI", aris(runs), [], 3)
        row(f"{model}: clusters", cluster_counts(runs), theirs, 1)
        found = [1 if k == 4 else None for k in theirs]
        row(f"{model}: overlap with the subgroup", each(overlap, runs), found, 2)


STUDIES = {study.__name__: study for study in (simulation, galactose, leukemia, iris)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", type=Path, metavar="SETS")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--replicates", type=int, default=10, help="data sets in a simulated cell")
    parser.add_argument("--seeds", type=int, default=3, help="chains for each real data set")
    parser.add_argument("--sweeps", type=int, default=50_000, help="after 1,000 of burn-in")
    parser.add_argument(
        "--other-sweeps",
        type=int,
        help="the same, for all but the main cells: equal sizes under the standard prior at delta "
        "1.5 and 2, the mean of galactose with genes centred, leukemia and iris",
    )
    parser.add_argument(
        "--results",
        type=Path,
        default=Path(__file__).parent / "results" / "reproduce",
        help="where finished chains are kept; empty it to start afresh",
    )
    args = parser.parse_args()
    for sweeps in (args.sweeps, args.other_sweeps):
        if sweeps is not None and (sweeps <= 0 or sweeps % studies.N_DRAWS):
            parser.error(f"sweeps must be a multiple of the {studies.N_DRAWS} draws, got {sweeps}")
    if min(args.replicates, args.seeds) < 1:
        parser.error("--replicates and --seeds must be at least 1")
    warnings.filterwarnings("ignore", ".* of the draws are one cluster")  # as the study intends
    runner = Runner(args)
    for name in args.studies:
        STUDIES[name](runner)


if __name__ == "__main__":
    main()
