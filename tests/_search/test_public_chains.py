"""The search against salso's recorded answers."""

import csv

import numpy as np
import pytest

import jaxclust as jc

pytestmark = pytest.mark.slow

CHAINS = [
    "bench/cube_2k",
    "public/draws/bayesmix_uni",
    "public/draws/bayesspace_potts_g2",
    "public/draws/cls.draw1.5",
    "public/draws/dpgp_human_clusterings",
    "public/draws/galaxy.draw",
    "public/draws/iris.clusterings",
    "public/draws/premium_z",
]


@pytest.mark.parametrize("loss", ["pear", "vi", "binder"])
@pytest.mark.parametrize("chain", CHAINS)
def test_as_good_as_salso(shared, chain, loss):
    with open(shared / "reference" / "salso.csv") as file:
        rows = [row for row in csv.DictReader(file) if chain.endswith("/" + row["file"])]
    best = min(float(row["expected_loss"]) for row in rows if row["loss"] == loss)
    fit = jc.estimate(np.load(shared / "data" / f"{chain}.npz")["draws"], loss)
    assert fit.converged
    assert fit.expected_loss <= best + 1e-6


def test_diffuse_draws_give_one_answer_whatever_the_seed(shared):
    draws = jc.Draws(np.load(shared / "data/public/draws/cls.draw1.5.npz")["draws"])
    losses = [jc.estimate(draws, "vi", seed=seed).expected_loss for seed in range(20)]
    assert np.ptp(losses) < 1e-6
