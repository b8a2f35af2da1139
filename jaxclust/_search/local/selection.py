"""Adaptive operator selection: kinds of kick share the work by weights that grow with each gain."""

from collections.abc import Sequence

import numpy as np

from jaxclust._search.local.tuning import Tuning

STAGGER = 3e4
"""Each kind starts with so much more work counted against it than the one before."""

Numbers = np.ndarray | float


class Selection:
    """The account of some kinds of kick, numbered as their first `weights` are."""

    def __init__(self, weights: Sequence[float], tuning: Tuning) -> None:
        self._weights, self._tuning = np.array(weights, float), tuning
        self._tried, self._spent = np.zeros((2, len(weights)))

    def most_owed(self) -> int:
        """The kind that has had the least work for its weight."""
        spent = self._spent + STAGGER * np.arange(len(self._weights))
        return int((self._weights / (spent + 1)).argmax())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Kinds at random, the cheap ones more often, so that their work follows their weights."""
        usual = (self._spent.sum() + 1) / (self._tried.sum() + 1)
        odds = np.cumsum(self._weights * (self._tried + 3) / (self._spent + 3 * usual))
        return np.searchsorted(odds, rng.random(count) * odds[-1])

    def record(self, kinds: np.ndarray | int, work: Numbers, gain: Numbers, loss: float) -> None:
        """Each doubling of a notable `gain` on `loss` earns the credit again."""
        np.add.at(self._tried, kinds, 1)
        np.add.at(self._spent, kinds, work)
        doublings = np.log2(1 + np.maximum(gain, 0) / self._tuning.notable(loss))
        np.add.at(self._weights, kinds, self._tuning.credit * doublings)
