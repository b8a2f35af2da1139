import jax
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._draws import as_draws
from jaxclust._search import together
from jaxclust.ops import _greedy
from tests import dense


def test_devices_take_the_forms_that_estimate_takes():
    problems = [[[0, 0, 1], [0, 0, 1]]] * 2
    mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")[:1]), ("x",))
    fits = jc.estimate_many(problems, effort="quick", devices=mesh)
    assert [fit.labels.tolist() for fit in fits] == [[0, 0, 1]] * 2
    with pytest.raises(TypeError, match="`devices` must be a JAX device"):
        jc.estimate_many(problems, devices=[])


PROBLEMS = [dense.noisy_draws(seed, 9 + seed % 4, 33 + seed % 7, 3, 0.4) for seed in range(11)]


@pytest.fixture
def accelerator(monkeypatch):
    """Group the problems as an accelerator does, and let `vmap` run them side by side."""
    monkeypatch.setattr(together, "ON_CPU", together.ON_ACCELERATOR)
    monkeypatch.setattr(_greedy, "_search", _greedy._search_one)
    monkeypatch.setattr(
        together, "_solve", jax.jit(together._solve.__wrapped__, static_argnums=(0, 1))
    )


@pytest.mark.slow
def test_like_problems_solved_together_give_what_estimate_gives(accelerator):
    gappy = np.where(np.eye(*PROBLEMS[0].shape), -1, PROBLEMS[0])
    problems = [[[0, 0, 1]], jc.Draws(gappy, missing=-1, weights=np.arange(1, 10)), *PROBLEMS]
    cpu = jax.devices("cpu")[0]
    (group,) = together.like_problems([*map(as_draws, problems)], "pear", cpu, {})
    assert list(group.solve(cpu)) == list(range(1, 13))
    for fit, draws in zip(jc.estimate_many(problems, seed=3), problems, strict=True):
        alone = jc.estimate(draws, seed=3)
        assert fit.expected_loss == pytest.approx(alone.expected_loss, abs=1e-12)
        assert fit.expected_loss == pytest.approx(jc.expected_loss(fit, draws), abs=1e-12)
        assert (fit.options, fit.converged, fit.devices) == (alone.options, True, alone.devices)


@pytest.mark.parametrize(
    "options",
    [
        {"n_clusters": 2},
        {"time_limit": 5},
        {"method": "draws"},
        {"method": jc.Greedy(descent="host")},
        {"loss": "vi_lb"},
        {"max_clusters": "all"},
        {"effort": "none"},
        {"memory_limit": 1e5},
    ],
)
def test_options_that_need_a_search_of_their_own_are_left_to_estimate(options, accelerator):
    problems, cpu = [*map(jc.Draws, PROBLEMS)], jax.devices("cpu")[0]
    assert together.like_problems(problems, "pear", cpu, {"effort": "quick", "fixed": None})
    assert not together.like_problems(problems, options.pop("loss", "pear"), cpu, options)
