"""Join the components of a run that no dip in density separates.

A skewed or curved group takes several normals. Two normals' density is highest along their
ridgeline (Ray and Lindsay, 2005), so its lowest point there is the pass between them. A hill whose
top is hardly above its pass to a higher hill is part of that one.
"""

import numpy as np

from jaxclust._cluster.mixtures import FittedRuns
from jaxclust._cluster.points import moments, n_moments, square

_ALONG = 1 / (1 + np.exp(-np.sinh(np.linspace(-2.6, 2.6, 15))))
"""Places on a ridgeline. They crowd at its ends, where it moves fast if one normal is narrow."""

NEIGHBOURS = 4
"""The nearest components to which each one's ridgeline is followed."""


def passes(fit: FittedRuns, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For R runs, the (R, T) log density at each component and (R, T, T) at each pass, or -inf."""
    d, counts = len(rounding), fit.totals[..., 0]
    is_used, (n_runs, slots) = counts > 0, counts.shape
    coefficients = fit.coefficients.astype(np.float64)
    typical = fit.totals / np.where(is_used, counts, 1)[..., None]

    liking = typical @ coefficients.transpose(0, 2, 1)
    liking = np.where(is_used[:, None] & ~np.eye(slots, dtype=bool), liking, -np.inf)
    is_near = np.argsort(np.argsort(-liking, axis=2), axis=2) < NEIGHBOURS
    is_near &= np.isfinite(liking) & is_used[..., None]
    run, a, b = np.nonzero(
        np.triu(is_near | is_near.transpose(0, 2, 1) | np.eye(slots, dtype=bool))
    )
    run, a, b = (index[is_used[run, a]] for index in (run, a, b))

    # A mix of two quadratics is a quadratic, whose top is a point of the ridgeline.
    quadratics = coefficients[..., square(d)] * (1 + np.eye(d + 1))
    t = _ALONG[:, None, None]
    mixed = (1 - t) * quadratics[run, a, None] + t * quadratics[run, b, None]
    ridge = -np.linalg.solve(mixed[..., 1:, 1:], mixed[..., 1:, :1])[..., 0]
    codes, t = typical[..., n_moments(d) :], _ALONG[:, None]
    between = (1 - t) * codes[run, a, None] + t * codes[run, b, None]
    path = np.concatenate([moments(ridge, rounding, np), between], axis=2)

    # Each run's paths side by side, so that one product gives the whole mixture's density.
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    paths = np.zeros((n_runs, rank.max() + 1, *path.shape[1:]))
    paths[run, rank] = path
    logs = (paths @ coefficients.transpose(0, 2, 1)[:, None])[run, rank]
    top = logs.max(axis=2)
    heights = top + np.log(np.exp(logs - top[..., None]).sum(axis=2))

    lowest = np.full((n_runs, slots, slots), -np.inf)
    lowest[run, a, b] = lowest[run, b, a] = heights.min(axis=1)
    peaks = np.diagonal(lowest, axis1=1, axis2=2).copy()
    lowest[:, np.arange(slots), np.arange(slots)] = -np.inf
    return peaks, lowest


def hills(peaks: np.ndarray, lowest: np.ndarray, dip: np.ndarray, least: int = 1) -> np.ndarray:
    """(R, T) the highest component of the hill that each one lies on.

    Passes are visited from the highest down, as in ToMATo (Chazal et al., 2013). The lower of the
    two hills joins the higher if its top is less than its (R, T) `dip` above the pass, and the run
    has more than `least` hills.
    """
    (n_runs, slots), runs = peaks.shape, np.arange(len(peaks))
    hill, n_hills = np.tile(np.arange(slots), (n_runs, 1)), np.isfinite(peaks).sum(axis=1)
    flat = np.where(np.tri(slots, dtype=bool), -np.inf, lowest).reshape(n_runs, -1)
    order = np.argsort(-flat, axis=1, kind="stable")[:, : np.isfinite(flat).sum(axis=1).max()]
    for place in order.T:
        a, b = hill[runs, place // slots], hill[runs, place % slots]
        low, high = np.where(peaks[runs, a] < peaks[runs, b], (a, b), (b, a))
        is_shallow = flat[runs, place] > peaks[runs, low] - dip[runs, low]
        is_joined = is_shallow & (a != b) & (n_hills > least)
        hill = np.where(is_joined[:, None] & (hill == low[:, None]), high[:, None], hill)
        n_hills -= is_joined
    return hill
