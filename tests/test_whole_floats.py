"""R passes 5.0 where its user typed 5, so a whole float must do what the integer does."""

import numpy as np
import pytest

import jaxclust as jc
from jaxclust import mcclust, models, priors

DRAWS = [[0, 0, 1, 1, 2], [0, 0, 1, 2, 2], [0, 1, 1, 1, 2], [0, 0, 1, 1, 1]]

CALLS = {
    "estimate": lambda w: jc.estimate(DRAWS, max_clusters=w(2), seed=w(1)).options,
    "simulate": lambda w: jc.simulate_draws(n_draws=w(2), n_items=w(9), n_clusters=w(3), seed=w(1)),
    "methods": lambda w: (jc.Greedy(n_starts=w(2)), jc.Anneal(n_chains=w(2), n_sweeps=w(3))),
    "collapsed": lambda w: models.Collapsed(split_merge=w(2)),
    "blocked": lambda w: models.Blocked(truncation=w(8), split_merge_every=w(2)),
    "counts": lambda w: (priors.bell_number(w(5)), priors.stirling_second(w(5), w(2))),
    "basis": lambda w: models.spline_basis(range(6), w(4), degree=w(2)),
    "burn_in": lambda w: jc.Draws(DRAWS, burn_in=w(1), thin=w(2)).labels,
    "missing": lambda w: jc.Draws([["a", "-1", "b"], ["a", "a", "b"]], missing=w(-1)).labels,
    "select": lambda w: jc.Draws(DRAWS).select([w(0), w(2)]).block(w(1), [w(1), w(4)]),
    "original_labels": lambda w: jc.Draws(DRAWS).original_labels(w(3)),
    "psm": lambda w: jc.psm(DRAWS).block([w(0), w(1)], w(2)),
    "table": lambda w: jc.Table({"a": np.arange(3)})[w(1)].to_dict(),
    "mcclust": lambda w: mcclust.maxpear(mcclust.comp_psm(DRAWS), max_k=w(2)).cl,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_whole_float_does_what_the_integer_does(call):
    assert repr(call(float)) == repr(call(int))


def test_a_column_is_excluded_by_a_whole_float(tmp_path):
    (path := tmp_path / "z.csv").write_text("7,1,1,2\n7,1,2,2\n")
    assert jc.read_draws(path, exclude=1.0).n_items == 3


@pytest.mark.parametrize("seed", [1.5, -1.0, np.nan, np.inf, True, "1"])
def test_other_values_are_still_refused(seed):
    with pytest.raises(ValueError, match="`seed` must be a whole number"):
        jc.estimate(DRAWS, seed=seed)


def test_a_fractional_position_is_refused():
    with pytest.raises(IndexError):
        jc.Draws(DRAWS).select([0.5])
