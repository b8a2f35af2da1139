"""Several clusterings as strips, one above the other."""

import numpy as np

from jaxclust._draws import by_size
from jaxclust._report.layout.colours import COLOURS, GREY, rgb
from jaxclust._uncertainty.differences import aligned

PALETTE = rgb([*COLOURS, GREY])

_COLUMNS = 1200


def strips(reference: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(1 + C, columns) places in `PALETTE`, for `reference` and then (C, n) other clusterings.

    Items that are together in all of them lie side by side. A cluster takes the colour of its match
    in `reference`. Of many items, evenly spaced ones are shown.
    """
    first = by_size(reference)
    rows = np.array([first, *(aligned(first, each) for each in labels)])
    order = np.lexsort(rows[::-1])
    shown = order[np.linspace(0, len(order) - 1, min(len(order), _COLUMNS)).round().astype(int)]
    return np.minimum(rows[:, shown], len(COLOURS))
