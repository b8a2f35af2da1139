"""The times of a table's columns: from a flag, or from the numbers in their names."""

import argparse
import math
import re
from collections.abc import Sequence

from jaxclust._cli.options import number
from jaxclust._runtime.checks import some

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def parse_times(text: str) -> list[float]:
    """
    >>> parse_times("0, 7.5,15")
    [0.0, 7.5, 15.0]
    """
    times = [number(part) for part in text.split(",")]
    if not all(map(math.isfinite, times)) or len(set(times)) < 2:
        raise argparse.ArgumentTypeError(
            f"must be numbers with commas between, not all equal, such as 0,10,30; got {text!r}"
        )
    return times


def times_in(names: Sequence[str]) -> list[float]:
    """The number that varies most among names that are otherwise alike.

    >>> times_in(["t-5", "t0", "t2.5"]), times_in(["rep1_0h", "rep1_2h", "rep1_4h", "rep2_0h"])
    ([-5.0, 0.0, 2.5], [0.0, 2.0, 4.0, 0.0])
    >>> times_in(["day-1", "day-3"]), times_in(["cdc15.10", "cdc15.30", "cdc15.100"])
    ([1.0, 3.0], [10.0, 30.0, 100.0])
    """
    fix = "Give --times, or leave columns out with --exclude."
    for name in names:
        if not _NUMBER.search(name):
            raise ValueError(f"The name of column {name!r} holds no time. {fix}")
        if _NUMBER.sub("#", name) != _NUMBER.sub("#", names[0]):
            raise ValueError(f"Columns {names[0]!r} and {name!r} are not of one series. {fix}")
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
        raise ValueError(f"The names of the columns, {some(names)}, give no clear times. {fix}")
    return times
