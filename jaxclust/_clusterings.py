"""Read clusterings that a command is given beside its draws: candidates, a start or a truth."""

import os
import re
import zipfile
from contextlib import suppress
from typing import Any

from jaxclust._checks import held_warnings, warn
from jaxclust._draws import Draws, as_stack
from jaxclust._estimate import Estimate
from jaxclust._io.labels import read_labels

_FLAG = re.compile(r"--(no-)?(variable|header|row-names|items-in-rows)\b")
_DRAWS_ONLY = re.compile(r"\(--(missing|exclude|skip-incomplete|text-labels|decimal)\b")
_BARE = re.compile(r"`(variable|header|row_names|items_in_rows)`(?! \(--)")


def _is_saved_estimate(path: str) -> bool:
    with suppress(OSError, zipfile.BadZipFile):
        if os.path.isfile(path):  # a look at a pipe would empty it
            with zipfile.ZipFile(path) as archive:
                return set(archive.namelist()) == {"header.npy", "labels.npy", "trace.npy"}
    return False


def _for_role(message: object, role: str) -> str:
    """The reader's advice with the flags of `role`, where it names those of the draws.

    >>> _for_role("Choose with `variable`, or pass `header=False` (--no-header).", "init")
    'Choose with --init-variable, or pass `header=False` (--no-init-header).'
    """
    text = _BARE.sub(lambda match: "--" + match[1].replace("_", "-"), str(message))
    if _DRAWS_ONLY.search(text):
        fault, *advice = re.split(r"(?<=\.) (?=[A-Z])", text)
        kept = [fault, *(line for line in advice if not _DRAWS_ONLY.search(line))]
        text = " ".join([*kept, "Correct the file: the options for reading draws do not apply."])
    return _FLAG.sub(rf"--\1{role}-\2", text)


def read_clusterings(path: str, role: str, **options: Any) -> Draws:
    """The clusterings of a saved `Estimate`, or of any file that `read_labels` takes."""
    if _is_saved_estimate(path):
        return as_stack(Estimate.load(path), path)[0]
    try:
        with held_warnings() as notes:
            stack = read_labels(path, **options)
    except ValueError as error:
        raise ValueError(_for_role(error, role)) from None
    for note in notes:
        warn(f"{path}: {_for_role(note, role)}")
    return stack


def forget_numbers(stack: Draws, other: Draws) -> None:
    """Match by position if `stack` only numbers its items, as we write unnamed ones.

    Where `other` names its items by numbers too, they stay names.
    """
    numbered = stack.item_names == tuple(map(str, range(stack.n_items)))
    if numbered and not all(name.isdecimal() for name in other.item_names or ()):
        stack.item_names = None
