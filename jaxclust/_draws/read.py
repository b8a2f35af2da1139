"""`read_draws`: draws from files and from samplers' objects."""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._draws.annotated import read_runs
from jaxclust._draws.finding.decode import ReadChain
from jaxclust._draws.finding.variables import find_draws
from jaxclust._draws.pool import pool
from jaxclust._io.arrays import is_anndata
from jaxclust._io.formats import open_tree, title_of
from jaxclust._io.item_names import repeats
from jaxclust._io.names import read_names
from jaxclust._io.readers.annotated import Annotated
from jaxclust._io.sheet import Reading
from jaxclust._io.source import is_file
from jaxclust._runtime.checks import naming, warn
from jaxclust._runtime.errors import InputWarning

_ITERATORS = ("builtins", "itertools")
"""The modules whose iterators are taken for a list of sources."""


def read_draws(
    path: Any,
    *,
    variable: str | None = None,
    burn_in: int = 0,
    thin: int = 1,
    missing: Any = None,
    item_names: Any = None,
    weights: Any = None,
    independent: bool | None = None,
    items_in_rows: bool | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
    exclude: Sequence[str | int] = (),
    text_labels: bool = False,
    skip_incomplete: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    memory_limit: float | None = None,
    devices: Any = None,
    quiet: bool = False,
) -> Draws:
    """Read M draws of a clustering of n items, and say on standard error what was read.

    The format is told from the content: delimited text, .npy (memory-mapped), .npz, R, MATLAB,
    Parquet, netCDF, .h5ad or Zarr, compressed or not. Nothing is unpickled. An option left at None
    is worked out from the source; where that could be read two ways, the error names the option.

    Args:
        path: A path, "-" for standard input, an open file, a data frame, an AnnData, an xarray
            or ArviZ object, or a dict of samples. A list is several chains, matched by item name.
        variable: The variable that holds the labels. "z" also finds the columns z[1], z.1 or z1,
            ordered by number; "fit/z" is a member of a list; "*" takes every column as an item.
            Of an AnnData, the start of some columns of `obs` or `var`, or an entry of `obsm`.
        burn_in: Draws to leave out at the start of each chain.
        thin: Keep every `thin`-th draw after that.
        missing: The value, such as -1 or NaN, that marks an item absent from a draw. With any
            value, empty and NA cells of a table are absent too.
        item_names: n names in place of the source's own, or a file that lists them.
        weights: One for each draw, before burn-in and thinning.
        independent: Whether the draws are separate runs, and no Markov chain. By default only
            those of an AnnData are.
        items_in_rows: Whether each row is an item and each column a draw.
        header: Whether the first row of a text file names the columns.
        row_names: Whether the first column names or counts the rows.
        exclude: Columns to leave out: names, variables, or numbers from 1.
        text_labels: Take words among numbers as labels, rather than as mistakes.
        skip_incomplete: Leave out a last line that was cut short.
        delimiter: The character between cells; " " for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        encoding: That of a text file, if not UTF-8, UTF-16, UTF-32 or Windows-1252.
        memory_limit: The most bytes that reading may take. By default, half of the machine's.
        devices: As for `Draws`. Of a .npy file, each process then reads just its own items.
        quiet: Say nothing on standard error.

    >>> with open("chain.csv", "w") as file:
    ...     print("iter,alpha,z[2],z[1],z[3]", "1,0.7,1,1,2", "2,0.9,2,1,2", sep="\\n", file=file)
    >>> draws = read_draws("chain.csv")
    >>> draws.item_names, draws.labels.tolist()
    (('z[1]', 'z[2]', 'z[3]'), [[0, 0, 1], [0, 1, 1]])
    """
    reading = Reading(
        variable=variable,
        items_in_rows=items_in_rows,
        header=header,
        row_names=row_names,
        exclude=exclude,  # type: ignore[arg-type]
        missing=missing,
        text_labels=text_labels,
        skip_incomplete=skip_incomplete,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        memory_limit=memory_limit,
    )
    if isinstance(path, Draws):
        raise TypeError("`path` is already a Draws: use it as it is, or `.select` from it.")
    if path is None or isinstance(path, int | float):
        raise TypeError(f"`path` must be a file or an object that holds draws, got {path!r}.")
    if isinstance(path, Iterator) and type(path).__module__ in _ITERATORS:  # as from Path.glob
        path = list(path)
    if isinstance(path, list | tuple) and not path:
        raise ValueError("`path` is an empty list. Give at least one file.")
    several = isinstance(path, list | tuple) and any(is_file(p) or is_anndata(p) for p in path)
    sources = list(path) if several else [path]
    _check_repeats(sources)
    parts = [part for one in sources for part in _read_one(one, reading)]
    if independent is None:
        independent = all(part.independent for part in parts)
    chains, names, marker = pool(parts, reading)
    title = parts[0].source if len(sources) == 1 else f"{len(sources)} files"
    if is_file(item_names):
        item_names = read_names(item_names, chains[0].shape[1], names, reading.notes)
    with naming(title):
        draws = Draws(
            chains,
            weights=weights,
            missing=marker,
            item_names=names if item_names is None else item_names,
            burn_in=burn_in,
            thin=thin,
            independent=independent,
            devices=devices,
        )
    if not independent:
        _warn_of_unfilled(draws)
    draws._notes = tuple(dict.fromkeys(reading.notes))
    if not quiet:
        print(_summary(draws, title, sum(map(len, chains)), reading.notes), file=sys.stderr)
    return draws


def _check_repeats(sources: list[Any]) -> None:
    paths = [os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)]
    if repeated := repeats(paths):
        warn(
            InputWarning(
                "repeated_file",
                f"{os.path.basename(repeated[0])} is given more than once, so its draws count "
                "twice.",
            )
        )


def _warn_of_unfilled(draws: Draws) -> None:
    """A sampler that fills an array of zeros and is stopped leaves its last draws so."""
    for chain in np.unique(draws.chain):
        rows = np.flatnonzero(draws.chain == chain)
        is_one = draws.n_labels[rows] == 1
        tail = int(is_one[::-1].argmin())
        rare = 10 * is_one[:-tail].sum() <= len(rows) - tail  # or one cluster is the posterior
        if tail > 2 and rare and all(draws.original_labels(m)[0] == 0 for m in rows[-tail:]):
            warn(
                InputWarning(
                    "unfilled",
                    f"A chain ends in {tail:,} draws whose labels are all 0. If the sampler "
                    "stopped before it filled those rows, remove them.",
                )
            )


def _read_one(source: Any, reading: Reading) -> list[ReadChain]:
    with open_tree(source, reading) as tree:
        annotated = isinstance(tree, Annotated)
        parts = [read_runs(tree, reading)] if annotated else find_draws(tree, reading)
    return [replace(part, source=title_of(source)) for part in parts]


def _summary(draws: Draws, title: str, n_read: int, notes: list[str]) -> str:
    size, *facts = repr(draws).removeprefix("<Draws: ").removesuffix(">").split(", ")
    if draws.n_draws < n_read:
        facts.append(f"{n_read - draws.n_draws:,} of {n_read:,} draws left out")
    return (
        "; ".join([f"Read {size} from {title} ({', '.join(facts)})", *dict.fromkeys(notes)]) + "."
    )
