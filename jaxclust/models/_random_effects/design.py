"""Check the observations, and fit the plain regression that scales every proposal."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._runtime.checks import some, warn

LOCATION_VARIANCE = 3.289
"""Of a normal prior on the log odds that is nearly uniform on the probability: about pi^2 / 3."""

SLOPE_VARIANCE = 100.0
"""Of the vague prior on each coefficient, for a covariate scaled to variance 1."""

_NEWTON_STEPS = 100
_SEPARATED = 8.0
"""Log odds per standard deviation that only a perfect split of the outcomes gives."""


class Design(NamedTuple):
    """N observations of G groups, with p covariates in standard units about their medians."""

    successes: Any
    trials: Any
    groups: Any
    columns: Any
    """(1 + p, N), starting with a row of ones."""
    information: Any
    """(G,) what each group's observations say of its effect, at the plain fit."""
    centres: Any
    """(G, 1 + p) each group's mean of `columns`, weighted by information."""
    within: Any
    """(1 + p, 1 + p) the information on the coefficients that is within groups."""
    plain: Any
    """(1 + p,) the mode of the regression without groups."""


class Names(NamedTuple):
    groups: np.ndarray
    covariates: tuple[str, ...]
    medians: np.ndarray
    scales: np.ndarray


def checked_design(outcome: Any, groups: Any, covariates: Any, trials: Any) -> tuple[Design, Names]:
    """The arguments of `random_effects`, ready to sample."""
    from scipy.special import expit  # slow to import

    successes = _counts(outcome, "outcome", None)
    n = len(successes)
    totals = np.ones(n) if trials is None else _counts(trials, "trials", n)
    for i in np.flatnonzero(successes > totals):
        limit = "0 or 1 without `trials`" if trials is None else f"at most `trials`, {totals[i]:g}"
        raise ValueError(f"`outcome` must be {limit}, got {successes[i]:g} in row {i} (from 0).")
    if not 0 < successes.sum() < totals.sum():
        raise ValueError("`outcome` must hold both successes and failures, but has only one kind.")
    group_names, codes = _groups(groups, n)
    table, names = _covariates(covariates, n)
    medians, scales = np.median(table, axis=0), table.std(axis=0)
    columns = np.vstack([np.ones(n), ((table - medians) / scales).T])
    for j in range(1, len(columns)):
        if np.linalg.matrix_rank(columns[: j + 1] @ columns[: j + 1].T, 1e-10 * n) <= j:
            raise ValueError(
                f"Covariate {names[j - 1]!r} is a linear function of those before it. Leave it out."
            )

    plain = _plain_fit(successes, totals, columns)
    if extreme := [name for name, b in zip(names, plain[1:], strict=True) if abs(b) > _SEPARATED]:
        warn(
            f"The covariates {some(extreme)} all but decide the outcome: the prior sets their size."
        )
    chance = expit(plain @ columns)
    weights = totals * np.maximum(chance * (1 - chance), 1e-12)
    sums = np.column_stack([np.bincount(codes, weights * row) for row in columns])
    information = np.maximum(sums[:, 0], 1e-12)
    centres = np.column_stack([np.ones(len(sums)), sums[:, 1:] / information[:, None]])
    gaps = columns - centres[codes].T
    within = gaps * weights @ gaps.T
    design = Design(successes, totals, codes, columns, information, centres, within, plain)
    return design, Names(group_names, names, medians, scales)


def _plain_fit(successes: np.ndarray, trials: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Newton's method, with no step that moves a log odds by over 2 on average."""
    from scipy.special import expit

    precision = 1 / np.array([LOCATION_VARIANCE] + [SLOPE_VARIANCE] * (len(columns) - 1))
    fit = np.zeros(len(columns))
    for _ in range(_NEWTON_STEPS):
        chance = expit(fit @ columns)
        curvature = columns * (trials * chance * (1 - chance)) @ columns.T + np.diag(precision)
        step = np.linalg.solve(curvature, columns @ (successes - trials * chance) - precision * fit)
        fit += step / max(1, np.abs(step @ columns).mean() / 2)
        if np.abs(step).max() < 1e-9:
            break
    return fit


def _one_each(values: Any, name: str, n: int | None) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or n not in (None, len(array)):
        raise ValueError(
            f"`{name}` must have one entry for each observation, of shape ({n or 'N'},), got "
            f"{array.shape}."
        )
    return array


def _counts(values: Any, name: str, n: int | None) -> np.ndarray:
    array = _one_each(values, name, n)
    try:
        counts = array.astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"`{name}` must hold counts or booleans, got {some(array, 3)}. For text, pass a "
            "comparison, such as result == 'saved'."
        ) from None
    for i in np.flatnonzero(~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))):
        raise ValueError(
            f"`{name}` must hold counts, 0 or more, got {counts[i]:g} in row {i} (from 0)."
        )
    return counts


def _groups(groups: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted names, and each observation's place among them."""
    array = _one_each(groups, "groups", n)
    if array.dtype.kind in "OfM":
        for i in np.flatnonzero(np.isin(array.astype(str), ("None", "nan", "<NA>", "NaT"))):
            raise ValueError(f"`groups` is missing in row {i} (from 0). Leave that row out.")
    array = np.array(array.tolist()) if array.dtype.kind == "O" else array
    names, codes = np.unique(array, return_inverse=True)
    if len(names) < 2:
        raise ValueError(f"`groups` must hold at least two groups, got only {some(names)}.")
    return names, codes.astype(np.int32)


def _covariates(covariates: Any, n: int) -> tuple[np.ndarray, tuple[str, ...]]:
    if covariates is None:
        return np.empty((n, 0)), ()
    if hasattr(covariates, "columns") or isinstance(covariates, dict):
        named = {str(name): covariates[name] for name in getattr(covariates, "columns", covariates)}
    elif hasattr(covariates, "name") and covariates.name is not None:
        named = {str(covariates.name): covariates}
    else:
        array = np.asarray(covariates)
        named = {f"x{j}": x for j, x in enumerate(array.T if array.ndim == 2 else [array])}
    table = np.empty((n, len(named)))
    for j, (name, values) in enumerate(named.items()):
        values = _one_each(values, f"covariates[{name!r}]", n)
        try:
            table[:, j] = values
        except (TypeError, ValueError):
            raise ValueError(
                f"Covariate {name!r} must hold numbers, got {some(values, 3)}. Give a category as "
                "columns of 0 and 1."
            ) from None
        for i in np.flatnonzero(~np.isfinite(table[:, j])):
            raise ValueError(
                f"Covariate {name!r} is {table[i, j]} in row {i} (from 0). Leave that row out."
            )
        if not np.ptp(table[:, j]):
            raise ValueError(f"Covariate {name!r} is constant. Leave it out: the effects cover it.")
    return table, tuple(named)
