import jax
import numpy as np
import pytest

import jaxclust as jc


def test_devices_take_the_forms_that_estimate_takes():
    problems = [[[0, 0, 1], [0, 0, 1]]] * 2
    mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")[:1]), ("x",))
    fits = jc.estimate_many(problems, effort="quick", devices=mesh)
    assert [fit.labels.tolist() for fit in fits] == [[0, 0, 1]] * 2
    with pytest.raises(TypeError, match="`devices` must be a JAX device"):
        jc.estimate_many(problems, devices=[])
