"""Time the samplers, and `jaxclust fit` beside scikit-learn's `BayesianGaussianMixture`.

Usage: python benchmarks/sampling.py paper
       python benchmarks/sampling.py linear
       python benchmarks/sampling.py fit TABLE.csv [--components N ...]

A table has a column `class`, which is left out and gives the ARI. Each exits with 1 if it misses
its target: 30 s for the paper's run, a cost for each item that at most doubles from 10,000 to
1,000,000 items, and 3 minutes and 2 GB for `fit`.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import studies
from sklearn.mixture import BayesianGaussianMixture

import jaxclust as jc
from jaxclust.models import Blocked, Full, Posterior, sample


def paper(_: argparse.Namespace) -> bool:
    """400 items and 51,000 sweeps, compiling included."""
    posterior = studies.chain("standard", studies.cube("equal", 2.0, 0)[0], 50_000, seed=0)
    seconds = posterior.run["seconds"]
    print(f"400 items, 51,000 sweeps: {seconds:.1f} s")
    check = jc.compare_chains(jc.estimate(posterior), posterior).diagnostics
    for trace, ess in zip(check.trace, check.ess, strict=True):
        print(f"{trace}: {ess:.0f} effective draws of 500, {ess / seconds:.1f} a second")
    # Draws 100 sweeps apart hide how fast the chain mixes, so a shorter run keeps them all.
    data, model = posterior.data, (posterior.family, posterior.prior)
    dense = sample(
        data, *model, n_chains=1, n_draws=10_000, thin=1, burn_in=0, init=posterior.labels[-1]
    )
    check = jc.compare_chains(jc.estimate(posterior), dense).diagnostics
    for trace, ess in zip(check.trace, check.ess, strict=True):
        print(
            f"{trace}, every sweep kept: {ess / dense.run['seconds']:.0f} effective draws a second"
        )
    return seconds <= 30


def linear(_: argparse.Namespace) -> bool:
    """The CPU time of a sweep, with 32 full components in 3 columns, once it is compiled."""
    costs = []
    for n in (10_000, 100_000, 1_000_000):
        rng = np.random.default_rng(0)
        truth = rng.integers(8, size=n)
        data = 4.0 * (truth[:, None] >> np.arange(3) & 1) + rng.normal(size=(n, 3))
        sweeps, marks = max(20, 2_000_000 // n), []
        options: dict[str, Any] = {"n_chains": 1, "n_draws": 1, "burn_in": 0, "init": truth}
        for thin in (1, 1, 1 + sweeps):  # the first compiles, and the second times the setting up
            sample(data, Full(), sampler=Blocked(truncation=32), thin=thin, **options)
            marks.append(time.process_time())
        seconds = float(np.diff(marks, 2)[0]) / sweeps
        costs.append(seconds / n)
        print(f"{n:,} items: {1e3 * seconds:.1f} ms a sweep, {1e9 * costs[-1]:.0f} ns an item")
    return costs[-1] <= 2 * costs[0]


def fit(args: argparse.Namespace) -> bool:
    """The whole command at its defaults, with an empty compile cache."""
    data, truth = studies.read(args.table.parent, args.table.name)

    def quality(labels: np.ndarray) -> str:
        ari = jc.adjusted_rand(truth[truth >= 0], labels[truth >= 0])
        return f"{len(set(labels.tolist()))} clusters, ARI {ari:.3f}"

    with tempfile.TemporaryDirectory() as folder:
        words = ["fit", args.table, "-o", folder, "--exclude", "class", "--json"]
        began = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-m", "jaxclust", *words], env=os.environ | {"XDG_CACHE_HOME": folder}
        )
        seconds, result = time.perf_counter() - began, json.loads(output)
        peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        counts = Posterior.load(Path(folder, "draws.npz")).n_labels
    print(
        f"jaxclust fit: {seconds:.0f} s ({result['run']['seconds']:.0f} sampling), "
        f"{peak / 1e9:.2f} GB, {quality(np.array(result['labels']))}; "
        f"{counts.min()} to {counts.max()} clusters in a draw",
        flush=True,
    )
    covariance = "diag" if np.isnan(data).any() or data.shape[1] > 12 else "full"
    for count in args.components:
        began = time.perf_counter()
        peer = BayesianGaussianMixture(
            n_components=count, covariance_type=covariance, random_state=0
        )
        labels = peer.fit_predict(np.where(np.isnan(data), np.nanmean(data, axis=0), data))
        print(
            f"BayesianGaussianMixture({count}, {covariance}): {time.perf_counter() - began:.0f} s, "
            f"{quality(labels)}, {'' if peer.converged_ else 'not '}converged"
        )
    return seconds <= 180 and peak <= 2e9


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = parser.add_subparsers(required=True)
    for task in (paper, linear, fit):
        tasks.add_parser(task.__name__, help=task.__doc__).set_defaults(task=task)
    tasks.choices["fit"].add_argument("table", type=Path)
    tasks.choices["fit"].add_argument("--components", type=int, nargs="*", default=[10, 50])
    args = parser.parse_args()
    return int(not args.task(args))


if __name__ == "__main__":
    sys.exit(main())
