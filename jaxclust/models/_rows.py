"""What a model asks of its table."""

from collections.abc import Callable

import numpy as np

from jaxclust._data.table import DataTable, row_title, titles
from jaxclust._runtime.errors import InputError, Place
from jaxclust._runtime.forks import refuse_if_stranded


def rows_of(
    table: DataTable, *, takes_gaps: bool, categorical: Callable[[int], bool] | None = None
) -> np.ndarray:
    """The table's values, as an (n, d) array of float64 that cannot be changed.

    `categorical` says, for a caller that has families, whether a column may hold text.
    """
    refuse_if_stranded()
    if not isinstance(table.values, np.ndarray):
        raise InputError("sparse", "`data` is sparse, and a model needs a dense table.")
    rows = np.array(table.values, np.float64)
    if len(rows) < 2 or not rows.size:
        raise InputError(
            "too_few_items",
            f"`data` must have shape (n items, d columns), with n at least 2, got {rows.shape}.",
        )
    for j, name in enumerate(table.column_names):
        if name in table.levels and not (categorical and categorical(j)):
            fix = "For categories, use the Categorical family, alone or in Joined."
            text = (
                f"Column {name!r} of `data` holds text. {fix if categorical else 'Leave it out.'}"
            )
            raise InputError("text", text, place=Place(column=name))
    gaps = np.isnan(rows)
    if gaps.any() and not takes_gaps:
        i, j = np.argwhere(gaps)[0].tolist()
        raise InputError(
            "gaps",
            f"`data` has a gap for {row_title(table, i)}, in column {titles(table, [j])}, and this "
            "model takes none. Fill the gaps, or leave out their rows.",
            place=Place(row=i, column=j),
        )
    for j in np.flatnonzero(gaps.all(axis=0)).tolist():
        text = f"Column {titles(table, [j])} of `data` has no values. Leave it out."
        raise InputError("empty_column", text, place=Place(column=j))
    rows.flags.writeable = False
    return rows
