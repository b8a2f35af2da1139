"""Check the vectors and matrices that priors and families are given."""

from typing import Any

import numpy as np


def finite_array(value: Any, name: str) -> np.ndarray:
    """`value` as an array of finite floats."""
    try:
        array = np.array(value, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"`{name}` must hold numbers, got {value!r:.80}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite, got {value!r:.80}.")
    return array


def positive_definite(value: Any, name: str) -> np.ndarray:
    """`value` as a symmetric positive definite matrix."""
    matrix = finite_array(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`{name}` must be a (d, d) matrix, got shape {matrix.shape}.")
    units = np.sqrt(np.abs(np.diag(matrix)) + 1e-300)
    scaled = matrix / units / units[:, None]
    if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled)[0] <= 1e-12:
        raise ValueError(f"`{name}` must be symmetric and positive definite, got {value!r:.80}.")
    return (matrix + matrix.T) / 2
