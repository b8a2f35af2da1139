"""Pure functions on JAX arrays, for use inside your own `jit`, `vmap`, `grad` and `shard_map`.

`greedy` is the search for the best clustering. The others score one. What they share:

- **Counts of clusters are static**: `n_clusters` (K) for the clustering and `n_labels` (L) for the
  draws. Any upper bound gives the same score, at a cost of K L numbers a draw.
- **Labels are integers from 0**, as in `Draws.labels`. An item labelled -1 is absent, and is left
  out of that one comparison. Any other label out of range makes the result NaN.
- **Counts are int32**, exact below 2^31 items. **Floats** are float32, or float64 with x64 on; the
  soft criteria follow `memberships`. Each function states its error in float32. In float64 it is
  below 1e-12.
- **`weights`** are (M,), not negative, not all zero and need not sum to 1. Others make the result
  NaN. A draw that holds fewer than two items has no say.
- **`axis_name`** names the axis of a `shard_map` that splits the items. The tables are summed over
  it, and every shard gets the result. Pad the last shard with the label -1.

>>> import jax
>>> import jax.numpy as jnp
>>> from jaxclust import ops
>>> draws = jnp.array([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
>>> score = jax.jit(jax.vmap(lambda labels: ops.pear(labels, draws, n_clusters=2, n_labels=2)))
>>> [round(value, 4) for value in score(draws).tolist()]
[0.6667, 0.6667, 0.3333]
"""

from jaxclust.ops._expected import expected_loss, move_gains
from jaxclust.ops._greedy import GreedyResult, greedy
from jaxclust.ops._hard import adjusted_rand, pear, pear_psm, psm_block, tables
from jaxclust.ops._soft import soft_binder, soft_pear, soft_pear_psm, soft_vi

__all__ = [
    "GreedyResult",
    "adjusted_rand",
    "expected_loss",
    "greedy",
    "move_gains",
    "pear",
    "pear_psm",
    "psm_block",
    "soft_binder",
    "soft_pear",
    "soft_pear_psm",
    "soft_vi",
    "tables",
]
