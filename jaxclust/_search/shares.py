"""How kinds of kick share the work: by their claims, which grow with each gain."""

import numpy as np

NOTABLE_GAIN = 3e-7
"""A smaller gain is kept, but is no reason to search for longer."""

CREDIT = 1 / 3
"""What a notable gain adds to a claim, and each doubling of that gain again."""

STAGGER = 3e4
"""Each kind starts with so much more work counted against it than the one before."""

Numbers = np.ndarray | float


class Shares:
    """The account of some kinds of kick, numbered as their first `claims` are."""

    def __init__(self, claims: np.ndarray) -> None:
        self._claims = claims.astype(float)
        self._tried, self._spent = np.zeros((2, len(claims)))

    def most_owed(self) -> int:
        """The kind that has had the least work for its claim."""
        return int(((self._spent + STAGGER * np.arange(len(self._claims))) / self._claims).argmin())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Kinds at random, the cheap ones more often, so that their work follows their claims."""
        usual = (self._spent.sum() + 1) / (self._tried.sum() + 1)
        odds = np.cumsum(self._claims * (self._tried + 3) / (self._spent + 3 * usual))
        return np.searchsorted(odds, rng.random(count) * odds[-1])

    def record(self, kinds: np.ndarray | int, work: Numbers, gain: Numbers) -> None:
        np.add.at(self._tried, kinds, 1)
        np.add.at(self._spent, kinds, work)
        np.add.at(self._claims, kinds, CREDIT * np.log2(1 + gain / NOTABLE_GAIN))
