"""Each sampler's partition frequencies, against the enumerated posterior of 6 items."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxclust.models import Blocked, Collapsed, _collapsed, _gaps, sample
from jaxclust.models._model import SweepOutcome
from jaxclust.priors import DirichletProcess, FiniteDirichlet, PitmanYor, Prior
from tests.models.reference import (
    DISCRETE,
    FAMILIES,
    PARTITIONS,
    SAMPLED_GAPS,
    log_likelihoods,
    misfit,
    urn_probabilities,
)

pytestmark = pytest.mark.slow

URNS = {"dirichlet": (1.3, 0), "pitman_yor": (0.5, 0.2), "finite": (2.4, -0.6)}
SAMPLERS = {"collapsed": Collapsed(), "blocked": Blocked(truncation=20, split_merge_every=1)}


@dataclasses.dataclass(frozen=True)
class OneOf(Prior):
    """One of the three priors, chosen by a number, so that a sampler compiles once for all.

    `error` is added to the log ratio of a split. The blocked sampler reads it nowhere else.
    """

    choice: int
    error: float = 0.0
    dirichlet: Any = dataclasses.field(default_factory=lambda: DirichletProcess(1.3))
    pitman_yor: Any = dataclasses.field(default_factory=lambda: PitmanYor(0.5, discount=0.2))
    finite: Any = dataclasses.field(default_factory=lambda: FiniteDirichlet(4, 0.6))

    def _ask(self, method, *arguments):
        answers = [getattr(getattr(self, name), method)(*arguments) for name in URNS]
        return jax.tree.map(lambda *each: jnp.stack(each)[self.choice], *answers)

    def log_cohesion(self, size):
        return self._ask("log_cohesion", size)

    def log_count_weight(self, n_clusters, n_items):
        return self._ask("log_count_weight", n_clusters, n_items) + self.error * n_clusters

    def draw_log_weights(self, key, sizes):
        return self._ask("draw_log_weights", key, sizes)


def errors(sampler, family, urn, error=0.0):
    """The misfit of the frequencies, and the error of the mean number of clusters in its units."""
    family, data = (FAMILIES | DISCRETE | SAMPLED_GAPS)[family]
    prior = OneOf(list(URNS).index(urn), error) if urn else DirichletProcess(1.3)
    n_draws = 20_000 if isinstance(sampler, Collapsed) else 6_000
    options = {"n_chains": 1, "n_draws": n_draws, "burn_in": 20, "thin": 2, "init": 1}
    posterior = sample(data, family, prior, sampler=sampler, **options)
    assert min(posterior.run["splits"] + posterior.run["merges"]) > 500
    exact = urn_probabilities(*URNS[urn or "dirichlet"]) * np.exp(log_likelihoods(family, data))
    gap = posterior.n_labels.mean() - np.average(PARTITIONS.max(axis=1) + 1, weights=exact)
    return misfit(posterior.labels, exact), abs(gap) / posterior.n_labels.std() * n_draws**0.5


@pytest.mark.parametrize("urn", URNS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_frequencies_match_the_enumerated_posterior(sampler, family, urn):
    frequencies, mean = errors(SAMPLERS[sampler], family, urn)
    assert frequencies < 1.5
    assert mean < 4


@pytest.mark.parametrize(
    ("sampler", "family"), [*(("collapsed", name) for name in DISCRETE), ("blocked", "joined")]
)
def test_so_do_those_of_counts_and_categories(sampler, family):
    """The blocked sampler is slow to compile, and the joined family holds the other three."""
    frequencies, mean = errors(SAMPLERS[sampler], family, None)  # one prior compiles faster
    assert frequencies < 1.5
    assert mean < 4


@pytest.mark.parametrize("family", SAMPLED_GAPS)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_so_do_those_with_gaps_that_are_sampled(sampler, family):
    frequencies, mean = errors(SAMPLERS[sampler], family, None)
    assert frequencies < 1.5
    assert mean < 4


@pytest.mark.parametrize("bias", [0, 0.3])
def test_the_moves_of_items_with_gaps_are_right_by_themselves(monkeypatch, bias):
    """The Gibbs scan that follows them would hide a fault, so it is left out."""

    class Uncached(Collapsed):
        pass

    def biased(*arguments, proposals=_gaps._proposals):
        slots, fills, lead = proposals(*arguments)
        return slots, fills, lead + bias * (slots[1] - slots[0])

    def no_scan(model, items, labels, stats, uniforms):
        return labels, stats, SweepOutcome(jnp.bool(False), jnp.bool(False), jnp.zeros(2, int))

    monkeypatch.setattr(_gaps, "_proposals", biased)
    monkeypatch.setattr(_collapsed, "_move", no_scan)
    (family, data), start = SAMPLED_GAPS["full_gaps"], np.array([0, 0, 1, 1, 1, 1])
    options = {"n_chains": 1, "n_draws": 2000, "burn_in": 20, "thin": 8, "init": start}
    draws = sample(data, family, DirichletProcess(1.3), sampler=Uncached(), **options).labels
    whole = ~np.isnan(data).any(axis=1)
    reached = (PARTITIONS[:, whole] == start[whole]).all(axis=1) & (PARTITIONS.max(axis=1) == 1)
    exact = reached * urn_probabilities(1.3, 0) * np.exp(log_likelihoods(family, data))
    assert (misfit(draws, exact) < 4) == (bias == 0)


def test_a_wrong_ratio_fails_in_the_blocked_sampler():
    frequencies, mean = errors(SAMPLERS["blocked"], "spherical", "dirichlet", error=0.7)
    assert frequencies > 1.5
    assert mean > 4


def test_a_wrong_ratio_fails_in_the_collapsed_sampler(monkeypatch):
    class Uncached(Collapsed):
        pass

    def biased(scan, *rest, move=_collapsed.split_or_merge):
        return move(scan._replace(openings=scan.openings + np.log(1.5)), *rest)

    monkeypatch.setattr(_collapsed, "split_or_merge", biased)
    frequencies, mean = errors(Uncached(), "spherical", "dirichlet")
    assert frequencies > 1.5
    assert mean > 4
