"""The main job from end to end. CI also runs this at the lowest versions that we allow."""

import numpy as np
import pytest

import jaxclust as jc


def test_from_draws_to_labels(command, chain, table):
    np.savetxt("chain.csv", chain[0], "%d", ",")
    assert command("estimate chain.csv -o labels.csv").status == 0
    labels = [row["cluster"] for row in table("labels.csv")]
    assert jc.pear(labels, chain[0]) >= jc.pear(chain[1], chain[0]) - 1e-12


@pytest.mark.slow
def test_from_measurements_to_labels(command, table):
    """The groups differ only in their fractions, which NumPy before 2.3 would have cut off."""
    truth = np.arange(60) % 2
    noise = np.random.default_rng(0).normal(0, 0.02, (60, 2))
    np.savetxt("data.csv", 5.25 + truth[:, None] / 2 + noise, "%.4f", ",")
    assert command("fit data.csv -o out --burn-in 100 --draws 20 --chains 1").status == 0
    labels = [row["cluster"] for row in table("out/labels.csv")]
    assert jc.adjusted_rand(labels, truth) == pytest.approx(1)
