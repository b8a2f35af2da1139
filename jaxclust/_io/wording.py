"""How a reader's messages name the option that settles a doubt."""

import re
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_T = TypeVar("_T")

ROLE = ContextVar("role", default="")
"""The prefix of the flags for a file beside the draws, as `init` is in --init-header."""
OFFERED = ContextVar[Collection[str] | None]("offered", default=None)
"""The options that have a flag, if not all do."""
OPTION = ContextVar("option", default="`{keyword}` ({flag})")
NO_COLUMN = ContextVar(
    "no_column", default="`columns` names {name}, but the columns are {columns}."
)


@contextmanager
def worded(phrase: ContextVar[_T], words: _T) -> Iterator[None]:
    """Let a caller that has other options than the readers' put a `phrase` in its own words."""
    token = phrase.set(words)
    try:
        yield
    finally:
        phrase.reset(token)


def is_offered(option: str) -> bool:
    return option in (OFFERED.get() or [option])


def mention(option: str) -> str:
    """An option without a value. The command spells `variable` as --variable by itself."""
    return _flag(option) if ROLE.get() else f"`{option}`"


def _flag(option: str, *, negated: bool = False) -> str:
    return "--" + "-".join(filter(None, ["no" * negated, ROLE.get(), *option.split("_")]))


def advice(option: str, value: Any) -> str:
    """An option as Python takes it, and as a flag that can be pasted into a shell.

    >>> print(advice("exclude", ["Short Code", "x"]), advice("row_names", False))
    `exclude=['Short Code', 'x']` (--exclude "Short Code,x") `row_names=False` (--no-row-names)
    """
    value = value[:50] if isinstance(value, list) else value
    keyword = f"{option}={value!r}"
    if isinstance(value, float):  # NaN, for gaps
        keyword, value = f"{option}=float('nan')", "NA"
    if not is_offered(option):
        return f"`{keyword}` (Python only; for this command, correct the file)"
    flag = _flag(option, negated=value is False)
    if not isinstance(value, bool):
        text = ",".join(value) if isinstance(value, list) else value
        quoted = shlex.quote(text)
        if quoted != text and not re.search(r'["$`\\!]', text):
            quoted = f'"{text}"'  # which Windows takes too
        flag += ("=" if text[:1] == "-" else " ") + quoted
    return OPTION.get().format(keyword=keyword, flag=flag)


def two_ways(what: str, option: str, meanings: dict[Any, str]) -> ValueError:
    """The error for a source that has a meaning for each value of `option`."""
    ways = (f"as {meaning}, with {advice(option, value)}" for value, meaning in meanings.items())
    return ValueError(f"{what} can be read two ways: {', or '.join(ways)}.")
