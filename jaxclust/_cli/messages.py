"""Notes, warnings and errors as plain lines on standard error."""

import shlex
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from jaxclust._runtime import cache
from jaxclust._runtime.errors import Fault, Option

EXPECTED = (ValueError, TypeError, MemoryError, OSError, ImportError)
"""What bad input, a missing extra or a full disk raises. Anything else is a bug."""

_FLAGS = {"n_chains": "--chains", "n_draws": "--draws"}
"""The flags that are not spelled as their arguments are."""
_FILES = ("draws", "labels", "data", "candidates", "a", "b")
"""Arguments that a command takes by position."""


def say(line: str) -> None:
    """Write a line to standard error, above any progress bar. Losing it stops no work."""
    with suppress(OSError):
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr, flush=True)


def flag(name: str) -> str:
    return _FLAGS.get(name) or "--" + name.replace("_", "-")


def spelled(option: Option, names: Collection[str]) -> str:
    """`option` as a flag that can be pasted into a shell, if it is among the command's `names`.

    >>> print(spelled(Option("exclude", ["Short Code", "x"]), ["exclude"]))
    --exclude "Short Code,x"
    """
    name, value = option.name, option.value
    if name not in names or name in _FILES:
        return str(option)
    if value is None or isinstance(value, bool):
        return flag("no_" * (value is False) + name)
    values = value if isinstance(value, list | tuple) else [value]
    text = ",".join("NA" if each != each else str(each) for each in values)
    quoted = shlex.quote(text)
    if quoted != text and not set(text) & set('"$`\\!'):
        quoted = f'"{text}"'  # which Windows takes too
    return flag(name) + ("=" if text.startswith("-") else " ") + quoted


def _text(message: object, names: Collection[str]) -> str:
    if isinstance(message, Fault):
        offered = message.offering(lambda option: option if option.name in names else None)
        return offered.worded(lambda option: spelled(option, names))
    return str(message)


def reason(error: BaseException, names: Collection[str] = ()) -> str:
    """Why a command failed, for a person.

    >>> reason(OSError(28, "No space left on device", "out.csv"))
    'out.csv: No space left on device.'
    """
    if isinstance(error, BrokenPipeError):
        return "the reader closed the pipe before the output ended."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: " * bool(error.filename) + f"{error.strerror}."
    if isinstance(error, MemoryError) and not str(error):
        return "out of memory."
    known = isinstance(error, (*EXPECTED, Warning))
    return f"{type(error).__name__}: " * (not known) + _text(error, names)


@contextmanager
def plain_warnings(names: Collection[str]) -> Iterator[None]:
    """Show each warning once, without Python's file name and source line."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := _text(message, names)) not in shown and not cache.absorbs(text):
            shown.add(text)
            say(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
