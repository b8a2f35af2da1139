import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxclust as jc
from tests import dense


@pytest.mark.parametrize(("loss", "level"), [("vi", 0.95), ("binder", 0.5), ("pear", 1)])
def test_against_the_definition(case, loss, level):
    away = np.array([dense.between(case.labels[d >= 0], d[d >= 0], loss) for d in case.raw])
    counts = np.array([len(set(d) - {-1}) for d in case.raw])
    radius = min(r for r in away if case.weights[away <= r + 1e-11].sum() >= level - 1e-11)
    inside = away <= radius + 1e-11
    ball = jc.credible_ball(case.labels, case.draws, loss, level=level)
    assert_allclose(ball.distances, away, atol=1e-11)
    assert_allclose([ball.radius, ball.share], [radius, case.weights[inside].sum()], atol=1e-11)
    for bound, among in (
        (ball.horizontal, inside),
        (ball.upper, inside & (counts == counts[inside].min())),
        (ball.lower, inside & (counts == counts[inside].max())),
    ):
        tied = np.flatnonzero(among & (away >= away[among].max() - 1e-11))
        assert_array_equal(bound.positions, tied)
        assert_array_equal(dense.together(bound.labels), dense.together(case.raw[tied[0]]))
        assert_array_equal(bound.labels < 0, case.raw[tied[0]] < 0)
        assert (bound.n_clusters, bound.distance) == pytest.approx((counts[tied[0]], away[tied[0]]))


@pytest.mark.parametrize("m", [20, 100, 1000])
def test_exactly_the_level_is_enough(m):
    draws = [[0, 0, 1, 1]] * (m - m // 20) + [[0, 1, 0, 1]] * (m // 20)
    assert jc.credible_ball([0, 0, 1, 1], draws).radius == 0
    assert jc.credible_ball([0, 0, 1, 1], draws, level=0.9501).radius == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "`level` must be above 0 and at most 1"),
        ({"level": float("nan")}, "`level`"),
        ({"loss": "vi_lb"}, "a distance to each draw"),
        ({"loss": "pear_psm"}, "a distance to each draw"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jc.credible_ball([0, 1], [[0, 1]], **options)
