"""Changes too large for item moves to make. Each proposes labels, which moves then repair."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from jaxclust._core.tables.groups import Merges
from jaxclust._core.tables.tables import MoveGains, lowest
from jaxclust._draws import first_seen
from jaxclust._search.local.descent import join
from jaxclust._search.local.overlap import Overlap
from jaxclust._search.local.regroup import regrouped
from jaxclust._search.objective.protocol import KickingState, SearchState

MERGE_PROMISE = -0.25
"""The least promise, as `_core.tables.groups` defines it, for which a merge is tried."""

FORGETTING = 0.05
"""The chance that the merges that failed are forgotten, and so tried again."""


@dataclass
class LocalOptimum:
    """A local optimum, and what was seen from it."""

    labels: np.ndarray
    loss: float
    gains: MoveGains
    merges: Merges

    def least_settled(self, count: int) -> np.ndarray:
        """So many items, those that are nearest to moving or to being alone first."""
        unrest = np.minimum(self.gains.margin, self.gains.score)
        items = lowest(unrest, count)
        return items[np.argsort(unrest[items], kind="stable")][:count]

    def weakest_first(self) -> np.ndarray:
        """The clusters in use, by what their items would lose in going to their runners-up."""
        used = np.flatnonzero(np.bincount(self.labels))
        return used[np.argsort(np.bincount(self.labels, self.gains.margin)[used], kind="stable")]


class Kicker:
    """Each kick takes an optimum. It returns labels below `limit`, or None if it sees no chance.

    Attributes:
        peers: Other local optima. Each may be better in places, so kicks copy from them too.
    """

    def __init__(
        self,
        state: SearchState,
        limit: int,
        rng: np.random.Generator,
        sample: Callable[[np.random.Generator], np.ndarray],
    ) -> None:
        self._state, self._limit, self._rng, self._sample = state, limit, rng, sample
        self.peers: deque[np.ndarray] = deque(maxlen=6)
        self._merged: set[tuple[int, ...]] = set()  # so that it goes on to the next best

    def _near_the_top(self, count: int, depth: float) -> int:
        """A rank below `count`, about `depth` on average."""
        return int(self._rng.exponential(depth)) % count

    def _among_lowest(self, values: np.ndarray, depth: float) -> int:
        some = lowest(values, 1 + self._near_the_top(len(values), depth))
        return int(self._rng.choice(some[values[some] == values[some].max()]))

    def _with_room(self, at: LocalOptimum) -> np.ndarray:
        """The labels with a weak cluster dissolved."""
        clusters, sizes = at.weakest_first(), np.append(np.bincount(at.labels), 0)
        weak = clusters[self._near_the_top(len(clusters), 2)]
        labels, items = at.labels.copy(), np.flatnonzero(at.labels == weak)
        sizes[weak], rivals = 0, np.minimum(at.gains.runner_up[items], len(sizes) - 1)
        labels[items] = np.where(sizes[rivals] > 0, rivals, sizes.argmax())
        return labels

    def _set_apart(self, at: LocalOptimum, items: np.ndarray | int) -> np.ndarray:
        """Make `items` a new cluster. At the limit, another makes way."""
        is_full = np.count_nonzero(np.bincount(at.labels)) == self._limit
        labels = self._with_room(at) if is_full else at.labels.copy()
        labels[items] = np.append(np.bincount(labels), 0).argmin()
        return labels

    def split(self, at: LocalOptimum) -> np.ndarray | None:
        """Set apart a piece into which a draw or a peer cuts a cluster, most likely a large one."""
        if self.peers and self._rng.random() < 0.4:
            model = self.peers[self._rng.integers(len(self.peers))]
        else:
            model = first_seen(self._sample(self._rng) + 1)  # with the items that it lacks
        overlap = Overlap(at.labels, model)
        share = overlap.counts / np.bincount(at.labels)[overlap.ours]
        odds = np.where(share < 0.9, overlap.counts * share * self._rng.random(len(share)), 0)
        piece = np.flatnonzero(overlap.cell == odds.argmax())
        return self._set_apart(at, piece) if odds.any() else None

    def regroup(self, at: LocalOptimum) -> np.ndarray | None:
        """Cut some clusters into blocks, and join those anew."""
        self._state.move_to(at.labels)
        return regrouped(cast(KickingState, self._state), self._limit, self._rng)

    def merge(self, at: LocalOptimum) -> np.ndarray | None:
        """Merge the most promising two clusters."""
        pairs, _, promise = at.merges
        smaller = np.bincount(at.labels, minlength=pairs.max(initial=0) + 1)[pairs].min(axis=1)
        worthy = (promise > MERGE_PROMISE) & (smaller > 0)
        if self._rng.random() < FORGETTING:
            self._merged.clear()
        for pair in pairs[worthy][np.argsort(-promise[worthy], kind="stable")]:
            if (key := tuple(pair)) not in self._merged:
                self._merged.add(key)
                return join(at.labels, pair[None])
        return None

    def cross(self, at: LocalOptimum) -> np.ndarray | None:
        """Copy a peer throughout some neighbouring clusters that it draws in another way."""
        if not self.peers:
            return None
        peer = self.peers[self._rng.integers(len(self.peers))]
        overlap = Overlap(at.labels, peer)
        odds = np.where(overlap.is_pair, 1e-9, overlap.counts**2.0)
        first = self._rng.choice(len(odds), p=odds / odds.sum())
        cells = overlap.linked(first, self._rng.uniform(0.15, 0.4), int(self._rng.integers(4)))
        labels = np.where(overlap.beside(cells)[overlap.cell], overlap.match[peer], at.labels)
        unmatched = np.setdiff1d(overlap.theirs[cells], overlap.theirs[overlap.is_pair])
        for cluster in unmatched[:8]:
            labels = self._set_apart(replace(at, labels=labels), np.flatnonzero(peer == cluster))
        return labels

    def seed(self, at: LocalOptimum) -> np.ndarray:
        """Set alone an item that fits badly where it is, for a small cluster to grow around it."""
        item = self._among_lowest(at.gains.score, self._rng.choice([3, 15, 75]))
        return self._set_apart(at, item)

    def shift(self, at: LocalOptimum) -> np.ndarray:
        """Push the boundary between two clusters. Items can gain together where none does alone."""
        labels, (_, margin, rival) = at.labels.copy(), at.gains
        item = self._among_lowest(margin, self._rng.choice([3, 15]))
        side = np.flatnonzero((labels == labels[item]) & (rival == rival[item]))
        count = 2 + self._near_the_top(len(side), self._rng.choice([4, 16]))
        labels[side[lowest(margin[side], count)]] = rival[item]
        return labels

    def shake(self, at: LocalOptimum) -> np.ndarray:
        """Send a few of the least settled items to their runners-up, or anywhere."""
        labels, (_, margin, rival) = at.labels.copy(), at.gains
        count = 2 + self._near_the_top(len(labels), 4)
        items = self._rng.permutation(lowest(margin, 3 * count))[:count]
        anywhere = self._rng.integers(min(self._limit, labels.max() + 1 + count), size=len(items))
        labels[items] = anywhere if self._rng.random() < 0.5 else rival[items]
        return labels


class HostKick(NamedTuple):
    make: Callable[[Kicker, LocalOptimum], np.ndarray | None]
    weight: float  # its share of the work, beside the kernel's small kicks
    plain_weight: float  # and without them: in a search by the PSM, or of very few items
    is_priced: bool = False  # whether it is large only where it looks to gain


KICKS = {
    "regroup": HostKick(Kicker.regroup, 3, 0, is_priced=True),
    "merge": HostKick(Kicker.merge, 2, 2),
    "cross": HostKick(Kicker.cross, 1, 1),
    "split": HostKick(Kicker.split, 0, 3),
    "seed": HostKick(Kicker.seed, 0, 1),
    "shift": HostKick(Kicker.shift, 0, 2),
    "shake": HostKick(Kicker.shake, 0, 1),
}
