"""Split R-hat, effective sample size and burn-in, for traces of any lengths.

The first two follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). They take one
trace for each chain. Where lengths differ, their harmonic mean stands for the length.
"""

from statistics import NormalDist

import numpy as np

Traces = list[np.ndarray]


def _halves(traces: Traces) -> Traces:
    return [half for t in traces for half in (t[: len(t) // 2], t[len(t) - len(t) // 2 :])]


def _normal_scores(traces: Traces) -> Traces:
    """Each value replaced by the normal quantile of its rank among all; equals share a rank."""
    _, which, counts = np.unique(np.concatenate(traces), return_inverse=True, return_counts=True)
    shares = (np.cumsum(counts) - (counts - 1) / 2 - 3 / 8) / (len(which) + 1 / 4)
    scores = np.vectorize(NormalDist().inv_cdf)(shares)[which]
    return np.split(scores, np.cumsum([len(t) for t in traces])[:-1])


def _is_constant(traces: Traces) -> bool:
    return bool(np.ptp(np.concatenate(traces)) == 0)


def _variances(halves: Traces) -> tuple[float, float]:
    """The variance within halves, and the estimate of the whole that adds that between them."""
    within = np.mean([half.var(ddof=1) if np.ptp(half) else 0 for half in halves])
    between = np.var([half.mean() for half in halves], ddof=1)
    return within, within * (1 - np.mean([1 / len(half) for half in halves])) + between


def r_hat(traces: Traces) -> float:
    """The larger of the rank-normalised split R-hats of the values and of their spread.

    It is 1 for a constant, and infinite if halves differ and each is constant.
    """
    halves, ratios = _halves(traces), []
    middle = np.median(np.concatenate(halves))
    for each in (halves, [np.round(abs(half - middle), 12) for half in halves]):
        if not _is_constant(each):
            within, whole = _variances(_normal_scores(each))
            ratios.append(whole / within if within else np.inf)
    return float(np.sqrt(max(ratios, default=1.0)))


def effective_size(traces: Traces, *, ranked: bool = True) -> float:
    """The number of independent draws that would pin the mean down as well; all, for a constant.

    `ranked` gives the bulk effective sample size: that of the normal scores.
    """
    halves = _halves(traces)
    total, lags = sum(map(len, halves)), min(map(len, halves))
    if _is_constant(halves):
        return float(sum(map(len, traces)))
    halves = _normal_scores(halves) if ranked else halves
    within, whole = _variances(halves)
    powers = (abs(np.fft.rfft(half - half.mean(), 2 * len(half))) ** 2 for half in halves)
    covariance = np.mean([np.fft.irfft(p)[:lags] / (len(p) - 1) for p in powers], axis=0)
    correlation = np.append(1, 1 - (within - covariance[1:]) / whole)
    # Geyer's rule: sums of two successive correlations are positive and falling; noise is not.
    pairs = correlation[: lags // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(total / max(time, 1 / np.log10(total)))


def lies_below(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the mean of `one` is below the `other` by 3 standard deviations or 6 errors."""
    spread = np.sqrt((one.var() + other.var()) / 2)
    error = np.sqrt(sum(t.var() / effective_size([t], ranked=False) for t in (one, other)))
    return bool(other.mean() - one.mean() > min(3 * spread, 6 * error) + 1e-11)


def burn_in(trace: np.ndarray) -> int:
    """The draws at the start of a chain that belong to its way in, or 0 if it shows none.

    The trace must start outside the whole range of its second half, and either 6 standard
    deviations away or for a tenth of its length. The way in ends where it first reaches that
    half's median.
    """
    late = trace[len(trace) // 2 :]
    middle = np.median(late)
    side = np.sign(trace[0] - middle)
    offset = side * (trace - middle)
    outside = int(np.argmax(offset <= (side * (late - middle)).max()))
    if not outside:
        return 0
    far = offset[:outside].max() > 6 * late.std()
    return min(int(np.argmax(offset <= 0)), len(trace) // 2) * (
        far or outside >= max(len(late) / 5, 20)
    )
