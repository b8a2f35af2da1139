"""Whether support, cores and credible balls hold as often as they claim, where the model is right.

    python benchmarks/calibration.py --items 60 --problems 300 --short
    python benchmarks/calibration.py --items 5000 --problems 80 --keep rows.jsonl
    python benchmarks/calibration.py --items 3000 --problems 40 --exact 60

Each problem takes a true clustering and data from the prior, samples the posterior under that same
prior, and estimates. Each claim is then checked against the truth. That is one trial a problem, so
it is also checked against the draws of a further chain, which have the same distribution as the
truth and far less noise. The chains are the sampler's default four, or with --short two brief ones.
With --exact M, the components are known, so M independent draws can be made exactly, and quickly.
With --keep, a run that is stopped goes on from its file.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import jaxclust as jc
from jaxclust.models import Spherical, sample
from jaxclust.priors import DirichletProcess

TOLERANCE = 0.03
PRIOR, SHRINKAGE, SHAPE = DirichletProcess(1), 0.05, 4.0
FAMILY = Spherical(mean=0, shrinkage=SHRINKAGE, shape=SHAPE, rate=SHAPE)

SHORT = {"n_chains": 3, "n_draws": 150, "burn_in": 300, "thin": 2}

TARGETS = "support", "support, items from 0.9", "core", "core of chips", "credible ball"
"""The other rows are for comparison."""


def simulate(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([n, seed])
    truth = PRIOR.sample(n_items=n, n_draws=1, seed=seed)[0]
    deviations = rng.gamma(SHAPE, 1 / SHAPE, (truth.max() + 1, 1)) ** -0.5
    means = rng.normal(size=(len(deviations), 2)) * deviations / SHRINKAGE**0.5
    return truth, means[truth] + rng.normal(size=(n, 2)) * deviations[truth]


def sampled(n: int, seed: int, short: bool) -> tuple[jc.Draws, np.ndarray]:
    """Some chains; and the truth, followed by the draws of a further chain."""
    truth, data = simulate(n, seed)
    posterior = sample(data, FAMILY, PRIOR, seed=seed, **(SHORT if short else {"n_chains": 5}))
    is_last = posterior.chain == posterior.chain[-1]
    return posterior.select(~is_last), np.vstack([truth, posterior.block(is_last)[::5]])


def exact(n: int, seed: int, m: int) -> tuple[jc.Draws, np.ndarray]:
    """The same from five known components. The draws are given as one chain, as a user would."""
    rng = np.random.default_rng([n, seed])
    means, truth = 3 * rng.normal(size=(5, 2)), rng.integers(5, size=n)
    data = means[truth] + rng.normal(size=(n, 2))
    chances = np.exp(-((data[:, None] - means) ** 2).sum(axis=2) / 2).cumsum(axis=1)
    draws = (rng.random((m + 100, n, 1)) * chances[:, -1:] > chances).sum(axis=2)
    return jc.Draws(draws[:m]), np.vstack([truth, draws[m:]])


def is_matched(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each item is in the cluster of `other` that is matched to its own."""
    other = np.unique(other, return_inverse=True)[1]
    table = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(table, (labels, other), 1)
    partner = np.full(len(table), -1)
    rows, columns = linear_sum_assignment(table, maximize=True)
    partner[rows] = columns
    return partner[labels] == other


def holds(core: jc.Core, other: np.ndarray) -> bool:
    own, theirs = core.labels[core.mask], other[core.mask].astype(np.int64)
    return len({len(np.unique(each)) for each in (own, theirs, theirs * len(other) + own)}) == 1


def problem(draws: jc.Draws, others: np.ndarray) -> dict[str, list[float]]:
    """For each claim: its cases; and how many of them it expects to hold, and do hold in the truth
    and in the mean new draw.
    """
    fit, new = jc.estimate(draws, effort="quick"), others[1:]
    items = jc.summarize(fit, draws).items
    fitted, safe = (jc.confident_core(fit, draws, hold_out=each) for each in (False, True))
    plain, ball = (jc.credible_ball(fit, draws, hold_out=each) for each in (False, True))
    chips = jc.chips(draws, n_starts=2).core()
    matched = np.array([is_matched(fit.labels, other) for other in others])
    in_fitted, in_safe, in_chips = (
        [[holds(core, other)] for other in others] for core in (fitted, safe, chips)
    )
    sure = items.support >= 0.9
    claims = {
        "support": (items.support, matched),
        "support, items from 0.9": (items.support[sure], matched[:, sure]),
        "support, items below 0.9": (items.support[~sure], matched[:, ~sure]),
        "core": ([safe.level], in_safe),
        "core of chips": ([chips.level], in_chips),
        "credible ball": ([ball.level], ball.contains(others)[:, None]),
        "core, hold_out=False": ([fitted.level], in_fitted),
        "credible ball, hold_out=False": ([plain.level], plain.contains(others)[:, None]),
    }
    return {
        name: [len(said), float(np.sum(said)), int(np.sum(held[0])), np.sum(held[1:]) / len(new)]
        for name, (said, held) in claims.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--items", type=int, default=60)
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--exact", type=int, metavar="M")
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # some problems have one cluster, of which PEAR warns
    kept = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    rows = [*map(json.loads, kept)]
    for seed in range(len(rows), args.problems):
        make, option = (exact, args.exact) if args.exact else (sampled, args.short)
        rows.append(problem(*make(args.items, seed, option)))
        if args.keep:
            with args.keep.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    print(f"{len(rows)} problems of {args.items:,} items")
    print(f"{'':30}{'claimed':>8}{'truth':>8}{'error':>8}{'new draws':>11}")
    missed = []
    for name in rows[0]:
        cases, said, true, new = np.array([row[name] for row in rows]).T / len(rows)
        error = (true - said).std(ddof=1) * len(rows) ** 0.5 / cases.sum()
        said, true, new = (each.sum() / cases.sum() for each in (said, true, new))
        print(f"{name:30}{said:8.3f}{true:8.3f}{error:8.3f}{new:11.3f}")
        missed += [name] * bool(name in TARGETS and abs(true - said) > TOLERANCE)
    sys.exit(f"Off by over {TOLERANCE}: {', '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
