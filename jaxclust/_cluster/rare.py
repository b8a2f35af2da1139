"""Look again among the rows that fit worst, for a group too rare for the subsamples to show."""

import numpy as np

from jaxclust._cluster import joining
from jaxclust._cluster.components import NEVER
from jaxclust._cluster.ladder import LEAST_ITEMS, PILOT, Ensemble
from jaxclust._cluster.mixtures import Fit
from jaxclust._cluster.runs import Runner, Runs

LEAST_POINTS = 1000
"""In a smaller table, any group that is worth the name is in the subsamples."""

WORST, SUBSAMPLE = 0.02, 512
"""The share of the rows that is looked at again, and the rows of each run on them."""

SURPRISE = np.log(20)
"""A new component must hold rows at this many times the density that the run expected there."""

DIP = 2.0
"""And it must stand this far above its pass. The tail of a group is lumpy, but less so."""

FEW_ROWS = 20
"""A component of fewer rows cannot show that it stands apart, and is left to the second look."""

MOST = 8
"""The new components of a run."""


def with_rare_groups(runner: Runner, ensemble: Ensemble) -> tuple[Ensemble, np.ndarray]:
    """The runs, each with what its own second look found, and the rows that were looked at."""
    points, (n_runs, slots) = runner.points, ensemble.hills.shape
    if points.size < LEAST_POINTS:
        return ensemble, np.zeros(0, int)
    ensemble = _without_strays(ensemble)
    some = ensemble.fit.coefficients[np.linspace(0, n_runs - 1, PILOT).astype(int)]
    worst = np.argsort(runner.best(some, points)[1].mean(axis=0), kind="stable")
    worst = worst[: max(round(WORST * points.size), 64)]
    second = runner.run(min(SUBSAMPLE, round(0.8 * len(worst))), n_runs, points=points.take(worst))

    # Weigh the new components as shares of the whole table.
    totals, coefficients = second.fit.totals, second.fit.coefficients.copy()
    coefficients[..., 0] += np.log(len(worst) / points.size)
    typical = totals / np.maximum(totals[..., :1], 1e-9)
    expected = (typical @ ensemble.fit.coefficients.transpose(0, 2, 1)).max(axis=2)
    surprise = (typical * coefficients).sum(axis=2) - expected
    surprise[second.counts * len(worst) / second.size < 2 * LEAST_ITEMS] = -np.inf
    ranked = np.argsort(-surprise, axis=1, kind="stable")[:, :MOST]
    is_new = np.take_along_axis(surprise, ranked, axis=1) > SURPRISE
    if not is_new.any():
        return ensemble, worst[:0]

    # They take the places of each run's lightest slots, where those are empty.
    runs, places = np.arange(n_runs)[:, None], np.argsort(ensemble.fit.totals[..., 0])[:, :MOST]
    is_new &= ensemble.fit.totals[runs, places, 0] == 0
    run, rank = np.nonzero(is_new)
    place, source = places[run, rank], ranked[run, rank]
    both = Fit(*(part.copy() for part in ensemble.fit))
    both.totals[run, place], both.coefficients[run, place] = (
        totals[run, source],
        coefficients[run, source],
    )
    dips = np.full((n_runs, slots), -1e30)
    dips[run, place] = DIP
    tops = joining.hills(*Runs(both, second.size, runner.model.rounding).passes, dips)
    return Ensemble(both, np.take_along_axis(ensemble.hills, tops, axis=1)), worst


def _without_strays(ensemble: Ensemble) -> Ensemble:
    """The runs, less the rare components that were joined to a hill for want of rows."""
    counts = ensemble.fit.totals[..., 0]
    is_stray = counts < np.minimum(FEW_ROWS, WORST / 2 * counts.sum(axis=1, keepdims=True))
    slots = np.arange(counts.shape[1])
    is_stray &= ensemble.hills != slots
    totals, coefficients = (part.copy() for part in ensemble.fit)
    totals[is_stray], coefficients[is_stray, 0] = 0, NEVER
    return Ensemble(Fit(totals, coefficients), np.where(is_stray, slots, ensemble.hills))
