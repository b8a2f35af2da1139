import numpy as np
import pandas as pd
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
    ball = jc.credible_ball(case.labels, case.draws, loss, level=level, hold_out=False)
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
    assert jc.credible_ball([0, 0, 1, 1], draws, hold_out=False).radius == 0
    assert jc.credible_ball([0, 0, 1, 1], draws, level=0.9501, hold_out=False).radius == 2


def fence_sitters(rng, m, n=600):
    """Independent draws in which half of the items lean only a little to their cluster."""
    labels = np.arange(n) % 3
    stays = np.where(np.arange(n) < n // 2, 0.98, 0.52)
    return labels, np.where(rng.random((m, n)) < stays, labels, (labels + 1) % 3)


@pytest.mark.slow
def test_the_ball_holds_its_level_of_new_draws_whether_or_not_its_centre_is_fitted():
    rng, held = np.random.default_rng(0), []
    for _ in range(6):
        (truth, raw), new = fence_sitters(rng, 60), fence_sitters(rng, 300)[1]
        draws = jc.Draws(raw, independent=True)
        fit = jc.estimate(draws, effort="quick")
        balls = [jc.credible_ball(centre, draws) for centre in (fit.labels, truth)]
        balls.append(jc.credible_ball(fit, draws, hold_out=False))
        held.append([ball.contains(new).mean() for ball in balls])
    *calibrated, plain = np.mean(held, axis=0)
    assert calibrated == pytest.approx([0.95] * 2, abs=0.03)
    assert plain < 0.9


def test_a_p_value_agrees_with_the_ball_and_items_go_by_name():
    truth, raw = fence_sitters(np.random.default_rng(0), 90, 60)
    names = [f"item {k}" for k in range(60)]
    draws = jc.Draws(raw[:39], independent=True, item_names=names)
    ball = jc.credible_ball(truth, draws, level=0.8)
    inside = ball.contains(raw[39:])
    assert_array_equal(inside, ball.p_value(raw[39:]) > 0.2 + 1e-9)
    assert 0 < inside.sum() < len(inside)
    assert (ball.p_value(truth), ball.p_value(np.arange(60))) == pytest.approx((1, 1 / 40))
    shuffled = pd.Series(truth, names).sample(frac=1, random_state=0)
    assert (ball.contains(shuffled), ball.contains(shuffled.to_numpy())) == (True, False)


def test_too_few_draws_rule_nothing_out():
    few, enough = (jc.credible_ball([0, 0, 1, 1], m * [[0, 0, 1, 1]]) for m in (18, 19))
    assert (few.radius, few.contains([0, 1, 0, 1]), len(few.warnings)) == (np.inf, True, 1)
    assert (enough.radius, enough.contains([0, 1, 0, 1]), enough.warnings) == (0, False, ())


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
