"""How a reader's messages name the option that settles a doubt."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

OPTION = ContextVar("option", default="`{keyword}` ({flag})")
NO_COLUMN = ContextVar(
    "no_column", default="`columns` names {name}, but the columns are {columns}."
)


@contextmanager
def worded(phrase: ContextVar[str], template: str) -> Iterator[None]:
    """Let a caller that has other options than the readers' put a `phrase` in its own words."""
    token = phrase.set(template)
    try:
        yield
    finally:
        phrase.reset(token)


def advice(option: str, value: Any) -> str:
    """An option as Python takes it, and as a flag that can be pasted into a shell.

    >>> print(advice("exclude", ["Short Code", "x"]), advice("row_names", False))
    `exclude=['Short Code', 'x']` (--exclude "Short Code,x") `row_names=False` (--no-row-names)
    """
    value = value[:50] if isinstance(value, list) else value
    flag = "--" + "no-" * (value is False) + option.replace("_", "-")
    if not isinstance(value, bool):
        text = ",".join(value) if isinstance(value, list) else value
        quoted = shlex.quote(text)
        if quoted != text and not re.search(r'["$`\\!]', text):
            quoted = f'"{text}"'  # which Windows takes too
        flag += ("=" if text[:1] == "-" else " ") + quoted
    return OPTION.get().format(keyword=f"{option}={value!r}", flag=flag)


def two_ways(what: str, option: str, meanings: dict[Any, str]) -> ValueError:
    """The error for a source that has a meaning for each value of `option`."""
    ways = (f"as {meaning}, with {advice(option, value)}" for value, meaning in meanings.items())
    return ValueError(f"{what} can be read two ways: {', or '.join(ways)}.")
