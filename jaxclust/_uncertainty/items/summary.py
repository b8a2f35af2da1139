"""`summarize`: tables of the items, the clusters and the number of clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._core.contingency import cell_blocks
from jaxclust._draws import as_draws
from jaxclust._losses.assignment import matched_shares
from jaxclust._runtime.checks import counted, percent
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.items.clusters import ClusterScores, ratio
from jaxclust._uncertainty.items.lookups import Entries, votes
from jaxclust._uncertainty.items.membership import stands_for
from jaxclust._uncertainty.items.own_cells import own_cell_sums
from jaxclust._uncertainty.items.whole_tables import WholeTables
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Printed, Table

SURE = 0.9
"""The support from which printed summaries call an item sure."""

IMPROBABLE = 0.025
"""A number of clusters is improbable if a smaller share of the draws reach it."""

ALIKE, UNLIKE = 0.8, 0.5
"""A clustering is unlike the draws below the first mean support if its number of clusters is
improbable, and below the second in any case. That number alone says little: most samplers make
tiny clusters that come and go."""


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printed):
    """The result of `summarize`.

    Attributes:
        items: A `Table` with a row for each item, in the order of the draws: `item` (its name, or
            its position), `cluster`, `confidence` (its `membership` of that cluster), `runner_up`
            (the other cluster of highest membership, the first of equals),
            `runner_up_membership` and `support`. Where no other cluster has any membership,
            `runner_up` is -1, or None if the labels are not all integers from 0 up. `support` is
            the share of the draws in which the item lies in the cluster matched to its own, under
            the best one-to-one matching; the parts of an even split share that. Read it first: a
            split lowers it, unlike `confidence`.
        clusters: A `Table` with a row for each cluster: `cluster`, `size`, `cohesion` (the mean
            similarity of its pairs of items; 1 for a singleton), `stability` (the mean of its
            best Jaccard index with a cluster of a draw), and its items' mean `confidence` and
            `support`.
        n_clusters_posterior: As the function of that name gives it.
        warnings: A sentence if the clustering is unlike the draws.
    """

    items: Table
    clusters: Table
    n_clusters_posterior: Table

    @property
    def warnings(self) -> tuple[str, ...]:
        k, counts = len(self.clusters), self.n_clusters_posterior
        fewer, more = (
            counts.probability[side].sum()
            for side in (counts.n_clusters <= k, counts.n_clusters >= k)
        )
        is_improbable, support = min(fewer, more) < IMPROBABLE, self.items.support.mean()
        if support >= (ALIKE if is_improbable else UNLIKE):
            return ()
        reasons = [f"on average a draw agrees with it on {percent(support)} of the items"]
        if is_improbable:
            side = " or more" if more < fewer else " or fewer" * (k > 1)
            reasons.append(
                f"{percent(min(fewer, more))} of the draws have {counted(k, 'cluster')}{side}"
            )
        return (f"The clustering is unlike the draws, so it is unsure: {', and '.join(reasons)}.",)

    def _parts(self) -> list[str | Table]:
        unsure = self.items[self.items.support < SURE]
        head = f"{counted(len(self.items), 'item')} in {counted(len(self.clusters), 'cluster')}"
        rest: list[str | Table] = [f"Warning: {text}" for text in self.warnings]
        rest.append(support_first(self.clusters))
        if not len(unsure):
            return [f"{head}, each with a support of at least {SURE}.", *rest]
        return [
            f"{head}; {len(unsure):,} with a support below {SURE}.",
            *rest,
            "The least certain:",
            support_first(unsure.sort("support")[:5]),
        ]


def support_first(table: Table) -> Table:
    """A summary's items or clusters as a person should read them: `support` before other shares."""
    return Table({name: table[name] for name in (*table.columns[:2], "support", *table.columns)})


def n_clusters_posterior(draws: Any) -> Table:
    """The posterior of the number of clusters: the weighted share of the draws with each number.

    A draw with absent items counts the clusters among those that it holds.

    Returns:
        A `Table` of `n_clusters`, rising, and `probability`. Numbers that no draw has are left out.

    >>> n_clusters_posterior([[0, 0, 0], [0, 0, 1], [0, 1, 1], [2, 0, 0]])
    n_clusters  probability
             1        0.250
             2        0.750
    """
    draws = as_draws(draws)
    counts, which = np.unique(draws.n_labels, return_inverse=True)
    return Table({"n_clusters": counts, "probability": np.bincount(which, draws.weights)})


def summarize(
    labels: Any, draws: Any, *, memory_limit: float | None = None, devices: Any = None
) -> Summary:
    """How sure the draws are of each item and each cluster of a clustering.

    It takes O(M n) time and builds no n x K or K x K array. `Summary` defines the columns. A draw
    with absent items is compared on the items that it holds.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.
        memory_limit: The most bytes for its notes on the clusters of the draws, 16 for each; by
            default half of the machine's.
        devices: The JAX devices that share the items. By default, JAX's first.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> summarize([0, 0, 1, 1, 1], draws)
    5 items in 2 clusters; 1 with a support below 0.9.
    <BLANKLINE>
    cluster  size  support  cohesion  stability  confidence
          0     2    1.000     1.000      0.917       1.000
          1     3    0.917     0.833      0.917       0.917
    <BLANKLINE>
    The least certain:
    <BLANKLINE>
    item  cluster  support  confidence  runner_up  runner_up_membership
       2        1    0.750       0.750          0                 0.250
    """
    return summary_of(Subject.of(labels, draws), memory_limit, devices)


def summary_of(subject: Subject, memory_limit: float | None, devices: Any = None) -> Summary:
    labels, draws = subject.labels, subject.draws
    n_rows = int(draws.n_labels.sum())
    what = f"Matching the {n_rows:,} clusters of the draws"
    require(16 * n_rows, memory_limit, what, "Thin the draws, or raise `memory_limit`.")
    scores = ClusterScores(labels)
    if whole := WholeTables.of(labels, draws, memory_limit, devices):
        scores.add(found := whole.found, draws.weights)
        weights, (largest, ties) = draws.weights[found.draw], stands_for(found)
        matched = whole.own_sums(weights * matched_shares(found))
        held = whole.own_sums(weights) if draws.has_missing else np.zeros(draws.n_items)
        shares = whole.votes(largest, draws.weights[largest.draw] / ties)
    else:
        parts, (matched, held) = [], np.zeros((2, draws.n_items))
        for rows, found in cell_blocks(labels, draws):
            scores.add(found, draws.weights[rows])
            parts.append(Entries.of(draws, rows, stands_for(found)[0]))
            weights = draws.weights[rows][found.draw]
            matched += own_cell_sums(labels, draws, rows, found, weights * matched_shares(found))
            if draws.has_missing:
                held += own_cell_sums(labels, draws, rows, found, weights)
        shares = votes(labels, parts, draws)
    support = ratio(matched, held).round(12)
    items = {
        "item": subject.items,
        "cluster": subject.cluster_names[labels],
        "confidence": shares.own,
        "runner_up": subject.name(shares.rival),
        "runner_up_membership": shares.best,
        "support": support,
    }
    clusters = {
        "cluster": subject.cluster_names,
        "size": subject.sizes,
        "cohesion": scores.cohesion,
        "stability": scores.stability,
        "confidence": np.bincount(labels, shares.own) / subject.sizes,
        "support": np.bincount(labels, support) / subject.sizes,
    }
    return Summary(Table(items), Table(clusters), n_clusters_posterior(draws))
