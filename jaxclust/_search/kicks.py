"""Changes too large for item moves to make. Each proposes labels, which moves then repair."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxclust._draws import by_size
from jaxclust._search.descent import join, lowest


@dataclass
class Optimum:
    """A local optimum, and what was seen from it. The prices are as in `Prices`."""

    labels: np.ndarray
    loss: float
    score: np.ndarray
    margin: np.ndarray
    rival: np.ndarray
    pairs: np.ndarray  # of clusters, the closest first


@dataclass
class Kicker:
    """Each kick takes an optimum and returns new labels, all below `limit`."""

    limit: int
    rng: np.random.Generator
    sample: Callable[[np.random.Generator], np.ndarray]

    def _near_the_top(self, count: int, depth: float) -> int:
        """A rank below `count`, about `depth` on average."""
        return int(self.rng.exponential(depth)) % count

    def _any_item(self, labels: np.ndarray) -> int:
        """An item, taken evenly by cluster half of the time so that small ones get their turn."""
        if self.rng.random() < 0.5:
            return int(self.rng.integers(len(labels)))
        cluster = self.rng.choice(np.flatnonzero(np.bincount(labels)))
        return int(self.rng.choice(np.flatnonzero(labels == cluster)))

    def _weak_cluster(self, at: Optimum, sizes: np.ndarray) -> int:
        used = np.flatnonzero(sizes)
        worth = np.bincount(at.labels, at.margin)[used]
        return int(used[np.argsort(worth, kind="stable")[self._near_the_top(len(used), 2)]])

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
            labels = self._without(at, sizes, free := self._weak_cluster(at, sizes))
        labels[items] = free
        return labels

    def start(self) -> np.ndarray:
        """A draw. Items that it lacks, or that lie beyond the limit, copy a random other."""
        labels = self.sample(self.rng)
        present = labels >= 0
        labels[present] = by_size(labels[present])
        lost = ~present | (labels >= self.limit)
        labels[lost] = self.rng.choice(labels[~lost], np.count_nonzero(lost))
        return labels

    def restart(self, at: Optimum) -> np.ndarray:
        return self.start()

    def seed(self, at: Optimum) -> np.ndarray:
        """Set alone an item that fits badly where it is, for a small cluster to grow around it."""
        depth = self._near_the_top(len(at.labels), self.rng.choice([3, 15, 75]))
        worst = lowest(at.score, depth + 1)
        return self._found(at, int(worst[at.score[worst].argmax()]))

    def graft(self, at: Optimum) -> np.ndarray:
        """Copy one cluster of a draw."""
        draw = self.sample(self.rng)
        return self._found(at, np.flatnonzero(draw == draw[self._any_item(draw + 1)]))

    def split(self, at: Optimum) -> np.ndarray:
        """Cut from a cluster the second largest piece that some draw makes of it."""
        items = np.flatnonzero(at.labels == at.labels[self._any_item(at.labels)])
        best = items[:1]
        for _ in range(3):
            draw = self.sample(self.rng)[items] + 1
            piece = np.flatnonzero(by_size(draw) == 1)
            best = max(best, items[piece], key=len)
        return self._found(at, best)

    def dissolve(self, at: Optimum) -> np.ndarray:
        sizes = np.bincount(at.labels)
        weak = self.rng.random() < 0.5
        cluster = self._weak_cluster(at, sizes) if weak else at.labels[self._any_item(at.labels)]
        return self._without(at, sizes, cluster)

    def merge(self, at: Optimum) -> np.ndarray:
        """Merge two close clusters, or now and then several of the closest."""
        if not len(at.pairs):
            return self.dissolve(at)
        rank = self._near_the_top(len(at.pairs), 1 + at.labels.max() / 4)
        first = 0 if self.rng.random() < 0.25 else rank
        return join(at.labels, at.pairs[first : rank + 1])

    def redraw(self, at: Optimum) -> np.ndarray:
        """Cluster the items of a few neighbouring clusters as a draw does."""
        region = at.labels == at.labels[self._any_item(at.labels)]
        for _ in range(self.rng.integers(1, 4)):
            region |= at.labels == at.rival[self.rng.choice(np.flatnonzero(region))]
        pieces = by_size(self.sample(self.rng)[region] + 1)
        room = min(self.limit, at.labels.max() + pieces.max() + 2)
        free = np.flatnonzero(np.bincount(at.labels[~region], minlength=room) == 0)
        labels = at.labels.copy()
        labels[region] = free[pieces % len(free)]
        return labels

    def shake(self, at: Optimum) -> np.ndarray:
        """Send a few of the least settled items to their runners-up, or anywhere."""
        count = 2 + self._near_the_top(len(at.labels), 4)
        items = self.rng.permutation(lowest(at.margin, 3 * count))[:count]
        labels, top = at.labels.copy(), min(self.limit, at.labels.max() + 1 + len(items))
        anywhere = self.rng.random() < 0.5
        labels[items] = self.rng.integers(top, size=len(items)) if anywhere else at.rival[items]
        return labels


KICKS = (
    Kicker.merge,
    Kicker.split,
    Kicker.seed,
    Kicker.dissolve,
    Kicker.graft,
    Kicker.redraw,
    Kicker.shake,
    Kicker.restart,
)
