"""The file of a `Clustering`: a JSON outline of its parts, whose arrays are the file's members.

The keys of `_KINDS`, and the fields of their classes, are part of the format. Version 1 held
rows of the table where version 2 holds means of a few.
"""

import dataclasses
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxclust._cluster.points import ComponentKind
from jaxclust._cluster.predictor import Predictor
from jaxclust._cluster.preparation import Preparation
from jaxclust._cluster.voting import MixtureVoters, Neighbours
from jaxclust._data import steps
from jaxclust._data.averages import averaged, cell_means, cells
from jaxclust._data.schema import Schema
from jaxclust._draws import Draws
from jaxclust._io import store
from jaxclust._io.write import PathLike
from jaxclust._runtime.errors import InputError, Place
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.halves import HalfComparison
from jaxclust._uncertainty.items.cluster_tree import ClusterTree
from jaxclust._uncertainty.table import Table
from jaxclust.models._family import Family
from jaxclust.priors._part import describe, rebuild

FORMAT_VERSION = 2

_KINDS: dict[str, Any] = {
    "estimate": Estimate,
    "tree": ClusterTree,
    "halves": HalfComparison,
    "predictor": Predictor,
    "preparation": Preparation,
    "schema": Schema,
    "model": ComponentKind,
    "mixtures": MixtureVoters,
    "neighbours": Neighbours,
    "equal totals": steps.EqualTotals,
    "logarithms": steps.Logarithms,
    "log one plus": steps.LogOnePlus,
    "drawn in": steps.DrawnIn,
    "chosen": steps.Chosen,
    "standard rows": steps.StandardRows,
    "scaled": steps.Scaled,
    "filled by means": steps.FilledByMeans,
    "filled by neighbours": steps.FilledByNeighbours,
    "projected": steps.Projected,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def save(path: PathLike, parts: dict[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}

    def outline(value: Any, place: str) -> Any:
        """Plain JSON. Each object is {kind: contents}, and an array is named for its place."""

        def each(named: Any) -> dict[str, Any]:
            return {key: outline(part, f"{place}.{key}") for key, part in named.items()}

        if isinstance(value, np.ndarray):
            arrays[place] = value
            return {"array": place}
        if isinstance(value, Draws):  # the items' names are kept once, with the estimate
            return {"draws": outline(value.labels, place)}
        if isinstance(value, Family):
            return {"family": describe(value)}
        if isinstance(value, Table):
            return {"table": each(value.to_dict())}
        if isinstance(value, ComponentKind):
            return {"model": each(value._asdict())}
        if type(value) in _NAMES:
            given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
            return {_NAMES[type(value)]: each(given)}
        if isinstance(value, list | tuple) and value and isinstance(value[0], steps.Step):
            return {"steps": [outline(step, f"{place}.{i}") for i, step in enumerate(value)]}
        return {"plain": value}

    outlines = {name: outline(part, name) for name, part in parts.items()}
    store.save(path, "clustering", FORMAT_VERSION, arrays, {"parts": outlines})


def load(path: PathLike) -> dict[str, Any]:
    stored = store.load(path, "clustering", FORMAT_VERSION)

    def each(named: dict[str, Any]) -> dict[str, Any]:
        return {key: built(part) for key, part in named.items()}

    def built(outline: dict[str, Any]) -> Any:
        ((kind, contents),) = outline.items()
        if kind in _KINDS:
            return _KINDS[kind](**each(contents))
        builders: dict[str, Callable[[Any], Any]] = {
            "array": stored.arrays.__getitem__,
            "draws": built,
            "family": rebuild,
            "table": lambda columns: Table(each(columns)),
            "steps": lambda outlines: [*map(built, outlines)],
            "plain": lambda value: tuple(value) if isinstance(value, list) else value,
        }
        return builders[kind](contents)

    with blaming(path):
        parts = each(stored.metadata["parts"])
        draws = Draws(parts["draws"], item_names=parts["estimate"].item_names, independent=True)
    return parts | {"draws": draws, "_holds_rows": stored.format_version == 1}


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Take any failure for damage to the file, whose outline may ask for anything at all."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            "damaged",
            "is damaged: it holds no whole clustering. Save it again.",
            place=Place(os.fspath(path)),
        ) from error


def without_rows(predictor: Predictor) -> Predictor:
    """A predictor of version 1, with means of a few similar rows wherever it held rows."""
    chosen = [
        steps.FilledByNeighbours(averaged(step.donors))
        if isinstance(step, steps.FilledByNeighbours)
        else step
        for step in predictor.preparation.steps
    ]
    if isinstance(voters := predictor.voters, Neighbours):
        cell = cells(voters.rows, voters.ballot.argmax(axis=1))
        voters = Neighbours(cell_means(voters.rows, cell), cell_means(voters.ballot, cell))
    preparation = dataclasses.replace(predictor.preparation, steps=chosen)
    return dataclasses.replace(predictor, preparation=preparation, voters=voters)
