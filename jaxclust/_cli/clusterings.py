"""Read clusterings that are given beside the draws, or in place of them."""

import argparse
import zipfile
from contextlib import suppress

from jaxclust._cli.messages import flag
from jaxclust._draws import Draws, as_stack
from jaxclust._estimate import Estimate
from jaxclust._io.labels import read_labels


def _is_saved_estimate(path: str) -> bool:
    with suppress(OSError, zipfile.BadZipFile):
        if path.lower().endswith(".npz"):
            with zipfile.ZipFile(path) as archive:
                return set(archive.namelist()) == {"header.npy", "labels.npy", "trace.npy"}
    return False


def load_clusterings(path: str, args: argparse.Namespace, option: str) -> Draws:
    """The clusterings in `path`, from the variable that the flag `option` names, if it is set."""
    if _is_saved_estimate(path):
        return as_stack(Estimate.load(path), path)[0]
    try:
        return read_labels(path, getattr(args, option), memory_limit=args.memory_limit)
    except ValueError as error:  # the reader's advice names the flag that is for draws
        advice = str(error).replace("`variable`", "--variable").replace("--variable", flag(option))
        raise ValueError(advice) from None
