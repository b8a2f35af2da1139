import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._io import store

pytestmark = pytest.mark.slow

SAMPLE = Path(__file__).parents[1] / "samples" / "merged-1.npz"


@pytest.fixture
def arc(command):
    """A blob of 350 points and an arc of 650, in arc.csv; their labels, also in truth.csv."""
    rng, truth = np.random.default_rng(11), np.repeat([0, 1], [350, 650])
    angles = rng.uniform(-np.pi / 2, np.pi / 2, 650)
    points = [rng.normal(0, 0.2, (350, 2)), rng.normal(np.c_[np.cos(angles), np.sin(angles)], 0.1)]
    np.savetxt("arc.csv", np.vstack(points), delimiter=",", header="x,y", comments="")
    np.savetxt("truth.csv", truth, "%d", header="cluster", comments="")
    return truth


def test_the_arc_is_found_whole_without_the_truth(command, arc, table):
    short = "--chains 2 --draws 30 --burn-in 300 --thin 5 --effort quick"
    ran = command(f"fit arc.csv -o out --merge kl --reference truth.csv --json {short}")
    assert ran.status == 0, ran.err
    rows, merge = table("out/labels.csv"), json.loads(ran.out)["merge"]
    assert list(rows[0]) == ["item", "cluster", "same_cluster", "boundary"]
    assert jc.adjusted_rand(arc, [row["cluster"] for row in rows]) >= 0.9
    assert merge["rule"] == "stability"
    assert merge["scores"]["adjusted_rand"][0] < 0.5 < max(merge["scores"]["adjusted_rand"])
    assert os.path.getsize("out/epsilon.png")

    merged, plain = (jc.read_draws(f"out/{name}.npz") for name in ("merged", "draws"))
    assert (merged.n_labels < plain.n_labels).all()
    assert merged.chain.tolist() == plain.chain.tolist()
    new, old = (store.load(path, "merged", 1) for path in ("out/merged.npz", SAMPLE))
    assert new.metadata.keys() == old.metadata.keys()
    assert jc.read_draws(SAMPLE).n_draws == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--epsilon 0", "--epsilon needs --merge"),
        ("--merge kl --epsilon big", "a number of at least 0"),
        ("--merge kl --strays 1", "below 1"),
        ("--merge kl --epsilon adjusted_rand", "needs --reference"),
        ("--merge kl --reference short.csv", "short.csv"),
    ],
)
def test_bad_flags_are_refused_before_any_sampling(command, arc, flags, message):
    Path("short.csv").write_text("cluster\n0\n1\n1\n")
    ran = command(f"fit arc.csv -o out {flags}")
    assert (ran.status, os.path.exists("out")) == (2, False)
    assert message in ran.err
