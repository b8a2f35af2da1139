"""What the names and first cells of a table say about it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_NUMBERED = re.compile(
    r"(?P<a>.+?)\[\s*(?P<bracket>\d+(?:\s*,\s*\d+)*)\s*\]"
    r"|(?P<b>.+?)\((?P<round>\d+)\)"
    r"|(?P<c>.+?)\.(?P<dot>\d+(?:\.\d+)*)\.?"  # R's read.csv turns z[1] into z.1.
    r"|(?P<d>.*?[^\d_ ])(?:__?| )?(?P<plain>\d+)"  # PyMC3 wrote z__0
)
CHAIN = re.compile(r"\.?chains?(_?(id|no|num|number))?_*", re.IGNORECASE)
DRAW = re.compile(r"\.?(draw|iter|iteration|sweep|step)s?(_?(id|no|num|number))?_*", re.IGNORECASE)
BOOKKEEPING = re.compile(
    rf"{CHAIN.pattern}|{DRAW.pattern}|.*__|Unnamed: 0|\.\.\.1|index|deviance|lp"
    r"|log[._]?(lik|likelihood|post|posterior|prob)|(n|num)[._]?clust(ers?)?",
    re.IGNORECASE,
)
"""Columns that samplers write about a draw, and that no one calls an item."""

COUNTER = re.compile(rf"{DRAW.pattern}|i|it|t|X|id|no|row|sample|time|index", re.IGNORECASE)
"""Headings that make a counter of a first column that rises."""

PARAMETER = re.compile(r"(alpha|beta|gamma|kappa|lambda|mu|sigma|tau|theta|conc)\w*|[Kk](plus|\+)?")
ITEM = re.compile(r"(item|gene|cell|barcode|spot|record)s?([_. ]?(id|name))?", re.IGNORECASE)
KEY = re.compile(rf"{ITEM.pattern}|id|names?|symbol", re.IGNORECASE)
"""Headings over the items' names. Those of `ITEM` also say that the rows are not draws."""

IDENTIFIER = re.compile(
    rf"(?i:{KEY.pattern}|.*[_. ](id|name)|id[_. ].*|(gene|probe|sample|patient|subject|u)id"
    r"|entrez.*|probe([_. ]?set)?|accession)|.*[a-z](ID|Id)"
)
"""Headings over names of any kind, which may be numbers."""

NAME = re.compile(r"^[^\W\d_]|[A-Za-z]_|_[A-Za-z]|[A-Za-z]{3}|^\d+[-.]?(?!E[-+]?\d)[A-Z]")
"""Found in the name of an item, such as HO, 4T1 or 1007_s_at, but in no count or time."""

LABELS = re.compile(
    r"z|zi|xi|labels?|clust(ers?|ering)?|alloc(ations?|s)?|assignments?|partition", re.IGNORECASE
)
CLUSTERING = re.compile(
    r"(.*[_. ])?(clusters?|labels?|truth|class|group|species|leiden|louvain)([_. ]?id)?",
    re.IGNORECASE,
)
"""What samplers call their labels, and what people call one clustering."""

OF_NAMES = re.compile(rf"#?((?i:{KEY.pattern})|x|V1|value)|0")
USUAL = re.compile(rf"(?i:{KEY.pattern}|{CLUSTERING.pattern})|x|V1")
"""Headings over a list of names, and over a clustering, with those that R and pandas make up."""

_SETTINGS = re.compile(
    r"\w=\s*[\w.]|(?<![a-z])(leiden|louvain|k-?means|hclust|h?dbscan|mclust|sc3)(?![a-z])"
    r"|(?<![a-z])(res|resolution|seed|eps)[_. ]?\d|^k[_. ]?\d+($|[_. ])|\d_?clusters$",
    re.IGNORECASE,
)
_RUNS = re.compile(rf"{DRAW.pattern}|.*(chain|iter|draw).*|it|run|rep|result\.?|row", re.IGNORECASE)


@dataclass(frozen=True)
class Indexed:
    """The columns of one indexed variable, such as z[1], z[2], ..., in the order of their numbers.

    `complete` is whether they count from 0 or 1 without a break.
    """

    stem: str
    style: str
    columns: list[int]
    complete: bool

    @property
    def is_indexed(self) -> bool:
        """Whether it is surely a sampler's variable, and not items named like AGO1 and AGO2."""
        return self.style == "bracket" or bool(LABELS.fullmatch(self.stem))


def families(names: Sequence[str], among: Iterable[int] | None = None) -> list[Indexed]:
    """The indexed variables among `names`, largest first.

    >>> families(["z[10]", "mu", "z[9]"])
    [Indexed(stem='z', style='bracket', columns=[2, 0], complete=False)]
    """
    found: dict[tuple[str, str], list[tuple[int | tuple[int, ...], int]]] = defaultdict(list)
    for column in range(len(names)) if among is None else among:
        if (match := _NUMBERED.fullmatch(names[column])) and match.lastindex and match.lastgroup:
            index = match[match.lastindex]
            number = int(index) if index.isdigit() else tuple(map(int, re.split("[,.]", index)))
            found[match[match.lastindex - 1], match.lastgroup].append((number, int(column)))
    result = []
    for (stem, style), members in found.items():
        if nested := any(isinstance(number, tuple) for number, _ in members):
            members = [(n if isinstance(n, tuple) else (n,), column) for n, column in members]
        members.sort()
        numbers, columns = zip(*members, strict=True)
        complete = len(numbers) > 1 and (nested or is_count(numbers))
        result.append(Indexed(stem, style, list(columns), complete))
    return sorted(result, key=lambda family: -len(family.columns))


def is_count(cells: Any) -> bool:
    """Whether `cells`, as numbers or as text, count from 0 or 1 without a break."""
    return any(all(c in (n, str(n)) for n, c in enumerate(cells, start)) for start in (0, 1))


def key_column(names: Sequence[str] | None) -> int | None:
    """The column headed as the items' names, if there is just one."""
    found = [column for column, name in enumerate(names or ()) if KEY.fullmatch(name)]
    return found[0] if len(found) == 1 else None


def mostly(names: Sequence[str] | None, test: Callable[[Indexed], Any]) -> bool:
    """Whether most of `names` belong to families that pass `test`, going by a sample."""
    spread = (names or [])[:: 1 + len(names or []) // 200]
    return 2 * sum(len(f.columns) for f in families(spread) if test(f)) > len(spread)


def names_draws(names: Sequence[str] | None) -> bool:
    """Whether most of `names` are like draw1, draw2, ..."""
    return mostly(names, lambda family: _RUNS.fullmatch(family.stem))


def is_setting(name: str) -> bool:
    """Whether `name` is that of a method or its settings, such as leiden_0.5 or k=3."""
    return bool(_SETTINGS.search(name))


def names_runs(names: Sequence[str]) -> bool:
    """Whether most of `names` are those of draws, or of methods and their settings."""
    return names_draws(names) or 2 * sum(map(is_setting, names[:200])) > len(names[:200])


def is_clustering(name: str) -> bool:
    return bool(CLUSTERING.fullmatch(name)) or is_setting(name)


def names_labels(names: Sequence[str] | None) -> bool:
    """Whether most of `names` are like z[1], z[2], ..."""
    return mostly(names, lambda family: family.is_indexed)
