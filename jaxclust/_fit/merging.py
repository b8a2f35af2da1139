"""Join each draw's components into curved clusters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._draws import Draws, as_clustering
from jaxclust._fit.options import refuse
from jaxclust._runtime.checks import bad_value, number_or_nan, one_of
from jaxclust._runtime.errors import InputError, Option
from jaxclust._uncertainty.table import Table
from jaxclust.models import ComponentTree, Merged, Posterior
from jaxclust.models._merging.distances import DISTANCES
from jaxclust.models._merging.tree import RULES, STRAYS, checked_strays

_MOST_PREDICTIVE_COLUMNS = 20
"""Beyond this the predictive index, whose cost grows as the square, is given only if asked for."""


@dataclass(frozen=True)
class MergeOptions:
    """The arguments of `fit` that are for curved clusters."""

    merge: str | None
    epsilon: float | str | None
    strays: float | None
    reference: Any

    def check(self, table: DataTable) -> None:
        if self.merge is None:
            return refuse(vars(self), " needs ", Option("merge"), ": kl, l2 or hellinger.")
        one_of(self.merge, "merge", DISTANCES)
        checked_strays(self.strays or 0)
        if isinstance(self.epsilon, str):
            one_of(self.epsilon, "epsilon", RULES)
        elif not 0 <= number_or_nan(self.epsilon or 0) < math.inf:
            raise bad_value("epsilon", "a criterion, or a number of at least 0", self.epsilon)
        if self.reference is not None:
            items = Draws(np.zeros((1, len(table.values)), np.int8), item_names=table.item_names)
            as_clustering(self.reference, items, "reference", "data")
        elif self.epsilon == "adjusted_rand":
            needs = Option("epsilon", self.epsilon), " needs ", Option("reference")
            raise InputError("option_conflict", *needs, ", a known clustering.")

    def merged(self, posterior: Posterior, **options: Any) -> tuple[Merged, Table, str]:
        """The merged draws, every criterion that suits the table, and a note."""
        strays = STRAYS if self.strays is None else self.strays
        tree = ComponentTree(posterior, str(self.merge), strays=strays, **options)
        epsilon = "stability" if self.epsilon is None else self.epsilon
        merged = tree.merge(epsilon, reference=self.reference if epsilon == RULES[3] else None)
        data = np.asarray(posterior.data)
        rules = ["stability"] * (posterior.n_draws > 1)
        if not np.isnan(data).any():
            rules += ["silhouette"] + ["predictive"] * (data.shape[1] <= _MOST_PREDICTIVE_COLUMNS)
        scores = tree.scores(*rules, *filter(None, [merged.rule]), reference=self.reference)
        chosen = f"chosen by {merged.rule}" if merged.rule else "as given"
        note = (
            f"Merged within epsilon {merged.epsilon:.4g} ({self.merge}, {chosen}): a draw has "
            f"{merged.n_labels.mean():.1f} clusters on average, of {posterior.n_labels.mean():.1f} "
            f"components. Items on a boundary: {merged.boundary.sum():,}."
        )
        return merged, scores, note
