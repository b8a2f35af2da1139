"""What the samplers do for a GPU, as far as that shows without one."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxclust import models
from jaxclust.models import Blocked, Collapsed, _chains, _sample
from jaxclust.models._time_courses import agglomeration
from jaxclust.priors import _numerics
from tests.models.reference import CODES, GAPPY

FLOAT_SCATTER_ADD = re.compile(r'stablehlo\.scatter"[^\n]*\n[^\n]*\n[^\n]*stablehlo\.add[^\n]*<f\d')


def unordered_sums(function, *arguments):
    traced = jax.jit(function).trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    return [s for s in FLOAT_SCATTER_ADD.findall(text) if "unique_indices = true" not in s]


class Stop(Exception):
    pass


def test_a_blocked_sweep_adds_in_a_fixed_order_on_a_gpu(monkeypatch):
    def inspect(sampler, n_records, native, *arguments):
        raise Stop(unordered_sums(lambda *a: _chains._advance(sampler, 1, False, *a), *arguments))

    monkeypatch.setattr(_chains, "_compiled_advance", lambda _: inspect)
    family = models.Joined([models.Full(), models.Categorical()], [[0, 1], [2, 3]])
    with pytest.raises(Stop) as caught:
        models.sample(np.hstack([GAPPY, CODES]), family, sampler="blocked", vectorize=True)
    assert caught.value.args == ([],)
    assert unordered_sums(_numerics._scattered, np.zeros(3), np.array([0, 0]), np.ones(2))


@pytest.mark.parametrize("shape", [(), (4,)])
def test_the_ordered_sum_is_the_scattered_one(shape):
    rng = np.random.default_rng(0)
    arguments = jax.numpy.ones((3, *shape)), rng.integers(3, size=9), rng.normal(size=(9, *shape))
    ordered, scattered = _numerics._multiplied(*arguments), _numerics._scattered(*arguments)
    np.testing.assert_allclose(ordered, scattered, atol=1e-6)


def test_only_the_blocked_sampler_goes_to_a_gpu(monkeypatch):
    gpu = SimpleNamespace(platform="gpu")
    monkeypatch.setattr(_sample, "own_devices", lambda _: [gpu])
    assert _sample._places(Blocked(), None) == [gpu]
    assert _sample._places(Collapsed(), None) == jax.devices("cpu")[:1]


def test_time_courses_are_merged_on_the_cpu(monkeypatch):
    def inspect(*_):
        raise Stop(jax.default_device.value)

    monkeypatch.setattr(agglomeration, "greedy_merges", inspect)
    with pytest.raises(Stop) as caught:
        models.agglomerate([[1, 2], [3, 5]], models.Regression([[1], [1]]))
    assert caught.value.args == (jax.devices("cpu")[0],)
