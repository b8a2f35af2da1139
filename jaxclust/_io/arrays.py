"""Turn what the user holds into 2-D NumPy arrays, one for each chain, without copying."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxclust._io.item_names import match_names
from jaxclust._runtime.checks import int_if_whole


def is_gap_value(value: Any) -> bool:
    """Whether `value` is None, NaN, or pandas' NA or NaT."""
    return value is None or type(value).__name__ in ("NAType", "NaTType") or bool(value != value)


def is_anndata(value: Any) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(value).__mro__)


def refuse_unknown(value: Any, name: str) -> None:
    """Refuse an object, or a list that starts with one, that is no kind of array.

    NumPy would walk through anything that can be indexed, and may never finish: each row of an
    AnnData is another AnnData.
    """
    while isinstance(value, list | tuple) and value:
        value = value[0]
    kind = type(value)
    is_array = any(hasattr(kind, f"__array{end}__") for end in ("", "_interface", "_struct"))
    if is_anndata(value):
        raise TypeError(
            f"`{name}` is an AnnData. Choose what to take from it, with read_draws(adata, "
            "variable=...) or read_table(adata), or use jaxclust.tl."
        )
    if not is_array and not isinstance(value, Sequence | Mapping) and hasattr(kind, "__getitem__"):
        raise TypeError(
            f"`{name}` must be an array, a data frame or a list, got {kind.__name__}. "
            "Turn it into a NumPy array."
        )


def as_array(labels: Any, name: str) -> np.ndarray:
    """`labels` as an array of any rank, with integers of any size kept apart."""
    refuse_unknown(labels, name)
    if isinstance(labels, np.ma.MaskedArray):
        if np.ma.is_masked(labels):
            raise ValueError(
                f"`{name}` has masked entries. Fill them with an unused value, as in "
                f"Draws({name}.filled(-1), missing=-1)."
            )
        return np.asarray(labels.data)
    if hasattr(labels, "columns") and len(set(map(str, getattr(labels, "dtypes", ())))) > 1:
        # A common dtype would round large integers to floats.
        return np.stack([np.asarray(column, object) for _, column in _columns(labels)], axis=1)
    try:
        array = np.asarray(labels)
    except ValueError:
        lengths = sorted({len(row) if hasattr(row, "__len__") else 1 for row in labels})
        detail = f"its rows have lengths {lengths[:6]}" if len(lengths) > 1 else "depths differ"
        raise ValueError(
            f"`{name}` is ragged: {detail}. Give every row one label for each item."
        ) from None
    if isinstance(labels, list | tuple) and _lossy(array):
        return np.array(labels, object)
    return array


def _columns(frame: Any) -> Any:
    return frame.items() if hasattr(frame, "items") else ((c, frame[c]) for c in frame.columns)


def _lossy(array: np.ndarray) -> bool:
    """Whether NumPy may have rounded the list's integers, or made text of its NaN."""
    if array.dtype.kind == "f":
        return bool((np.abs(array) >= 2**53).any())
    return array.dtype.kind == "U" and bool((array == "nan").any())


def as_chains(labels: Any, name: str) -> list[np.ndarray]:
    """One (M, n) array for each chain."""
    if isinstance(labels, str | bytes) or hasattr(labels, "__fspath__"):
        raise TypeError(f"`{name}` must hold labels, got {labels!r}. Open a file with read_draws.")
    if is_list_of_chains(labels):
        chains = [as_array(chain, f"{name}[{c}]") for c, chain in enumerate(labels)]
    else:
        array = as_array(labels, name)
        chains = list(array) if array.ndim == 3 and len(array) else [array]
    for chain in chains:
        if chain.size == 0:
            raise ValueError(
                f"`{name}` is empty: got shape {chain.shape}. Give at least one draw of one item."
            )
        if chain.ndim != 2:
            fix = " Wrap a single draw in a list." if chain.ndim == 1 else ""
            raise ValueError(
                f"`{name}` must have shape (M draws, n items) or (chains, M, n), "
                f"got {chain.shape if chain.ndim else type(labels).__name__}.{fix}"
            )
    widths = [chain.shape[1] for chain in chains]
    if len(set(widths)) > 1:
        raise ValueError(
            f"The chains of `{name}` have different numbers of items: {widths}. "
            "Give every chain the same items in the same order."
        )
    return chains


def is_list_of_chains(labels: Any) -> bool:
    return isinstance(labels, list | tuple) and bool(labels) and _depth(labels[0]) == 2


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return len(getattr(value, "shape", ()))


def spelled_like(missing: Any, text: bool) -> Any:
    """`missing` as text, or as a number if it can be: -1 and "-1" mark the same thing."""
    if text:
        missing = int_if_whole(missing)
        return str(missing) if isinstance(missing, int | np.integer) else missing
    return int(missing) if isinstance(missing, str) and re.fullmatch(r"-?\d+", missing) else missing


def names_of(labels: Any) -> list[Any] | None:
    """The item names that an estimate, a data frame or a series carries, if any."""
    if hasattr(labels, "item_names"):
        return None if labels.item_names is None else list(labels.item_names)
    axis = getattr(labels, "columns", getattr(labels, "index", None))
    if axis is None or callable(axis):
        return None
    names = list(axis)
    return None if names == list(range(len(names))) else names


def plain_rows(labels: Any, name: str) -> tuple[Any, list[Any] | None]:
    """`labels` and its item names, with each estimate or series of a list as an array.

    Rows that name their items take the order of the first that does. A series' numbers are no
    names here, since pieces of one long table have different ones.
    """
    if not isinstance(labels, list | tuple) or not labels or np.isscalar(labels[0]):
        return _unwrapped(labels), names_of(labels)
    rows, first, first_name = [*map(_unwrapped, labels)], None, ""
    for i, names in enumerate(map(names_of, labels)):
        if not names or not isinstance(names[0], str) or _depth(rows[i]) != 1:
            continue
        if first is None:
            first, first_name = names, f"{name}[{i}]"
        elif names != first:
            rows[i] = np.asarray(rows[i])[match_names(names, first, f"{name}[{i}]", first_name)]
    return rows, first


def _unwrapped(labels: Any) -> Any:
    return labels.labels if hasattr(labels, "expected_loss") else labels
