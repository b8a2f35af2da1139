"""Checks and wording that the public functions share."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Collection
from typing import Any


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int, refused unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """`value` as a float, refused unless it is finite and above 0."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise ValueError(f"`{name}` must be a finite number above 0, got {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, refused with the list unless it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown `{name}` {value!r}. Choose from {listed}.")
    return value


def size_text(n_bytes: float) -> str:
    """A size for people to read.

    >>> size_text(2.5e9)
    '2.5 GB'
    """
    for unit in ("bytes", "kB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"


def some(values: Collection[Any], most: int = 5) -> str:
    """The first few of `values`, for a message."""
    shown = [repr(v.item() if hasattr(v, "item") else v) for v in list(values)[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""

    package, level, frame = os.path.dirname(__file__) + os.sep, 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
