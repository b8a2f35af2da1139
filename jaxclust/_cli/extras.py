"""What the further models of `fit` share: flags that need another, and figures."""

import argparse
from collections.abc import Callable
from typing import Any

from jaxclust._cli.messages import flag, say
from jaxclust._io.write import atomic_write

_FLAGS = {"n_chains": "--chains", "n_draws": "--draws"}


def refuse(args: argparse.Namespace, reason: str, *names: str, **defaults: Any) -> None:
    """Refuse the first of `names` that was given, or of `defaults` that was changed."""
    for name, default in (dict.fromkeys(names) | defaults).items():
        if getattr(args, name) != default:
            raise ValueError(f"{_FLAGS.get(name, flag(name))} {reason}")


def save_figure(path: str, size: tuple[float, float], draw: Callable[[Any, Any], Any]) -> None:
    """Write the PNG that `draw(jaxclust.plot, figure)` makes, if matplotlib is there."""
    try:
        from jaxclust import plot
    except ImportError as error:
        say(f"Note: {path} was not written. {error}")
        return
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(plot, figure)
    with atomic_write(path, "wb") as file:
        figure.savefig(file, format="png", dpi=130)
    say(f"Wrote {path}.")
