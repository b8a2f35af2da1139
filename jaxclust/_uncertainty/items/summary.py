"""`summarize`: tables of the items, the clusters and the number of clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._core.contingency import cell_blocks
from jaxclust._draws import Draws
from jaxclust._losses.assignment import matched_shares
from jaxclust._runtime.checks import counted, percent, some
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require
from jaxclust._search.border import border_groups, counted_apart
from jaxclust._uncertainty.chains.stuck import stuck_apart, stuck_warning
from jaxclust._uncertainty.items.cluster_counts import count_shares, counts_of
from jaxclust._uncertainty.items.clusters import ClusterScores, ratio
from jaxclust._uncertainty.items.lookups import Entries, Votes, votes
from jaxclust._uncertainty.items.membership import stands_for
from jaxclust._uncertainty.items.own_cells import own_cell_sums
from jaxclust._uncertainty.items.whole_tables import WholeTables
from jaxclust._uncertainty.subject import Subject, held_items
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
            its position), `cluster`, `support`, `runner_up` and `runner_up_membership`. `support`
            is the share of the draws in which the item lies in the cluster matched to its own,
            under the best one-to-one matching; the parts of an even split share that. If chains
            are stuck apart, it is the lowest share in any one chain. `runner_up` is the other
            cluster of highest `membership`. Where none has any, it is -1, or None if the labels
            are not all integers from 0 up.
        clusters: A `Table` with a row for each cluster: `cluster`, `size`, its items' mean
            `support`, `cohesion` (the mean similarity of its pairs of items; 1 for a singleton)
            and `stability` (its Jaccard stability: the mean of its best Jaccard index with a
            cluster of a draw).
        border: The positions in `clusters` of the tiny groups of border items, which most draws
            put in a cluster at least five times as large.
        n_clusters_posterior: As the function of that name gives it.
        warnings: Sentences on chains that are stuck apart, and on a clustering that is unlike
            the draws.
    """

    items: Table
    clusters: Table
    border: tuple[int, ...]
    n_clusters_posterior: Table
    _stuck: tuple[int, int] | None
    _doubts: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        lowest = "An item's support is therefore its lowest in any chain."
        return (stuck_warning(self._stuck, lowest), *self._doubts) if self._stuck else self._doubts

    def _border_note(self) -> str:
        names = self.clusters.cluster[list(self.border)]
        return (
            "Border items are those that most draws put in one large cluster or another. They have "
            f"the label{'s' * (len(names) > 1)} {some(names, 8)}."
        )

    def _parts(self) -> list[str | Table]:
        unsure = self.items[self.items.support < SURE]
        head = counted_apart(self.clusters.size, self.border)
        rest: list[str | Table] = [f"Warning: {text}" for text in self.warnings]
        rest += [self.clusters, self._border_note()] if self.border else [self.clusters]
        if not len(unsure):
            return [f"{head}, each with a support of at least {SURE}.", *rest]
        return [
            f"{head}; {len(unsure):,} with a support below {SURE}.",
            *rest,
            "The least certain:",
            unsure.sort("support")[:5],
        ]


def _doubts(support: float, k: int, draws: Draws) -> tuple[str, ...]:
    """A sentence if a clustering of `k` clusters, with this mean support, is unlike the draws."""
    counts, shares = count_shares(draws)
    fewer, more = shares[counts <= k].sum(), shares[counts >= k].sum()
    is_improbable = min(fewer, more) < IMPROBABLE
    if support >= (ALIKE if is_improbable else UNLIKE):
        return ()
    reasons = [f"on average a draw agrees with it on {percent(support)} of the items"]
    if is_improbable:
        side = " or more" if more < fewer else " or fewer" * (k > 1)
        share = percent(min(fewer, more))
        reasons.append(f"{share} of the draws have {counted(k, 'cluster')}{side}")
    return (f"The clustering is unlike the draws, so it is unsure: {', and '.join(reasons)}.",)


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
    cluster  size  support  cohesion  stability
          0     2    1.000     1.000      0.917
          1     3    0.917     0.833      0.917
    <BLANKLINE>
    The least certain:
    <BLANKLINE>
    item  cluster  support  runner_up  runner_up_membership
       2        1    0.750          0                 0.250
    """
    return summary_of(Subject.of(labels, draws), memory_limit, devices)


def summary_of(subject: Subject, memory_limit: float | None, devices: Any = None) -> Summary:
    labels, draws = subject.labels, subject.draws
    n_rows = int(draws.n_labels.sum())
    what = f"Matching the {n_rows:,} clusters of the draws"
    require(
        16 * n_rows, memory_limit, what, "Thin the draws, or raise ", Option("memory_limit"), "."
    )
    scores = ClusterScores(labels)
    support, shares = _by_item(labels, draws, scores, memory_limit, devices)
    doubts = _doubts(float(support.mean()), subject.n_clusters, draws)
    if stuck := stuck_apart(draws):  # whatever the modes' probabilities, it is at least the lowest
        for chain in np.unique(draws.chain):
            own = draws.select(draws.chain == chain)
            lower = _by_item(labels, own, ClusterScores(labels), memory_limit, devices)[0]
            support = np.where(held_items(own), np.minimum(support, lower), support)
    items = {
        "item": subject.items,
        "cluster": subject.cluster_names[labels],
        "support": support,
        "runner_up": subject.name(shares.rival),
        "runner_up_membership": shares.best,
    }
    clusters = {
        "cluster": subject.cluster_names,
        "size": subject.sizes,
        "support": np.bincount(labels, support) / subject.sizes,
        "cohesion": scores.cohesion,
        "stability": scores.stability,
    }
    border, counts = border_groups(labels, draws), counts_of(draws, stuck is not None)
    return Summary(Table(items), Table(clusters), border, counts, stuck, doubts)


def _by_item(
    labels: np.ndarray,
    draws: Draws,
    scores: ClusterScores,
    memory_limit: float | None,
    devices: Any,
) -> tuple[np.ndarray, Votes]:
    """Each item's support and runner-up. The same tables are added to the clusters' `scores`."""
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
    return ratio(matched, held).round(12), shares
