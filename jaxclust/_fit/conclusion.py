"""From draws to an answer: the estimate, one cluster if there are no groups, the chains' check."""

from typing import Any

from jaxclust._draws import Draws
from jaxclust._runtime.checks import held_warnings, warn
from jaxclust._runtime.errors import InputWarning, Option
from jaxclust._search.estimate import estimate
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.comparison import ChainComparison, compare_chains, obstacle
from jaxclust.models import Posterior
from jaxclust.models._predictive import predictive_gains
from jaxclust.models._time_courses.regression import BasisFamily

_CLEAR_GAIN = 3.0
"""The log predictive density by which a mixture must beat one component: odds of 20 to 1."""

_MOST_TESTED_ITEMS = 2000
"""Among more, the prior has too little say to make groups by itself."""

_LEAST_SCORED = 0.9
"""The share of the items that the predictive test must have scored."""


def best_clustering(
    posterior: Posterior, draws: Draws, search: dict[str, Any]
) -> tuple[Estimate, str | None]:
    """The estimate from `draws`; or one cluster, and why, if there is no sign of any groups.

    A user who asks for some number of clusters, or fixes some labels, gets the estimate.
    """
    is_told = search.get("n_clusters") is not None or search.get("fixed") is not None
    if is_told or search.get("max_clusters") == 1:
        return estimate(draws, **search), None
    if _one_component_will_do(posterior):
        reason = "the mixture predicts the items no better than a single component does"
    else:
        with held_warnings() as doubts:
            found = estimate(draws, **search)
        if found.groups_supported is not False:
            for doubt in doubts:
                warn(doubt)
            return found, None if found.n_clusters > 1 else "no grouping has a lower expected loss"
        reason = "the draws agree on no grouping"
    search = search | {"max_clusters": 1, "init": None}
    with held_warnings():  # any advice on finding groups is beside the point
        return estimate(draws, **search), reason


def _one_component_will_do(posterior: Posterior) -> bool:
    n = posterior.n_items
    if n > _MOST_TESTED_ITEMS or isinstance(posterior.family, BasisFamily):
        return False  # a regression's prior is not centred on the data, so its test would be unfair
    gains = predictive_gains(posterior)
    return len(gains) >= _LEAST_SCORED * n and bool(gains.sum() < _CLEAR_GAIN)


def checked_chains(found: Estimate, draws: Draws, **options: Any) -> ChainComparison | None:
    """The comparison, whose faults become warnings. None if the chains are too short to judge."""
    if reason := obstacle(draws):
        warn(InputWarning("chains_unchecked", f"The chains were not checked: {reason}."))
        return None
    check = compare_chains(found, draws, **options)
    if not check.ok:
        warn(
            InputWarning(
                "chains_disagree",
                " ".join(check.warnings) + " Longer chains come from a larger ",
                Option("burn_in"),
                " and ",
                Option("thin"),
                ". On a large real table they may never meet: for its groups, without a "
                "posterior, use `cluster`.",
            )
        )
    return check
