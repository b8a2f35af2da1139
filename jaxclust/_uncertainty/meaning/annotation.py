"""Classes that the user knows already, set against the clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._core.contingency import Cells, cells
from jaxclust._draws import Draws, as_stack
from jaxclust._io.arrays import as_array
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.errors import InputError, Option
from jaxclust._uncertainty.meaning.rows import row_order
from jaxclust._uncertainty.subject import Subject


@dataclass(frozen=True)
class Annotation:
    """(n,) `classes` in the order of a subject's items: places in `names`, or -1 for no class."""

    classes: np.ndarray
    names: np.ndarray
    table: Cells
    ari: float

    @classmethod
    def of(cls, annotation: Any, subject: Subject) -> "Annotation":
        """From (n,) labels, of which None, NaN, "" and -1 mark an item without a class."""
        if not isinstance(annotation, Draws) and hasattr(annotation, "expected_loss"):
            annotation = as_stack(annotation, "annotation")[0]
        if isinstance(annotation, Draws):
            named = np.append(annotation.original_labels(0).astype(object), [None])
            values, items = named[annotation.block()].squeeze(), annotation.item_names
        else:
            values, items = as_array(annotation, "annotation"), getattr(annotation, "index", None)
        if values.shape != subject.labels.shape:
            raise InputError(
                "row_count",
                Option("annotation"),
                f" must have one class for each of {len(subject.labels):,} items, got shape "
                f"{values.shape}.",
            )
        if (order := row_order(items, subject, "annotation")) is not None:
            values = values[order]
        known = _is_known(values)
        if known.sum() < 2:
            few = f" must give two or more items a class, got {known.sum()}."
            raise InputError("no_classes", Option("annotation"), few)
        stack, classes = as_stack(values[known], "annotation")[0], np.full(len(values), -1)
        classes[known], own = stack.block()[0], subject.labels[known]
        table = cells(own, stack, np.array([0]), subject.n_clusters)
        return cls(classes, stack.original_labels(0), table, adjusted_rand(own, classes[known]))


def _is_known(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "biuf":
        return ~np.isnan(values) & (values != -1)
    unknown = {"", "-1", "-1.0", "None", "nan", "<NA>"}
    return np.array([str(value) not in unknown for value in values.tolist()])
