"""Checks and wording that the public functions share."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from jaxclust._runtime.errors import Fault, InputError, InputWarning, LimitError, Option

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

_held: ContextVar[list[InputWarning] | None] = ContextVar("held", default=None)


def bad_value(name: str, wanted: str, value: Any) -> InputError:
    """The error for an argument that is not what is `wanted`.

    >>> print(bad_value("thin", "above 0", -1))
    `thin` must be above 0, got -1.
    """
    return InputError("bad_value", Option(name), f" must be {wanted}, got {value!r}.")


def int_if_whole(value: Any) -> Any:
    """A whole float as an int, and anything else as it is. R and MATLAB pass 5.0 for 5."""
    is_float = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return int(value) if is_float and float(value).is_integer() else value


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int, refused unless it is a whole number of at least `least`, such as 5.0."""
    number = int_if_whole(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or int(number) < least:
        raise bad_value(name, f"a whole number of at least {least}", value)
    return int(number)


def as_index(index: Any) -> Any:
    """`index` with positions that are whole floats as integers, which NumPy insists on."""
    import numpy as np  # not above, since `jaxclust --help` loads this module

    if isinstance(index, slice) or (array := np.asarray(index)).dtype.kind != "f":
        return index
    is_whole = (array == array.round()) & (abs(array) < 2**53)
    return array.astype(np.int64)[()] if is_whole.all() else index


def number_or_nan(value: Any) -> float:
    """`value` as a float, or NaN, which fails every test of range, if it is no number."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else math.nan


def positive_number(value: Any, name: str) -> float:
    """`value` as a float, refused unless it is finite and above 0."""
    if not 0 < number_or_nan(value) < math.inf:
        raise bad_value(name, "a finite number above 0", value)
    return float(value)


def as_level(level: Any) -> float:
    """`level` as a float, refused unless it is a probability above 0."""
    if not 0 < number_or_nan(level) <= 1:
        raise bad_value("level", "above 0 and at most 1, such as 0.95", level)
    return float(level)


def true_or_false(value: Any, name: str) -> bool:
    """`value` as a bool, refused unless it is Python's or NumPy's True or False."""
    if type(value).__name__ != "bool":
        raise bad_value(name, "True or False", value)
    return bool(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, refused with the list unless it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(
            "bad_value", "Unknown ", Option(name), f" {value!r}. Choose from {listed}."
        )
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


def counted(number: int, noun: str) -> str:
    """A number and its noun, for a message.

    >>> counted(1, "item"), counted(1200, "item")
    ('1 item', '1,200 items')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """A share that never rounds to all or none.

    >>> [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)]
    ['0%', 'under 1%', '50%', 'over 99%', '100%']
    """
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def some(values: Collection[Any], most: int = 5) -> str:
    """The first few of `values`, for a message."""
    shown = [repr(v.item() if hasattr(v, "item") else v) for v in list(values)[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Start the message of any refusal with the name of its `source`."""
    try:
        yield
    except (ValueError, TypeError, MemoryError) as error:
        raise _named(error, source).with_traceback(error.__traceback__) from None


def _named(error: Exception, source: str) -> Exception:
    if isinstance(error, Fault):
        return error.within(source)
    if isinstance(error, TypeError):
        return TypeError(f"{source}: {error}")
    if isinstance(error, MemoryError):
        return LimitError("memory", str(error) or "out of memory.").within(source)
    return InputError("bad_input", str(error)).within(source)


@contextmanager
def offering(own: Callable[[Option], Option | None], source: str | None = None) -> Iterator[None]:
    """Let refusals and warnings name the caller's `own` options, as `Fault.offering` does.

    The warnings start with `source`, if one is given.
    """
    try:
        with held_warnings() as doubts:
            yield
    except Fault as error:
        raise error.offering(own).with_traceback(error.__traceback__) from None
    for doubt in doubts:
        warn((doubt.within(source) if source else doubt).offering(own))


@contextmanager
def held_warnings() -> Iterator[list[InputWarning]]:
    """Collect what `warn` is given in this thread alone, unlike `warnings.catch_warnings`."""
    token = _held.set(held := list[InputWarning]())
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str | InputWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    warning = InputWarning("doubt", message) if isinstance(message, str) else message
    if (held := _held.get()) is not None:
        return held.append(warning)

    package, level, frame = _PACKAGE, 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)
