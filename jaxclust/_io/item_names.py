"""Check the items' names, and match one list of them to another."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxclust._runtime.checks import some


def repeats(names: Sequence[str]) -> list[str]:
    """The names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def checked_names(names: Any, n: int) -> tuple[str, ...] | None:
    """`names` as n distinct strings."""
    if names is None:
        return None
    if isinstance(names, str) or len(names := tuple(map(str, names))) != n:
        got = repr(names) if isinstance(names, str) else len(names)
        raise ValueError(f"`item_names` must have one name for each of the {n} items, got {got}.")
    if len(set(names)) < n:
        raise ValueError(
            f"`item_names` repeats {some(repeats(names))}. Give each item its own name."
        )
    return names


def canonical(text: str) -> str:
    """`text` with each accented letter as one character. macOS may write it as two."""
    return unicodedata.normalize("NFC", text)


def positions(names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """For each of `wanted`, its position in `names`, or -1."""
    position = {canonical(name): i for i, name in enumerate(names)}
    position.update((name, i) for i, name in enumerate(names))
    return np.array([position.get(name, position.get(canonical(name), -1)) for name in wanted])


def mismatch(names: Sequence[str], wanted: Sequence[str], found: np.ndarray) -> str:
    """How `names` differ from `wanted`, given their `positions`. Empty if they hold the same."""
    lacking = [wanted[i] for i in np.flatnonzero(found < 0).tolist()]
    extra = [names[i] for i in np.setdiff1d(np.arange(len(names)), found).tolist()]
    faults = [f"lacks {some(lacking)}"] * bool(lacking) + [f"adds {some(extra)}"] * bool(extra)
    return " and ".join(faults)


def match_names(names: Any, wanted: Any, name: str, other: str) -> np.ndarray:
    """For each of `wanted`, its position in `names`. Both must hold the same items."""
    have, want = checked_names(names, len(names)) or (), [*map(str, wanted)]
    found = positions(have, want)
    if fault := mismatch(have, want, found):
        raise ValueError(
            f"`{name}` must name the same items as `{other}`, but it {fault}. "
            "Fix the names, or leave them out to match items by position."
        )
    return found
