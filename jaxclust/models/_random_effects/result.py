"""The result of `random_effects`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_level, some
from jaxclust._uncertainty.chains.mixing import r_hat
from jaxclust._uncertainty.chains.stuck import stuck_apart
from jaxclust._uncertainty.table import Printed, Table
from jaxclust.models._random_effects.design import Design, Names
from jaxclust.models._random_effects.moves import EffectsState
from jaxclust.priors._arrays import finite_array

_LEAST_JUDGED = 20
"""Draws in a chain, for R-hat."""

_MOST_R_HAT = 1.05


class RandomEffects(Printed):
    """M draws, chain after chain, of a logistic regression with G groups and p covariates.

    Attributes:
        model: "mixture", "normal" or "plain".
        draws: `Draws` of the partition of the groups, for `estimate`. Only a mixture splits them.
        group_names: (G,) the groups, sorted.
        covariate_names: p strings.
        effects: (M, G) each group's log odds at the covariates' medians.
        coefficients: (M, p) beta, in the covariates' own units.
        spread: (M,) sigma.
        deviance: (M,) -2 sum of y log p + (trials - y) log(1 - p).
        mean_deviance: Its mean.
        effective_parameters: p_D: that, less the deviance at the posterior means of p.
        dic: `mean_deviance` + `effective_parameters`. Lower is better.
        r_hat: The largest split R-hat of the deviance, sigma and beta; NaN for very short chains.
        chains_agree: False if that is above 1.05, or if the chains are stuck at different
            clusterings. How many chains found a mode is not its probability, so each interval then
            spans those of all the chains.

    >>> from jaxclust.models import random_effects
    >>> cured, dose = [5, 15, 40, 60, 85, 95], [0, 1] * 3
    >>> fit = random_effects(cured, list("aabbcc"), dose, trials=[100] * 6, model="plain")
    >>> fit.effects.shape, fit.groups().mean_rank.tolist()
    ((4000, 3), [2.0, 2.0, 2.0])
    """

    def __init__(
        self,
        model: str,
        states: EffectsState,
        design: Design,
        names: Names,
        chances: np.ndarray,
        n_chains: int,
    ) -> None:
        from scipy.special import xlog1py, xlogy  # slow to import

        self.model, self.group_names, self.covariate_names = model, names.groups, names.covariates
        labels = states.labels.astype(np.min_scalar_type(states.means.shape[1]))
        self.draws = Draws(np.split(labels, n_chains), item_names=names.groups.tolist())
        self.effects, self.coefficients = states.effects, states.slopes / names.scales
        self.spread, self.deviance = states.spread, -2 * states.fits
        self._means, self._weights = states.means, np.exp(states.log_weights)
        self._successes = np.bincount(design.groups, design.successes).astype(int)
        self._trials = np.bincount(design.groups, design.trials).astype(int)

        failures = design.trials - design.successes
        plugged = -2 * (xlogy(design.successes, chances) + xlog1py(failures, -chances)).sum()
        self.mean_deviance = float(self.deviance.mean())
        self.effective_parameters = float(self.mean_deviance - plugged)
        self.dic = self.mean_deviance + self.effective_parameters
        traces = [np.split(x, n_chains) for x in (self.deviance, self.spread, *states.slopes.T)]
        self.r_hat = max(map(r_hat, traces)) if len(traces[0][0]) >= _LEAST_JUDGED else np.nan
        self.chains_agree = not (self.r_hat > _MOST_R_HAT or stuck_apart(self.draws))
        self._n_pools = 1 if self.chains_agree else n_chains

    def odds_ratios(self, per: Mapping[str, float] | None = None, *, level: float = 0.95) -> Table:
        """For each `covariate`, the posterior mean `odds_ratio` exp(beta per), `lower` and `upper`.

        Args:
            per: By name, the rise in a covariate that its ratio is for. The others rise by 1.
            level: The probability in each credible interval.
        """
        if not isinstance(per := {} if per is None else per, Mapping):
            raise TypeError(f"`per` must be a dict from covariates' names to numbers, got {per!r}.")
        if unknown := [name for name in per if name not in self.covariate_names]:
            raise ValueError(
                f"`per` names {some(unknown)}, but the covariates are {some(self.covariate_names)}."
            )
        rises = finite_array([per.get(name, 1) for name in self.covariate_names], "per")
        summary = self._summary("odds_ratio", np.exp(self.coefficients * rises), level)
        return Table({"covariate": np.array(self.covariate_names, str), **summary})

    def groups(self, *, level: float = 0.95) -> Table:
        """A row for each `group`, with its `successes` and `trials`.

        `probability` is the posterior mean chance of a success at the covariates' medians, between
        `lower` and `upper`. `mean_rank` is the posterior mean of the group's rank by effect, where
        1 is the highest and ties share their places, and `rank` is the order of those means.
        """
        from scipy.special import expit
        from scipy.stats import rankdata

        m, g = self.effects.shape
        ranks = (
            sum(rankdata(-self.effects[s], axis=1).sum(axis=0) for s in spans(m, 2**20 // g)) / m
        )
        counts = {"group": self.group_names, "successes": self._successes, "trials": self._trials}
        chances = self._summary("probability", expit(self.effects), level)
        return Table({**counts, **chances, "mean_rank": ranks, "rank": rankdata(ranks, "min")})

    def density(self, effects: Any) -> np.ndarray:
        """The posterior mean density of a new group's effect, at some log odds of any shape."""
        if self.model == "plain":
            raise ValueError('The effects of model="plain" are all one number: it has no density.')
        points, spread = finite_array(effects, "effects"), self.spread[:, None]
        heights = self._weights / spread / np.sqrt(2 * np.pi) / len(spread)
        each = [
            (heights * np.exp(-(((x - self._means) / spread) ** 2) / 2)).sum() for x in points.flat
        ]
        return np.reshape(each, points.shape)

    def _parts(self) -> list[str | Table]:
        head = (
            f"The {self.model} model of {len(self.group_names):,} groups, in {len(self.effects):,} "
            f"draws. DIC {self.dic:.1f}: mean deviance {self.mean_deviance:.1f}, and "
            f"{self.effective_parameters:.1f} effective parameters."
        )
        head += "" if self.chains_agree else " The chains disagree, so these figures are rough."
        return [head, self.odds_ratios()] if self.covariate_names else [head]

    def _summary(self, name: str, values: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """The mean of each column of (M, k) `values`, and its interval."""
        tail = (1 - as_level(level)) / 2
        pools = np.split(values, self._n_pools)
        ends = np.quantile(pools, [tail, 1 - tail], axis=1) if values.size else np.empty((2, 1, 0))
        return {name: values.mean(axis=0), "lower": ends[0].min(0), "upper": ends[1].max(0)}
