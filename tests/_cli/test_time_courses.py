import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust import models

SAMPLES = Path(__file__).parents[1] / "samples"
TIMES, TRUTH = np.array([0, 10, 20, 50, 90]), np.repeat([0, 1], [12, 8])
DATA = np.random.default_rng(0).normal(np.outer(1 - 2 * TRUTH, 1 + np.sin(TIMES / 30)), 0.2)
FIT = "fit genes.csv -o out --model time-course"


@pytest.fixture(autouse=True)
def _genes(command):
    rows = [",".join([f"g{i}", *map(str, row)]) for i, row in enumerate(DATA)]
    Path("genes.csv").write_text("\n".join(["gene,t0,t10,t20,t50,t90", *rows]))


def test_agglomeration_writes_labels_path_and_profiles(command, table):
    ran = command(f"{FIT} --json")
    want = models.agglomerate(DATA, models.ProportionalRegression(models.spline_basis(TIMES)))
    printed = json.loads(ran.out)
    assert (printed["times"], printed["labels"]) == (TIMES.tolist(), TRUTH.tolist())
    assert table("out/labels.csv")[-1] == {"item": "g19", "cluster": "1"}
    path, profiles = table("out/path.csv"), table("out/profiles.csv")
    np.testing.assert_allclose([float(row["log_posterior"]) for row in path], want.path[::-1])
    np.testing.assert_allclose(
        [float(row["mean"]) for row in profiles], want.profiles.means.ravel()
    )
    assert list(path[0]) == list(table(SAMPLES / "path-1.csv")[0])
    assert list(profiles[0]) == list(table(SAMPLES / "profiles-1.csv")[0])
    assert printed.keys() == json.loads((SAMPLES / "agglomeration-1.json").read_text()).keys()


@pytest.mark.slow
def test_the_flags_reach_the_model(command, monkeypatch):
    monkeypatch.setattr("jaxclust._fit.result.write_figure", lambda *_: None)
    np.savetxt("basis.csv", own := np.vander(TIMES / 90, 3), delimiter=",")
    for flags, basis in (
        ("--times 0,1,2,3,4 --period 6", models.fourier_basis(range(5), period=6)),
        ("--basis wavelet --basis-size 2", models.wavelet_basis(TIMES, 2)),
        ("--basis basis.csv", own),
    ):
        ran = command(
            f"{FIT} {flags} --hyperparameters fixed --shrinkage 0.5 --discount 0.1 --json"
        )
        family, prior = models.Regression(basis, shrinkage=0.5), jc.priors.PitmanYor(discount=0.1)
        want = models.agglomerate(DATA, family, prior).log_posterior
        assert json.loads(ran.out)["log_posterior"] == pytest.approx(want)


def test_sampling_gives_draws_and_profiles(command, table):
    ran = command(f"{FIT} --inference sample --chains 1 --draws 10 --burn-in 50 --effort quick")
    assert ran.status == 0, ran.err
    assert [int(row["cluster"]) for row in table("out/labels.csv")] == TRUTH.tolist()
    assert type(models.Posterior.load("out/draws.npz").family) is models.ProportionalRegression
    assert len(table("out/profiles.csv")) == 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--times 1,x", "--times"),
        ("--basis spline --period 3", "--basis fourier"),
        ("--chains 2", "--chains"),
        ("--effort quick", "--inference sample"),
        ("--confidence", "--inference sample"),
    ],
)
def test_bad_flags_are_refused_before_any_work(command, flags, message):
    ran = command(f"{FIT} {flags}")
    assert (ran.status, os.path.exists("out")) == (2, False)
    assert message in ran.err
