"""The times of a table's columns, from the numbers in their names."""

import re
from collections.abc import Sequence

from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Option

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def _unclear(text: str) -> InputError:
    exclude = Option("exclude", call="read_table")
    fix = " Give ", Option("times"), ". Or leave columns out with ", exclude, "."
    return InputError("unclear_times", text, *fix)


def times_in(names: Sequence[str]) -> list[float]:
    """The number that varies most among names that are otherwise alike.

    >>> times_in(["t-5", "t0", "t2.5"]), times_in(["rep1_0h", "rep1_2h", "rep1_4h", "rep2_0h"])
    ([-5.0, 0.0, 2.5], [0.0, 2.0, 4.0, 0.0])
    >>> times_in(["day-1", "day-3"]), times_in(["cdc15.10", "cdc15.30", "cdc15.100"])
    ([1.0, 3.0], [10.0, 30.0, 100.0])
    """
    for name in names:
        if not _NUMBER.search(name):
            raise _unclear(f"The name of column {name!r} holds no time.")
        if _NUMBER.sub("#", name) != _NUMBER.sub("#", names[0]):
            raise _unclear(f"Columns {names[0]!r} and {name!r} are not of one series.")
    places = sorted(zip(*map(_NUMBER.findall, names), strict=True), key=lambda p: -len(set(p)))
    texts = list(places[0])
    if all(text.startswith("-") for text in texts):  # a hyphen, then
        texts = [text[1:] for text in texts]
    wholes, _, tails = zip(*(text.partition(".") for text in texts), strict=True)
    times = [*map(float, texts)]
    if len(set(wholes)) == 1 and all(tails) and times != sorted(set(times)):
        counted = [*map(float, tails)]  # the point may only end a series' name
        texts, times = (list(tails), counted) if counted == sorted(counted) else (texts, times)
    tied = len(places) > 1 and len(set(places[1])) == len(set(texts))
    if tied or not 2 <= len(set(times)) == len(set(texts)):
        raise _unclear(f"The names of the columns, {some(names)}, give no clear times.")
    return times
