import numpy as np
import pytest

import jaxclust as jc
from jaxclust._losses import as_loss
from jaxclust._search import common
from jaxclust._search.anneal.chains import Chains
from tests import dense

LABELS = dense.noisy_draws(0, 20, 24, 4, noise=0.5)
WEIGHTS = np.random.default_rng(1).random(20)
HOLES = np.where(np.random.default_rng(2).random(LABELS.shape) < 0.2, -1, LABELS)
SOURCES = {
    "draws": jc.Draws(LABELS, weights=WEIGHTS),
    "absent": jc.Draws(HOLES, weights=WEIGHTS, missing=-1),
    "matrix": jc.Similarity.from_matrix(dense.psm(LABELS, WEIGHTS)),
}


@pytest.mark.parametrize(
    ("source", "loss"),
    [
        ("draws", "pear_psm"),
        ("draws", "nid"),
        ("draws", "vi_lb"),
        ("absent", "pear"),
        ("matrix", "pear_psm"),
    ],
)
def test_chains_keep_their_exact_loss_and_accept_within_the_allowance(source, loss):
    rng, shape = np.random.default_rng(0), (200, 3)
    chains = Chains(SOURCES[source], as_loss(loss), LABELS[:3], 6, None)
    before, allowances = chains.losses, np.tile([-np.inf, 0, np.inf], (200, 1))
    proposals = rng.integers(24, size=200), rng.integers(24, size=shape), rng.integers(-1, 6, shape)
    rises = chains.advance(*proposals, allowances)
    labels = HOLES if source == "absent" else LABELS
    expected = [dense.expected_loss(c, labels, loss, WEIGHTS, -1) for c in chains.labels]
    np.testing.assert_allclose(chains.losses, expected, atol=1e-12)
    np.testing.assert_allclose(
        before + np.where(rises < allowances, rises, 0).sum(axis=0), expected
    )
    assert (chains.labels[0] == LABELS[0]).all()
    assert chains.losses[1] < before[1]


def test_annealing_alone_reaches_the_proven_optimum(monkeypatch):
    best = jc.estimate(SOURCES["draws"], "binder", method="exact")
    monkeypatch.setattr(common, "polish", lambda *_: None)
    fit = jc.estimate(SOURCES["draws"], "binder", method="anneal", max_clusters=None)
    assert fit.expected_loss == pytest.approx(best.expected_loss, abs=1e-13)


def test_tables_that_do_not_fit_are_refused():
    with pytest.raises(MemoryError, match="Annealing 3 chain"):
        Chains(SOURCES["draws"], as_loss("pear"), LABELS[:3], 6, 1000)
