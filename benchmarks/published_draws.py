"""Set the draws that Fritsch published beside ours for the same data, under each of his priors.

Usage: python benchmarks/published_draws.py SETS DRAWS

SETS holds Ysim1.5.csv and Ysim2.csv, each with a column `class`. DRAWS holds cls.draw1.5.RData
and cls.draw2.RData. All four come from the R package mcclust.
"""

import argparse
from pathlib import Path

import numpy as np
import studies
from reproduce import heading
from scipy.special import gammaln, softmax

import jaxclust as jc

MODELS = ("standard", "gamma b, v", "vague alpha", "fixed alpha")
SWEEPS = 10_000


def log_predictives(data: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, K) each cluster's size without item i, and i's log density there, up to a constant.

    This is the t density of the paper's section 9.1 at a = b = v = 1, and uses none of our models.
    """
    each = np.column_stack([np.ones(len(data)), data, (data**2).sum(axis=1)])
    others = member.T @ each - member[..., None] * each[:, None]
    sizes, sums, half = others[..., 0], others[..., 1:-1], data.shape[1] / 2
    v, a = 1 + sizes, 1 + half * sizes
    b = 1 + (others[..., -1] - (sums**2).sum(axis=-1) / v) / 2
    spread = 2 * b * (1 + 1 / v)
    distance = ((data[:, None] - sums / v[..., None]) ** 2).sum(axis=-1) / spread
    peak = gammaln(a + half) - gammaln(a) - half * np.log(spread)
    return sizes, peak - (a + half) * np.log1p(distance)


def sharpness(data: np.ndarray, draws: np.ndarray) -> tuple[float, float]:
    """The power p at which items join clusters with odds size x density^p, and its standard error.

    Draws of the standard model's posterior have p = 1, whatever the prior on alpha. The estimate
    is one Newton step from there on the pseudo-likelihood of the items that are not alone.
    """
    scores, curvatures = [], []
    for labels in draws:
        member = np.equal.outer(labels, np.unique(labels)).astype(float)
        sizes, logs = log_predictives(data, member)
        with np.errstate(divide="ignore"):
            chances = softmax(np.log(sizes) + logs, axis=1)
        logs -= (chances * logs).sum(axis=1, keepdims=True)
        joined = (member * sizes).any(axis=1)
        scores.append((member * logs)[joined].sum())
        curvatures.append((chances * logs**2)[joined].sum())
    steps = np.array(scores) / np.mean(curvatures)
    return 1 + steps.mean(), steps.std(ddof=1) / len(steps) ** 0.5


def describe(name: str, data: np.ndarray, draws: jc.Draws) -> None:
    binder, pear = (studies.best(draws, loss) for loss in ("binder", "pear_psm"))
    cells = [
        name,
        f"{draws.n_labels.mean():.1f}",
        f"{draws.n_labels.std():.1f}",
        f"{binder.expected_loss * len(data) ** 2 / 2:.0f}",
        str(len(binder.sizes)),
        str(len(pear.sizes)),
        "{:.3f} ± {:.3f}".format(*sharpness(data, draws.labels)),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", type=Path, metavar="SETS")
    parser.add_argument("draws", type=Path, metavar="DRAWS")
    args = parser.parse_args()
    columns = ("Mean K", "Its sd", "Binder loss", "MinBinder's K", "MPEAR's K", "Sharpness")
    heading("The published draws, and ours", "Delta, draws", columns)
    for delta in ("1.5", "2"):
        data = studies.read(args.sets, f"Ysim{delta}.csv")[0]
        published = jc.read_draws(args.draws / f"cls.draw{delta}.RData", quiet=True)
        describe(f"{delta}, published", data, published)
        for model in MODELS:
            describe(f"{delta}, {model}", data, studies.chain(model, data, SWEEPS, seed=0))


if __name__ == "__main__":
    main()
