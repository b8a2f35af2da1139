"""Write a figure to a file, where matplotlib is installed."""

import os
from collections.abc import Callable
from typing import Any

from jaxclust._io.write import atomic_write
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputWarning


def write_figure(path: str, size: tuple[float, float], draw: Callable[[Any, Any], Any]) -> bool:
    """Write the PNG that `draw(jaxclust.plot, figure)` makes. False if matplotlib is missing."""
    try:
        from jaxclust import plot
    except ImportError as error:
        warn(InputWarning("no_figure", f"{os.path.basename(path)} was not written. {error}"))
        return False
    from matplotlib.figure import Figure

    draw(plot, figure := Figure(size, layout="constrained"))
    with atomic_write(path, "wb") as file:
        figure.savefig(file, format="png", dpi=130)
    return True
