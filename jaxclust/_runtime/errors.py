"""Errors and warnings about a user's input, with fields that code can test.

A message is a row of parts: text, and the options that it names. Python and the shell spell an
option differently, so each gives `worded` its own spelling, and neither reads the other's text.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

_SENTENCE = re.compile(r"(?:^|(?<=\.))(?= [A-Z])|(?<=\.)(?= $)")
"""Where one sentence of a part ends and the next begins."""


@dataclass(frozen=True)
class Option:
    """An argument that a message names, and the value to give it, if one is known.

    `call` is the function that takes it, if that is not the one that the user called.
    """

    name: str
    value: Any = None
    call: str = ""

    def __str__(self) -> str:
        value = "float('nan')" if self.value != self.value else repr(self.value)
        if self.call:
            return f"`{self.call}(..., {self.name}={'...' if self.value is None else value})`"
        return f"`{self.name}`" if self.value is None else f"`{self.name}={value}`"


@dataclass(frozen=True)
class Place:
    """Where a fault is, as far as that is known. Lines count from 1."""

    source: str | None = None
    line: int | None = None
    row: str | int | None = None
    column: str | int | None = None


class Fault(Exception):
    """What errors and warnings share.

    Attributes:
        cause: A short name for the kind of fault, such as "gap_code".
        place: Where it is. Its `source` starts the message, and the parts word the rest.
        options: The options that the message names: those at fault, or those that mend it.

    >>> error = InputError("gap_code", "99 may mark a gap. Pass ", Option("missing", 99), ".")
    >>> print(error.within("ages.csv"))
    ages.csv: 99 may mark a gap. Pass `missing=99`.
    >>> error.cause, error.options == (Option("missing", 99),)
    ('gap_code', True)
    """

    def __init__(self, cause: str, *parts: str | Option, place: Place | None = None) -> None:
        super().__init__(cause, *parts)  # as `args`, from which another process rebuilds it
        self.cause, self.parts, self.place = cause, parts, place or Place()

    @property
    def options(self) -> tuple[Option, ...]:
        return tuple(part for part in self.parts if isinstance(part, Option))

    def within(self, source: str) -> Self:
        """The same fault, found in the file or the argument `source`."""
        inner = [f"{self.place.source}: "] * (self.place.source not in (None, source))
        return type(self)(self.cause, *inner, *self.parts, place=replace(self.place, source=source))

    def offering(self, own: Callable[[Option], Option | None]) -> Self:
        """The same fault for a caller with other options: its `own` for each, or None.

        A sentence of advice that needs an option which the caller lacks is left out.

        >>> error = InputError("cut", "It is cut short. Pass ", Option("skip"), ". Or mend it.")
        >>> print(error.offering(lambda option: None))
        It is cut short. Or mend it.
        """
        sentences: list[list[str | Option]] = [[]]
        for part in self.parts:
            first, *rest = _SENTENCE.split(part) if isinstance(part, str) else [part]
            sentences[-1].append(first)
            sentences += [[text] for text in rest]
        kept = [
            (own(part) or part) if isinstance(part, Option) else part
            for i, sentence in enumerate(sentences)
            if not i or all(own(part) for part in sentence if isinstance(part, Option))
            for part in sentence
        ]
        return type(self)(self.cause, *kept, place=self.place)

    def worded(self, spell: Callable[[Option], str]) -> str:
        """The message, with each option as `spell` gives it."""
        text = "".join(spell(part) if isinstance(part, Option) else part for part in self.parts)
        return f"{self.place.source}: {text}" if self.place.source else text

    def __str__(self) -> str:
        return self.worded(str)


class InputError(Fault, ValueError):
    """An argument or a file that cannot be used as it is."""


class LimitError(Fault, MemoryError):
    """A job that needs more memory than it may use."""


class InputWarning(Fault, UserWarning):
    """Something that may be wrong, in work that can go on."""
