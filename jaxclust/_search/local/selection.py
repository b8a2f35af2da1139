"""Operator selection: kinds of kick share the work by their weights, however long each takes."""

from collections.abc import Sequence

import numpy as np


class Selection:
    """The account of some kinds of kick, numbered as their `weights` are."""

    def __init__(self, weights: Sequence[float]) -> None:
        self._weights = np.array(weights, float)
        self._tried, self._spent = np.zeros((2, len(weights)))

    def most_owed(self) -> int:
        """The kind that has had the least work for its weight."""
        return int((self._spent / self._weights).argmin())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Kinds at random, the cheap ones more often, so that their work follows their weights."""
        usual = (self._spent.sum() + 1) / (self._tried.sum() + 1)
        odds = np.cumsum(self._weights * (self._tried + 3) / (self._spent + 3 * usual))
        return np.searchsorted(odds, rng.random(count) * odds[-1])

    def record(self, kinds: np.ndarray | int, work: np.ndarray | float) -> None:
        np.add.at(self._tried, kinds, 1)
        np.add.at(self._spent, kinds, work)
