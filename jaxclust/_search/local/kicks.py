"""Changes too large for item moves to make. Each proposes labels, which moves then repair."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxclust._draws import by_size, first_seen
from jaxclust._objective.protocol import KickingState
from jaxclust._search.local.descent import LARGE_CLUSTER, join
from jaxclust._search.local.overlap import Overlap
from jaxclust._search.local.starts import cut_down
from jaxclust._tables.tables import MoveGains, lowest

PIECES, MERGE_ROOM = 8, 0.7


@dataclass
class Optimum:
    """A local optimum, and what was seen from it. The gains are as in `MoveGains`."""

    labels: np.ndarray
    loss: float
    score: np.ndarray
    margin: np.ndarray
    rival: np.ndarray
    pairs: np.ndarray  # of clusters, the closest first,
    pair_gains: np.ndarray  # and the estimated gain of merging each

    @property
    def gains(self) -> MoveGains:
        return MoveGains(self.score, self.margin, self.rival)

    def least_settled(self, count: int) -> np.ndarray:
        """So many items, those that are nearest to moving or to being alone first."""
        unrest = np.minimum(self.margin, self.score)
        items = lowest(unrest, count)
        return items[np.argsort(unrest[items], kind="stable")][:count]

    def weakest_first(self) -> np.ndarray:
        """The clusters in use, by what their items would lose in going to their runners-up."""
        used = np.flatnonzero(np.bincount(self.labels))
        return used[np.argsort(np.bincount(self.labels, self.margin)[used], kind="stable")]


@dataclass
class Kicker:
    """Each kick takes an optimum and returns new labels, all below `limit`.

    `peers` are other local optima. Each may be better in places, so kicks copy from them too.
    """

    limit: int
    rng: np.random.Generator
    sample: Callable[[np.random.Generator], np.ndarray]
    state: KickingState | None = None
    peers: deque[np.ndarray] = field(default_factory=lambda: deque(maxlen=6))
    _merged: set[tuple[int, ...]] = field(default_factory=set)
    _moved: set[tuple[int, ...]] = field(default_factory=set)

    def _model(self) -> np.ndarray:
        """A draw or a peer, numbered from 1, with 0 for the items that it lacks."""
        if self.peers and self.rng.random() < 0.4:
            return self.peers[self.rng.integers(len(self.peers))] + 1
        return self.sample(self.rng) + 1

    def _near_the_top(self, count: int, depth: float) -> int:
        """A rank below `count`, about `depth` on average."""
        return int(self.rng.exponential(depth)) % count

    def _among_lowest(self, values: np.ndarray, depth: float) -> int:
        some = lowest(values, 1 + self._near_the_top(len(values), depth))
        return int(self.rng.choice(some[values[some] == values[some].max()]))

    def _any_item(self, labels: np.ndarray) -> int:
        """An item, taken evenly by cluster half of the time so that small ones get their turn."""
        if self.rng.random() < 0.5:
            return int(self.rng.integers(len(labels)))
        cluster = self.rng.choice(np.flatnonzero(np.bincount(labels)))
        return int(self.rng.choice(np.flatnonzero(labels == cluster)))

    def _weak_cluster(self, at: Optimum) -> int:
        clusters = at.weakest_first()
        return int(clusters[self._near_the_top(len(clusters), 2)])

    def _without(self, at: Optimum, sizes: np.ndarray, cluster: int) -> np.ndarray:
        """The labels after the items of `cluster` have gone to their runners-up."""
        labels, items = at.labels.copy(), np.flatnonzero(at.labels == cluster)
        others = np.append(sizes, 0)
        others[cluster] = 0
        rivals = np.minimum(at.rival[items], len(sizes))
        labels[items] = np.where(others[rivals] > 0, rivals, others.argmax())
        return labels

    def _found(self, at: Optimum, items: np.ndarray | int) -> np.ndarray:
        """Make `items` a new cluster. At the limit, a weak one makes way."""
        sizes = np.bincount(at.labels)
        free = int(np.append(sizes, 0).argmin())
        if free < self.limit:
            labels = at.labels.copy()
        else:
            labels = self._without(at, sizes, free := self._weak_cluster(at))
        labels[items] = free
        return labels

    def restart(self, at: Optimum) -> np.ndarray:
        """Any draw, cut down to the limit."""
        return cut_down(self.sample(self.rng), self.limit, self.rng)

    def seed(self, at: Optimum) -> np.ndarray:
        """Set alone an item that fits badly where it is, for a small cluster to grow around it."""
        return self._found(at, self._among_lowest(at.score, self.rng.choice([3, 15, 75])))

    def graft(self, at: Optimum) -> np.ndarray:
        """Copy one cluster of a draw."""
        model = first_seen(self._model())
        return self._found(at, np.flatnonzero(model == model[self._any_item(model)]))

    def split(self, at: Optimum) -> np.ndarray:
        """Set apart the second largest piece that some draw makes of a cluster."""
        items = np.flatnonzero(at.labels == at.labels[self._any_item(at.labels)])
        pieces = [items[by_size(self._model()[items]) == 1] for _ in range(2)]
        return self._found(at, max(*pieces, items[:1], key=len))

    def cleave(self, at: Optimum) -> np.ndarray:
        """Split a cluster as a draw does, most likely where that cuts it nearest to in half."""
        overlap = Overlap(at.labels, first_seen(self._model()))
        share = overlap.counts / np.bincount(at.labels)[overlap.ours]
        odds = np.where(share <= 0.5, overlap.counts * share**2, 1e-12)
        chosen = self.rng.choice(len(odds), p=odds / odds.sum())
        return self._found(at, np.flatnonzero(overlap.cell == chosen))

    def _pieces(self, at: Optimum) -> list[np.ndarray]:
        """Some of the pieces into which a model cuts the clusters, most likely the large ones."""
        model = first_seen(self._model())
        overlap = Overlap(at.labels, model)
        share = overlap.counts / np.bincount(at.labels)[overlap.ours]
        odds = np.where((share < 0.9) & (overlap.counts > 1), overlap.counts * share, 0)
        order = np.argsort(-odds * self.rng.random(len(odds)))[: min(PIECES, np.count_nonzero(odds))]
        return [np.flatnonzero(overlap.cell == cell) for cell in order]

    def regroup(self, at: Optimum) -> np.ndarray:
        """Move a piece of a cluster whole: of those that draws show, the most promising."""
        pieces = self._pieces(at) + self._pieces(at)
        if not pieces or self.state is None:
            return self.cleave(at)
        self.state.move_to(at.labels)
        gains, sizes = self.state.piece_gains(pieces), np.append(np.bincount(at.labels), 0)
        homes, lengths = at.labels[[piece[0] for piece in pieces]], np.array([*map(len, pieces)])
        gains[np.arange(len(pieces)), homes] = -np.inf
        gains[:, np.flatnonzero(sizes == 0)[1:]] = -np.inf
        is_full = np.count_nonzero(sizes) >= self.limit and len(at.pairs)
        if is_full:
            gains[:, -1] += at.pair_gains.max()
        lesser = np.minimum(lengths, sizes[homes] - lengths)
        order = np.argsort(-gains / lesser[:, None], axis=None, kind="stable")
        for piece, target in zip(*np.divmod(order[: 4 * len(pieces)], len(sizes)), strict=True):
            key = homes[piece], target, int(3 * np.log2(lengths[piece]))
            if key not in self._moved:
                break
        else:
            self._moved.clear()
            piece, target = divmod(order[0], len(sizes))
        self._moved.add(key)
        if sizes[target]:
            labels = at.labels.copy()
            labels[pieces[piece]] = target
            return labels
        if is_full and self.rng.random() < MERGE_ROOM:
            best = np.argsort(-at.pair_gains, kind="stable")[self._near_the_top(len(at.pairs), 1)]
            at = replace(at, labels=join(at.labels, at.pairs[best, None]))
        return self._found(at, pieces[piece])

    def shift(self, at: Optimum) -> np.ndarray:
        """Push the boundary between two clusters. Items can gain together where none does alone."""
        item = self._among_lowest(at.margin, self.rng.choice([3, 15]))
        side = np.flatnonzero((at.labels == at.labels[item]) & (at.rival == at.rival[item]))
        labels = at.labels.copy()
        count = 2 + self._near_the_top(len(side), self.rng.choice([4, 16]))
        labels[side[lowest(at.margin[side], count)]] = at.rival[item]
        return labels

    def cross(self, at: Optimum) -> np.ndarray:
        """Copy a peer throughout some neighbouring clusters that it draws in another way."""
        if not self.peers:
            return self.cleave(at)
        peer = self.peers[self.rng.integers(len(self.peers))]
        overlap = Overlap(at.labels, peer)
        odds = np.where(overlap.is_pair, 1e-9, overlap.counts**2.0)
        first = self.rng.choice(len(odds), p=odds / odds.sum())
        cells = overlap.linked(first, self.rng.uniform(0.15, 0.4), int(self.rng.integers(4)))
        labels = np.where(overlap.beside(cells)[overlap.cell], overlap.match[peer], at.labels)
        unmatched = np.setdiff1d(overlap.theirs[cells], overlap.theirs[overlap.is_pair])
        for cluster in unmatched[:8]:
            labels = self._found(replace(at, labels=labels), np.flatnonzero(peer == cluster))
        return labels

    def dissolve(self, at: Optimum) -> np.ndarray:
        """Send all the items of a cluster to their runners-up."""
        sizes = np.bincount(at.labels)
        weak = self.rng.random() < 0.5
        cluster = self._weak_cluster(at) if weak else at.labels[self._any_item(at.labels)]
        return self._without(at, sizes, cluster)

    def merge(self, at: Optimum) -> np.ndarray:
        """Merge the closest two clusters not yet tried, or now and then several of the closest.

        Two pairs of large clusters come first, since they have the most to gain.
        """
        if not len(at.pairs):
            return self.dissolve(at)
        if self.rng.random() < 0.2:
            count = 1 + self._near_the_top(len(at.pairs), 1 + at.labels.max() / 4)
            return join(at.labels, at.pairs[:count])
        large = (
            np.bincount(at.labels, minlength=at.pairs.max() + 1)[at.pairs].min(axis=1)
            >= LARGE_CLUSTER
        )
        first = np.concatenate([at.pairs[large][:2], at.pairs[: 2 + at.labels.max()]])
        closest = [tuple(pair) for pair in first.tolist()]
        if self._merged.issuperset(closest) or self.rng.random() < 0.1:  # things have changed
            self._merged.clear()
        pair = next(pair for pair in closest if pair not in self._merged)
        self._merged.add(pair)
        return join(at.labels, np.array([pair]))

    def shake(self, at: Optimum) -> np.ndarray:
        """Send a few of the least settled items to their runners-up, or anywhere."""
        count = 2 + self._near_the_top(len(at.labels), 4)
        items = self.rng.permutation(lowest(at.margin, 3 * count))[:count]
        labels, top = at.labels.copy(), min(self.limit, at.labels.max() + 1 + len(items))
        anywhere = self.rng.random() < 0.5
        labels[items] = self.rng.integers(top, size=len(items)) if anywhere else at.rival[items]
        return labels


class Kick(NamedTuple):
    make: Callable[[Kicker, Optimum], np.ndarray]
    weight: int = 1  # its first claim on the work
    is_small: bool = False  # and so left to the kernel, if that makes small kicks


KICKS = {
    "merge": Kick(Kicker.merge, 2),
    "cross": Kick(Kicker.cross),
    "regroup": Kick(Kicker.regroup, 3),
    "cleave": Kick(Kicker.cleave),
    "dissolve": Kick(Kicker.dissolve),
    "graft": Kick(Kicker.graft),
    "restart": Kick(Kicker.restart),
    "seed": Kick(Kicker.seed, is_small=True),
    "shift": Kick(Kicker.shift, 2, is_small=True),
    "split": Kick(Kicker.split, is_small=True),
    "shake": Kick(Kicker.shake, is_small=True),
}
