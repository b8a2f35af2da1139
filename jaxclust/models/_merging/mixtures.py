"""Each draw's normal components, from our samplers or from arrays."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import require
from jaxclust.models._posterior import Posterior

_VALUES_AT_ONCE = 2**22


class NormalMixtures(NamedTuple):
    """Entry [m, k] belongs to label k of `draws.labels[m]`. Padding is N(0, I), of weight 0."""

    weights: Any
    """(M, K)."""
    means: Any
    """(M, K, d)."""
    covariances: Any
    """(M, K, d, d), or (M, K, d) if all are diagonal."""

    def take(self, draws: Any) -> "NormalMixtures":
        return NormalMixtures(*(array[draws] for array in self))


def sizes_of(draws: Draws) -> np.ndarray:
    """(M, K) items with each label. K is a multiple of 8, so that few shapes are compiled."""
    width = -(-int(draws.n_labels.max()) // 8) * 8
    rows = (row for s in spans(len(draws), 2**22 // draws.n_items) for row in draws.block(s))
    return np.array([np.bincount(row, minlength=width) for row in rows])


def drawn_mixtures(
    posterior: Posterior, sizes: np.ndarray, seed: int, memory_limit: float | None
) -> NormalMixtures:
    """The components of our own sampler's draws."""
    width, d = sizes.shape[1], posterior._rows("Merging").shape[1]
    parts: list[NormalMixtures] = []
    for span in spans(len(sizes), _VALUES_AT_ONCE // (width * d * d)):
        drawn = posterior.components(span, seed=seed, memory_limit=memory_limit)
        slots = np.minimum(np.arange(width), drawn.sizes.shape[1] - 1)
        part = _padded(NormalMixtures(*(array[:, slots] for array in drawn[1:])), sizes[span] > 0)
        if not parts:
            need = 24 * sizes.size * part.covariances[0, 0].size
            require(need, memory_limit, f"Holding the components of {len(sizes):,} draws")
        parts.append(part)
    return NormalMixtures(*map(np.concatenate, zip(*parts, strict=True)))


def given_mixtures(
    draws: Draws, sizes: np.ndarray, given: NormalMixtures, first_label: int | None
) -> NormalMixtures:
    """Another sampler's components, whose second axis the labels index."""
    means = _by_draw(given.means, "means", draws)
    covariances = _by_draw(given.covariances, "covariances", draws)
    means = means[..., None] if means.ndim == 2 else means
    if means.ndim != 3:
        raise ValueError(f"`means` must have shape (M, K) or (M, K, d), got {means.shape}.")
    m, k, d = means.shape
    if covariances.shape not in ((m, k), (m, k, d), (m, k, d, d)):
        raise ValueError(
            f"`covariances` must have shape {(m, k, d, d)}; {(m, k, d)} for diagonals; or "
            f"{(m, k)} for one variance each. Got {covariances.shape}."
        )
    if covariances.ndim == 2:
        covariances = np.broadcast_to(covariances[..., None], means.shape)
    used, slots = sizes > 0, _slots(draws, sizes > 0, k, first_label)
    place = np.arange(m)[:, None], slots
    weights = sizes / draws.n_items
    if given.weights is not None:
        if (weights := _by_draw(given.weights, "mixing_weights", draws)).shape != (m, k):
            raise ValueError(f"`mixing_weights` must have shape {(m, k)}, got {weights.shape}.")
        weights = weights[place]
    mixtures = _padded(NormalMixtures(weights, means[place], covariances[place]), used)
    weighty = (mixtures.weights > 0) & (mixtures.weights < np.inf)
    for name, good, rule in (
        ("mixing_weights", weighty | ~used, "finite and above 0"),
        ("means", np.isfinite(mixtures.means).all(axis=2), "finite"),
        ("covariances", is_covariance(mixtures.covariances), "symmetric and positive definite"),
    ):
        for draw, label in np.argwhere(~good):
            raise ValueError(
                f"`{name}` must be {rule} for every component that has items, but that of "
                f"component {slots[draw, label]} in draw {draws.index[draw]} (both from 0) is not."
            )
    return mixtures


def is_covariance(covariances: np.ndarray) -> np.ndarray:
    """(M, K) whether each of (M, K, d) diagonals or (M, K, d, d) matrices is a valid one."""
    full = covariances.ndim == 4
    variances = np.diagonal(covariances, axis1=2, axis2=3) if full else covariances
    good: Any = ((variances > 0) & (variances < np.inf)).all(axis=2)
    if not full:
        return good
    units = np.sqrt(np.where(good[..., None], variances, 1))
    scaled = np.nan_to_num(covariances / units[..., None] / units[..., None, :], nan=2).clip(-2, 2)
    symmetric = np.abs(scaled - scaled.swapaxes(2, 3)).max(axis=(2, 3)) < 1e-4
    return good & symmetric & (np.linalg.eigvalsh(scaled)[..., 0] > 1e-14)


def _padded(mixtures: NormalMixtures, used: np.ndarray) -> NormalMixtures:
    weights, means, covariances = mixtures
    identity = np.eye(means.shape[2])
    if covariances.ndim == 3:
        covariances = np.where(used[..., None], covariances, 1)
    else:
        covariances = np.where(used[..., None, None], covariances, identity)
        if not covariances[..., identity == 0].any():
            covariances = covariances[..., identity == 1]
    return NormalMixtures(
        np.where(used, weights, 0), np.where(used[..., None], means, 0), covariances
    )


def _by_draw(values: Any, name: str, draws: Draws) -> np.ndarray:
    """The rows of `values` for the draws kept. It may also hold those left out, or chains."""
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"`{name}` must be one array of numbers, got {values!r:.60}. Pad the draws that have "
            "fewer components with NaN."
        ) from None
    n_chains, reach = int(draws.chain.max()) + 1, int(draws.index.max()) + 1
    if array.ndim > 2 and 1 < n_chains == len(array) != len(draws):
        array = array.reshape(-1, *array.shape[2:])
    if array.ndim >= 2 and len(array) == len(draws):
        return array
    if array.ndim >= 2 and len(draws) < reach <= len(array):
        return array[draws.index]
    raise ValueError(
        f"`{name}` must have shape (M draws, K components, ...) with a row for each of the "
        f"{len(draws):,} draws, got {np.shape(values)}."
    )


def _slots(draws: Draws, used: np.ndarray, k: int, first_label: int | None) -> np.ndarray:
    """(M, K) the component for which each renumbered label stands."""
    labels = np.concatenate([draws.original_labels(m) for m in range(len(draws))])
    if labels.dtype.kind not in "biuf":
        raise ValueError(f"`draws` must hold the components' numbers, got {labels[0]!r}.")
    low, high = int(labels.min()), int(labels.max())
    if first_label is None and 0 < low <= high < k:
        raise ValueError(
            f"The labels run from {low} to {high} and `means` has {k} components, so they could "
            "count from 0 or from 1. Give `first_label`."
        )
    first = int(low > 0) if first_label is None else first_label
    if low < first or high >= first + k:
        raise ValueError(
            f"The labels run from {low} to {high}, but the {k} components of `means` are numbered "
            f"{first} to {first + k - 1}. Each label must be its component's place in `means`."
        )
    slots = np.zeros(used.shape, int)
    slots[used] = labels.astype(int) - first
    return slots
