"""Random effects on simulated groups, and on the Bundesliga's penalties beside Fritsch (2010).

python benchmarks/random_effects.py [--penalties bundesliga_penalties.csv]
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxclust as jc
from jaxclust import models

PRINTED_FALLS = {"plain": 0.0, "normal": 7.2, "mixture": 7.9}
PRINTED_RATIOS = [0.752, 0.943, 0.805, 0.930]


def simulated() -> None:
    """Sixty groups of 100 observations, with effects about -2, 0 and 2."""
    rng = np.random.default_rng(0)
    kinds = np.arange(60) % 3
    effects, groups = rng.normal(2 * kinds - 2, 0.15), np.repeat(np.arange(60), 100)
    x, beta = rng.normal(size=(len(groups), 2)), np.array([0.5, -1.0])
    outcome = rng.random(len(groups)) < expit(effects[groups] + (x - np.median(x, axis=0)) @ beta)
    for model in PRINTED_FALLS:
        fit = models.random_effects(outcome, groups, x, model=model, n_draws=250, burn_in=400)
        error = np.sqrt(np.mean((fit.effects.mean(axis=0) - effects) ** 2))
        print(
            f"{model:8} DIC {fit.dic:.1f}, error of the effects {error:.3f}, "
            f"beta {fit.coefficients.mean(axis=0).round(2)} for {beta}"
        )
    print(f"ARI of the groups' clustering {jc.adjusted_rand(jc.estimate(fit.draws), kinds):.3f}")


def penalties(path: str, seed: int) -> None:
    table = pd.read_csv(path)
    start = table.season.str[:2].astype(int)
    table["year"] = start + np.where(start > 60, 1900, 2000)
    table = table[table.year <= 2008]
    table["taken"] = table.groupby("penaltytaker").result.transform("size")
    table = table[table.result.isin(["Tor", "gehalten"])]
    covariates = {
        "taker": np.log2(table.taken),
        "home": table.homegame == 2,
        "year": table.year,
        "matchday": table.matchday,
    }
    saved = table.result == "gehalten"
    print(f"{len(table)} penalties, {saved.sum()} saved, {table.goalkeeper.nunique()} goalkeepers")
    for model, printed in PRINTED_FALLS.items():
        began = time.perf_counter()
        fit = models.random_effects(
            saved, table.goalkeeper, covariates, model=model, n_draws=2500, thin=2, seed=seed
        )
        if model == "plain":
            plain = fit.dic
        print(
            f"{model:8} mean deviance {fit.mean_deviance:.1f}, pD {fit.effective_parameters:.1f}, "
            f"DIC {fit.dic:.1f}, fall {plain - fit.dic:.1f} (printed {printed}), "
            f"R-hat {fit.r_hat:.3f}, {time.perf_counter() - began:.0f} s"
        )
    print(fit.odds_ratios({name: np.ptp(table[name]) for name in ("year", "matchday")}))
    print("printed:", *PRINTED_RATIOS)
    print(fit.groups().sort("rank")[[0, 1, 2, -1]])
    print("Clusters of goalkeepers:", jc.estimate(fit.draws, "vi").sizes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--penalties", help="the table of penalties, in place of the simulation")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.penalties:
        penalties(args.penalties, args.seed)
    else:
        simulated()
