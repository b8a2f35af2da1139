"""Check the items' names, and match one list of them to another."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option


def repeats(names: Sequence[str]) -> list[str]:
    """The names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def note_repeats(names: Sequence[str], notes: list[str]) -> None:
    if repeated := repeats(names):
        notes.append(f"kept {counted(len(repeated), 'repeated name')} ({some(repeated, 3)})")


def are_names(names: Sequence[str]) -> bool:
    """Whether few of `names` repeat, as with gene symbols. Many repeats show a misread table."""
    return 5 * len(set(names)) > 4 * len(names)


def checked_names(names: Any, n: int) -> tuple[str, ...] | None:
    """`names` as n strings."""
    if names is None:
        return None
    if isinstance(names, str) or len(names := tuple(map(str, names))) != n:
        got = repr(names) if isinstance(names, str) else len(names)
        raise InputError(
            "bad_value",
            Option("item_names"),
            f" must have one name for each of the {n} items, got {got}.",
        )
    return names


def canonical(text: str) -> str:
    """`text` with each accented letter as one character. macOS may write it as two."""
    return unicodedata.normalize("NFC", text)


def positions(names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """For each of `wanted`, its position in `names`, or -1. Repeats are paired in their order."""
    position = {key: i for i, key in enumerate(_counted(map(canonical, names)))}
    exact = {key: i for i, key in enumerate(_counted(names))}
    keys = zip(_counted(wanted), _counted(map(canonical, wanted)), strict=True)
    return np.array([exact.get(own, position.get(plain, -1)) for own, plain in keys], int)


def _counted(names: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Each name, and how often it has come so far."""
    seen = Counter[str]()
    for name in names:
        seen[name] += 1
        yield name, seen[name]


def mismatch(names: Sequence[str], wanted: Sequence[str], found: np.ndarray) -> str:
    """How `names` differ from `wanted`, given their `positions`. Empty if they can be matched."""
    lacking = [wanted[i] for i in np.flatnonzero(found < 0).tolist()]
    extra = [names[i] for i in np.setdiff1d(np.arange(len(names)), found).tolist()]
    faults = [f"lacks {some(lacking)}"] * bool(lacking) + [f"adds {some(extra)}"] * bool(extra)
    if not faults and list(names) != list(wanted) and (repeated := repeats(names)):
        return f"has them in another order, and repeats {some(repeated)}"
    return " and ".join(faults)


def match_names(names: Any, wanted: Any, name: str, other: str) -> np.ndarray:
    """For each of `wanted`, its position in `names`. Both must hold the same items."""
    have, want = checked_names(names, len(names)) or (), [*map(str, wanted)]
    found = positions(have, want)
    if fault := mismatch(have, want, found):
        raise InputError(
            "other_items",
            f"`{name}` must name the same items as `{other}`, but it {fault}. Fix the names, or "
            "leave them out to match items by position.",
        )
    return found
