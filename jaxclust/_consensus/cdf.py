"""`consensus_cdf`: how the consensus of pairs of items is distributed, and the share in doubt."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._draws import Draws, as_draws
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import bad_value, number_or_nan, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.table import Printed, Table
from jaxclust.priors._numerics import in_float64

_STEPS = 100
"""The CDF is given at 0, 0.01, ..., 1."""

_BATCHES, _RESAMPLES = 20, 100
"""The bootstrap resamples batches of successive draws, which allows for a chain's correlation."""

_COMPARISONS = 2**23
"""The most that are made at once."""


@dataclass(frozen=True, eq=False, repr=False)
class ConsensusCDF(Printed):
    """What `consensus_cdf` found for each of S settings, such as the values of K.

    Attributes:
        table: A row for each setting: the `setting`, the mean `n_clusters` of its draws, its `pac`,
            that figure's standard errors from sampling pairs (`pair_error`) and from having only
            so many draws (`draw_error`), the `area` under the CDF, and the `n_pairs` that counted.
        grid: (101,) the consensus values 0, 0.01, ..., 1.
        cdf: (S, 101) the share of pairs whose consensus is at most each of them.
        cdf_error: With probability 0.95, a whole curve is within this of the one from all pairs.
            It is 0 if all were used.
        ambiguous: The two ends of the range that PAC counts.
    """

    table: Table
    grid: np.ndarray
    cdf: np.ndarray
    cdf_error: float
    ambiguous: tuple[float, float]

    def _parts(self) -> list[str | Table]:
        low, high = self.ambiguous
        text = f"PAC is the share of pairs with a consensus above {low:g} and at most {high:g}. "
        if self.cdf_error:
            text += f"Pairs were sampled: a CDF is within {self.cdf_error:.2g} of all pairs' (95%)."
        else:
            text += "All pairs were used."
        parts: list[str | Table] = [text, self.table]
        if len(self.table) > 1:
            pac, errors = self.table.pac, self._pac_errors()
            best = np.lexsort((-self.table.n_clusters, pac))[0]  # of equals, the finest
            close = pac - pac[best] <= 2 * np.hypot(errors, errors[best])
            close[best] = False
            rivals = ", ".join(map(str, self.table.setting[close]))
            tie = f" Within two standard errors of it: {rivals}." * bool(rivals)
            parts.append(f"PAC is lowest at {self.table.setting[best]}.{tie}")
        return parts

    def _pac_errors(self) -> np.ndarray:
        """Both standard errors as one."""
        return np.hypot(self.table.pair_error, np.nan_to_num(self.table.draw_error))


def consensus_cdf(
    draws: Any,
    *,
    n_pairs: int = 100_000,
    ambiguous: tuple[float, float] = (0.1, 0.9),
    seed: int = 0,
    memory_limit: float | None = None,
) -> ConsensusCDF:
    """The consensus CDF and the proportion of ambiguous clustering (PAC), with no n x n matrix.

    A pair's consensus is the weighted share of the draws holding both items that put them
    together. With F the CDF of that over the pairs, PAC = F(0.9) - F(0.1); lower is clearer. A
    pair that no draw holds is left out.

    Args:
        draws: Any (M, n) draws, or a dict of them by setting, such as `consensus_runs` gives.
        n_pairs: Pairs to sample, the same for every setting. If there are no more, all are used.
        ambiguous: The ends of PAC's range.
        seed: Of the pairs and the bootstrap.
        memory_limit: In bytes.

    >>> found = consensus_cdf({"steady": [[0, 0, 1]] * 2, "torn": [[0, 0, 1], [0, 1, 1]]})
    >>> found.table.pac.round(3).tolist(), found.cdf_error
    ([0.0, 0.667], 0.0)
    """
    settings, ends = _settings(draws), _ends(ambiguous)
    n_pairs, seed = whole_number(n_pairs, "n_pairs", 1), whole_number(seed, "seed", 0)
    n = next(iter(settings.values())).n_items
    is_whole, n_pairs = math.comb(n, 2) <= n_pairs, min(n_pairs, math.comb(n, 2))
    size = 8 * n_pairs * (4 * _BATCHES + 16) + 20 * min(_COMPARISONS, n_pairs * _most(settings))
    require(size, memory_limit, f"Comparing {n_pairs:,} pairs", "Lower ", Option("n_pairs"), ".")
    pairs = np.stack(np.triu_indices(n, 1)) if is_whole else _random_pairs(n, n_pairs, seed)

    grid, curves, rows = np.arange(_STEPS + 1) / _STEPS, [], []
    for setting, each in settings.items():
        sums = _batch_sums(each, pairs)
        consensus = np.sort(_consensus(sums.sum(axis=0)))
        if not (counted := len(consensus)):
            found = f"No draw holds both items of any of the {n_pairs:,} pairs."
            raise InputError("no_pair", f"{found} Raise ", Option("n_pairs"), ".")
        pac = _pac(consensus, ends)
        eased = (pac * counted + 2) / (counted + 4)  # so that a sampled PAC of 0 has an error too
        curves.append(np.searchsorted(consensus, grid, side="right") / counted)
        rows.append(
            {
                "setting": setting,
                "n_clusters": np.average(each.n_labels, weights=each.weights),
                "pac": pac,
                "pair_error": 0.0 if is_whole else math.sqrt(eased * (1 - eased) / counted),
                "draw_error": _bootstrap_error(sums, ends, seed),
                "area": 1 - consensus.mean(),
                "n_pairs": counted,
            }
        )
    table = Table({name: [row[name] for row in rows] for name in rows[0]})
    # The Dvoretzky-Kiefer-Wolfowitz inequality.
    band = 0.0 if is_whole else math.sqrt(math.log(2 / 0.05) / (2 * table.n_pairs.min()))
    return ConsensusCDF(table, grid, np.array(curves), band, ends)


def _settings(draws: Any) -> dict[Any, Draws]:
    if not isinstance(draws, dict):
        settings: dict[Any, Draws] = {"draws": as_draws(draws)}
    else:
        settings = {
            key if np.isscalar(key) else str(key): as_draws(each, f"draws[{key!r}]")
            for key, each in draws.items()
        }
    sizes = sorted({each.n_items for each in settings.values()})
    if len(sizes) != 1 or sizes[0] < 2:
        found = " and ".join(f"{size:,}" for size in sizes) or "an empty dict"
        raise InputError(
            "shape", f"`draws` must all have one number of items, at least 2, got {found}."
        )
    return settings


def _most(settings: Mapping[Any, Draws]) -> int:
    """The most draws in a batch."""
    return -(-max(map(len, settings.values())) // _BATCHES)


def _ends(ambiguous: Any) -> tuple[float, float]:
    ends = [*map(number_or_nan, ambiguous)] if np.iterable(ambiguous) else []
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] < 1:
        wanted = "two rising numbers from 0 to below 1, such as (0.1, 0.9)"
        raise bad_value("ambiguous", wanted, ambiguous)
    return ends[0], ends[1]


def _random_pairs(n: int, n_pairs: int, seed: int) -> np.ndarray:
    """(2, P) independent pairs of different items."""
    rng = np.random.default_rng(seed)
    first = rng.integers(n, size=n_pairs)
    return np.stack([first, (first + rng.integers(1, n, size=n_pairs)) % n])


@in_float64
def _batch_sums(draws: Draws, pairs: np.ndarray) -> np.ndarray:
    """(batches, 2, P) the weight of a batch's draws that join each pair, and that hold it."""
    items, inverse = np.unique(pairs, return_inverse=True)
    places = jnp.asarray(inverse.reshape(pairs.shape), jnp.int32)
    batches = np.array_split(np.arange(draws.n_draws), min(_BATCHES, draws.n_draws))
    size = min(len(batches[0]), max(1, _COMPARISONS // pairs.shape[1]))
    sums = np.zeros((len(batches), *pairs.shape))
    for total, batch in zip(sums, batches, strict=True):
        for span in spans(len(batch), size):
            spare = (0, size - len(batch[span]))  # of no weight, so that one shape is compiled
            labels = np.pad(draws.block(batch[span], items), (spare, (0, 0)))
            total += np.asarray(_tally(labels, np.pad(draws.weights[batch[span]], spare), places))
    return sums


@stored.jit
def _tally(labels: Array, weights: Array, pairs: Array) -> Array:
    first, second = labels[:, pairs[0]], labels[:, pairs[1]]
    held = (first >= 0) & (second >= 0)
    return jnp.stack([weights @ (held & (first == second)), weights @ held])


def _consensus(sums: np.ndarray) -> np.ndarray:
    """Of the pairs that some draw holds. It is rounded, so that 5 draws of 50 are just 0.1."""
    together, held = sums if sums[1].all() else sums[:, sums[1] > 0]
    return (together / held).round(12)


def _pac(consensus: np.ndarray, ends: tuple[float, float]) -> float:
    return np.count_nonzero((consensus > ends[0]) & (consensus <= ends[1])) / max(len(consensus), 1)


def _bootstrap_error(sums: np.ndarray, ends: tuple[float, float], seed: int) -> float:
    """The standard deviation of PAC over resamples of the batches, or NaN if there is but one."""
    if (b := len(sums)) < 2:
        return math.nan
    times = np.random.default_rng(seed).multinomial(b, np.full(b, 1 / b), _RESAMPLES).astype(float)
    return float(np.std([_pac(_consensus(np.tensordot(t, sums, 1)), ends) for t in times], ddof=1))
