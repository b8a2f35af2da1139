"""A quick test for chains that are stuck apart, which every summary of pooled draws can afford.

Three chains in one mode and one in another give the modes shares of 75% and 25%. That says where
the chains started, and nothing of the modes' probabilities.
"""

from itertools import combinations

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._losses import Binder
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputWarning
from jaxclust._uncertainty.modes.sketch import Sketch
from jaxclust._uncertainty.subject import completed, distances

APART = 3
"""Standard deviations between the means of two chains that are stuck apart."""

SHORTEST = 10
"""In fewer draws, two chains can keep apart by chance."""

_MOST_CHAINS, _MOST_DRAWS, _MOST_ITEMS = 64, 40, 2000


def stuck_apart(draws: Draws) -> tuple[int, int] | None:
    """Two chains that keep to different clusterings, if there are any.

    The first draw after a chain's first quarter is its landmark. Two chains are apart if their
    later draws differ in their number of clusters, or in which of the two landmarks is nearer.

    >>> stuck_apart(Draws([20 * [[0, 0, 1, 1]], 20 * [[0, 0, 1, 1]], 20 * [[0, 1, 0, 1]]]))
    (0, 2)
    """
    names, lengths = np.unique(draws.chain, return_counts=True)
    names = _spread(names[lengths >= SHORTEST], _MOST_CHAINS)
    if draws.independent or len(names) < 2:
        return None
    chains = [np.flatnonzero(draws.chain == name) for name in names]
    rows = np.concatenate([_spread(own[len(own) // 4 :], _MOST_DRAWS) for own in chains])
    few = draws.select(rows)
    sketch = Sketch.of(few, len(few), _MOST_ITEMS, np.random.default_rng(0))
    places = [np.flatnonzero(few.chain[sketch.rows] == name) for name in names]
    firsts = sketch.draws.block([own[0] for own in places]).astype(np.int32)
    landmarks = np.array([by_size(completed(draw, np.zeros_like(draw))) for draw in firsts])
    away = distances(landmarks, sketch.draws, Binder(), None)
    for a, b in combinations(range(len(names)), 2):
        for trace in (away[a] - away[b], few.n_labels[sketch.rows]):
            one, other = trace[places[a][1:]], trace[places[b][1:]]
            spread = np.sqrt((one.var() + other.var()) / 2)
            if abs(one.mean() - other.mean()) > APART * spread + 1e-11:
                return int(names[a]), int(names[b])
    return None


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: max(1, -(-len(values) // most))]


def stuck_warning(pair: tuple[int, int], consequence: str) -> str:
    """What to tell a user whose chains are stuck, and the `consequence` for the result at hand."""
    return (
        f"Chains {pair[0]} and {pair[1]} are stuck in different modes, so shares of the pooled "
        f"draws are not probabilities. {consequence} Run longer, or add split-merge moves."
    )


def warn_if_stuck(draws: Draws, consequence: str) -> bool:
    """Whether the chains are stuck apart, with a warning if they are."""
    if pair := stuck_apart(draws):
        warn(InputWarning("stuck_chains", stuck_warning(pair, consequence)))
    return pair is not None
