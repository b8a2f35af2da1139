"""What a saved posterior and a checkpoint share: a table's digest, and the refusal of damage."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxclust._io import store
from jaxclust._runtime.errors import Fault, InputError, Place


def digest(*arrays: np.ndarray) -> str:
    """A checksum, by which a file knows its table without holding it."""
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(repr(array.shape).encode())
        checksum.update(np.ascontiguousarray(array, "<f8").data)
    return checksum.hexdigest()


@contextmanager
def reading(
    path: str | os.PathLike[str], kind: str, format_version: int, fix: str
) -> Iterator[store.Stored]:
    """A file's contents. If the block cannot make sense of them, the file is called damaged."""
    stored = store.load(path, kind, format_version)
    try:
        yield stored
    except Fault:
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        text = f"this {kind} is damaged: its parts do not fit together. {fix}"
        raise InputError("damaged", text, place=Place(os.fspath(path))) from error


def expect(holds: Any) -> None:
    """Inside `reading`, something that is true of every sound file."""
    if not holds:
        raise ValueError("A check of the file's contents failed.")
