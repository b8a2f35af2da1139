"""Plain NumPy versions of the losses, straight from their definitions, for small n."""

import numpy as np

LOSSES = ["pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", "vi_lb"]


def together(labels):
    labels = np.asarray(labels)
    return labels[:, None] == labels[None, :]


def psm(draws, weights=None, missing=None):
    draws = np.asarray(draws)
    weights = np.ones(len(draws)) if weights is None else np.asarray(weights, float)
    same = both = np.zeros((draws.shape[1],) * 2)
    for w, draw in zip(weights, draws, strict=True):
        held = np.outer(draw != missing, draw != missing)
        same, both = same + w * (together(draw) & held), both + w * held
    return np.divide(same, both, out=np.zeros_like(same), where=both > 0)


def entropy(same):
    return -np.log2(same.mean(axis=1)).mean()


def one_minus_ari(a, b):
    """From the vectors of all pairs; `b` may hold probabilities."""
    if np.allclose(a, b, rtol=0, atol=1e-13):
        return 0.0
    chance = a.sum() * b.sum() / len(a)
    return 1 - ((a * b).sum() - chance) / ((a.sum() + b.sum()) / 2 - chance)


def between(labels, draw, loss, split_cost=1, merge_cost=1):
    a, b = together(labels), together(draw)
    upper = np.triu_indices(len(a), 1)
    if loss == "pear":
        return one_minus_ari(a[upper] * 1.0, b[upper] * 1.0)
    if loss == "binder":
        return (split_cost * (b & ~a).sum() + merge_cost * (a & ~b).sum()) / a.size
    if (a == b).all():
        return 0.0
    ha, hb, hj = entropy(a), entropy(b), entropy(a & b)
    shared = ha + hb - hj
    return {
        "vi": split_cost * (hj - hb) + merge_cost * (hj - ha),
        "nvi": 1 - shared / hj,
        "id": max(ha, hb) - shared,
        "nid": 1 - shared / max(ha, hb),
    }[loss]


def expected_loss(labels, draws, loss, weights=None, missing=None, **costs):
    labels, draws = np.asarray(labels), np.asarray(draws)
    if loss in ("pear_psm", "vi_lb"):
        p, a = psm(draws, weights, missing), together(labels)
        if loss == "vi_lb":
            return np.mean(np.log2(a.sum(1)) + np.log2(p.sum(1)) - 2 * np.log2((p * a).sum(1)))
        upper = np.triu_indices(len(a), 1)
        return one_minus_ari(a[upper] * 1.0, p[upper])
    each = [between(labels[d != missing], d[d != missing], loss, **costs) for d in draws]
    return np.average(each, weights=weights)


def partitions(n, most=None):
    """Every partition of n items into at most `most` clusters, as rows."""
    rows = [[0]]
    for _ in range(n - 1):
        rows = [[*row, k] for row in rows for k in range(min(max(row) + 2, most or n))]
    return np.array(rows)


def noisy_draws(seed, m, n, k, noise=0.2):
    """Draws around one partition, with labels that switch."""
    rng = np.random.default_rng(seed)
    draws = np.where(
        rng.random((m, n)) < noise, rng.integers(k, size=(m, n)), rng.integers(k, size=n)
    )
    return np.take_along_axis(rng.permuted(np.tile(np.arange(k), (m, 1)), axis=1), draws, axis=1)
