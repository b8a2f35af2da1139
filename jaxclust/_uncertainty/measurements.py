"""The data behind a clustering, checked against its items."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._draws import match_names
from jaxclust._uncertainty.subject import Subject


class Measurements(NamedTuple):
    """(n, d) values in the order of a subject's items, with NaN for a gap, and d names."""

    values: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, data: Any, subject: Subject) -> "Measurements":
        """From an array, a data frame, or what `read_table` gives. Named rows go by name."""
        if hasattr(data, "levels") and hasattr(data, "item_names"):
            data, rows, columns = data.values, data.item_names, data.column_names
        else:
            rows, columns = getattr(data, "index", None), getattr(data, "columns", None)
            rows = None if rows is None or callable(rows) else list(rows)
        try:
            values = np.asarray(data, float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`data` must hold only numbers: {error}.") from None
        n = len(subject.labels)
        if values.ndim not in (1, 2) or len(values) != n or not values.size:
            raise ValueError(f"`data` must have a row for each of {n} items, got {values.shape}.")
        if np.isinf(values).any():
            row = int(np.argwhere(np.isinf(values))[0, 0])
            raise ValueError(f"`data` is infinite in row {row} (from 0). Use NaN for a gap.")
        values = values.reshape(n, -1)
        if rows is not None and subject.item_names and list(rows) != list(range(n)):
            values = values[match_names(rows, subject.item_names, "data", "labels")]
        return cls(values, np.arange(values.shape[1]) if columns is None else np.array(columns))

    def means(self, labels: np.ndarray) -> np.ndarray:
        """(K, d) means of the values that each cluster has; NaN where it has none."""
        sums = np.array([np.bincount(labels, np.nan_to_num(column)) for column in self.values.T])
        counts = np.array([np.bincount(labels, ~np.isnan(column)) for column in self.values.T])
        return (sums / np.where(counts > 0, counts, np.nan)).T
