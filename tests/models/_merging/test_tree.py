import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score, silhouette_score

import jaxclust as jc
from jaxclust.models import ComponentTree
from jaxclust.models._merging import tree as module
from tests import dense

M, N, K = 6, 30, 7
RNG = np.random.default_rng(0)
LABELS = np.array([RNG.choice(RNG.permutation(K)[: 2 + m], N) for m in range(M)])
MEANS = RNG.normal(0, 1.2, (M, K, 2))
ROOTS = RNG.normal(0, 0.5, (M, K, 2, 2))
COVARIANCES = ROOTS @ ROOTS.swapaxes(2, 3) + 0.3 * np.eye(2)
SHARES, WEIGHTS = RNG.dirichlet(np.ones(K) * 4, M), RNG.dirichlet(np.ones(M) * 4)
DATA = MEANS[-1, LABELS[-1]] + RNG.normal(0, 0.5, (N, 2))
PARTS = {"means": MEANS, "covariances": COVARIANCES, "mixing_weights": SHARES, "data": DATA}
GRID = [0, 1.5, 4, 1000]


@pytest.fixture(scope="module")
def tree():
    return ComponentTree(jc.Draws(LABELS, weights=WEIGHTS), **PARTS)


def clusters(tree, m, epsilon):
    """Each item's cluster in draw m, and that of each component of `MEANS`, or -1."""
    groups = connected_components(tree.distances(m) < epsilon)[1]
    of_slot = np.full(K, -1)
    of_slot[np.unique(LABELS[m])] = groups
    return of_slot[LABELS[m]], of_slot


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("distance", ["kl", "l2", "hellinger"])
def test_distances_match_numerical_integration(distance, diagonal):
    covariances = COVARIANCES[:1] * (np.eye(2) if diagonal else 1)
    got = ComponentTree([[0, 1]], distance, means=MEANS[:1], covariances=covariances).distances(0)
    axis, step = np.linspace(-12, 12, 301, retstep=True)
    points = np.stack(np.meshgrid(axis, axis), axis=2)
    a, b = (
        stats.multivariate_normal(MEANS[0, k], covariances[0, k]).logpdf(points) for k in (0, 1)
    )
    p, q = np.exp(a), np.exp(b)
    want = {
        "kl": ((p - q) * (a - b)).sum() * step**2 / 2,
        "l2": np.sqrt(((p - q) ** 2).sum()) * step,
        "hellinger": np.sqrt(((p**0.5 - q**0.5) ** 2).sum() / 2) * step,
    }[distance]
    np.testing.assert_allclose(got, [[0, want], [want, 0]], rtol=1e-8)


def test_clusters_are_chains_and_only_coarsen(tree):
    before = tree.merge(0)
    np.testing.assert_array_equal(before.labels, tree.draws.labels)
    np.testing.assert_allclose(before.weights, WEIGHTS)
    for epsilon in [*tree.grid[1::4], 1e300]:
        merged = tree.merge(epsilon)
        for m in range(M):
            together = dense.together(merged.labels[m])
            assert (together == dense.together(clusters(tree, m, epsilon)[0])).all()
            assert (together >= dense.together(before.labels[m])).all()
        assert tree.scores(grid=[epsilon]).n_clusters[0] == pytest.approx(merged.n_labels @ WEIGHTS)
        before = merged
    assert before.n_labels.max() == 1


def test_equal_components_stay_apart_at_zero():
    tree = ComponentTree([[0, 1]], means=[[3, 3]], covariances=[[1, 1]])
    assert [tree.merge(e).n_labels[0] for e in (0, 1e-9)] == [2, 1]


def test_a_stray_joins_its_nearest_but_bridges_nothing():
    labels, parts = [[0] * 20 + [1] + [2] * 20], {"means": [[0, 1.9, 4]], "covariances": [[1] * 3]}
    assert ComponentTree(labels, strays=0, **parts).merge(3).n_labels[0] == 1
    merged = ComponentTree(labels, **parts).merge(3)
    assert merged.labels[0].tolist() == [0] * 21 + [1] * 20


@pytest.mark.parametrize("values_at_once", [50, 2**20])
def test_criteria_match_plain_versions(tree, monkeypatch, values_at_once):
    monkeypatch.setattr(module, "_VALUES_AT_ONCE", values_at_once)
    scores = tree.scores("silhouette", "stability", grid=GRID, reference=LABELS[-1])
    for row in scores:
        draws = [clusters(tree, m, row.epsilon)[0] for m in range(M)]
        widths = [silhouette_score(DATA, z) if z.any() else 0 for z in draws]
        indices = [adjusted_rand_score(LABELS[-1], z) for z in draws]
        split = [np.bincount(z).max() <= 0.95 * N for z in draws]
        pairs = [adjusted_rand_score(*draws[m::3]) * all(split[m::3]) for m in range(3)]
        assert row.silhouette == pytest.approx(WEIGHTS @ widths)
        assert row.adjusted_rand == pytest.approx(WEIGHTS @ indices)
        assert row.stability == pytest.approx(np.average(pairs, weights=WEIGHTS[:3] * WEIGHTS[3:]))
    for rule in ("silhouette", "adjusted_rand"):
        chosen = tree.merge(rule, grid=GRID, reference=LABELS[-1])
        assert chosen.epsilon == GRID[scores[rule].argmax()]


def test_predictive_measures_match_simulated_new_items(tree):
    rng, size, epsilon = np.random.default_rng(1), 400_000, 1.5
    own, of_slot = map(np.array, zip(*(clusters(tree, m, epsilon) for m in range(M)), strict=True))
    chances = WEIGHTS[:, None] * SHARES * (of_slot >= 0)
    m, k = np.divmod(rng.choice(M * K, size, p=chances.ravel() / chances.sum()), K)
    noise = np.linalg.cholesky(COVARIANCES)[m, k] @ rng.normal(size=(size, 2, 1))
    new, residuals, shares, counts = MEANS[m, k] + noise[..., 0], [], [], []
    for i in range(N):
        joins, near = of_slot[m, k] == own[m, i], ((new - DATA[i]) ** 2).sum(axis=1) < 0.2**2
        root = np.linalg.cholesky(np.cov(new[joins].T))
        residuals.append(np.linalg.solve(root, DATA[i] - new[joins].mean(axis=0)))
        shares.append(joins[near].mean())
        counts.append(near.sum())
    index = tree.predictive_index(GRID)
    np.testing.assert_allclose(index[1], np.mean(np.square(residuals), axis=0), rtol=0.02)
    assert tree.merge("predictive", grid=GRID).epsilon == GRID[index.sum(axis=1).argmin()]
    errors = tree.merge(epsilon).same_cluster_probability - shares
    assert (np.abs(errors) < 2 / np.sqrt(counts)).all()
    assert np.ptp(shares) > 0.4


@pytest.mark.parametrize(
    "covariances", [[[1, 1]], [[[[1, 0.9], [0.9, 1]], [[1, -0.5], [-0.5, 1]]]]]
)
def test_a_gap_is_integrated_out(covariances):
    parts = {"means": [[[0, 5], [2, -5]]], "covariances": covariances}
    tree = ComponentTree([[0, 1]], data=[[1, np.nan], [2, -5]], **parts)
    np.testing.assert_allclose(tree.merge(0).same_cluster_probability, [0.5, 1])


def test_the_silhouette_leaves_out_items_with_gaps():
    parts = {"means": [[0, 9]], "covariances": [[1, 1]]}
    gappy = ComponentTree([[0, 1, 0, 1, 1]], data=[0, np.nan, 1, 8, 9], **parts)
    whole = ComponentTree([[0, 0, 1, 1]], data=[0, 1, 8, 9], **parts)
    assert (
        gappy.scores("silhouette", grid=0).silhouette
        == whole.scores("silhouette", grid=0).silhouette
    )


def test_stuck_chains_give_the_lowest_probability_and_not_their_shares():
    def chances(*chains):
        labels, means = zip(*(draw for draw in chains for _ in range(12)), strict=True)
        parts = {"means": means, "covariances": np.ones((len(means), 2)), "data": [0, 1, 2, 4]}
        tree = ComponentTree(np.reshape(labels, (len(chains), 12, 4)), **parts)
        return tree.merge(0).same_cluster_probability

    one, other = ([0, 0, 0, 1], [1, 4]), ([0, 1, 1, 1], [0, 2])
    with pytest.warns(UserWarning, match="stuck"):
        pooled = chances(one, one, one, other)
    np.testing.assert_allclose(pooled, np.minimum(chances(one), chances(other)))


def test_other_samplers_layouts_agree(tree):
    want, names = tree.merge(4).labels, [f"g{i}" for i in range(N)]
    unused = np.array([~np.isin(range(K), z) for z in LABELS])
    means = np.where(unused[..., None], np.nan, MEANS)
    from_one = ComponentTree(LABELS + 1, means=means, covariances=COVARIANCES)
    np.testing.assert_array_equal(from_one.merge(4).labels, want)
    labels, means, covariances = (
        x.reshape(2, 3, *x.shape[1:]) for x in (LABELS, MEANS, COVARIANCES)
    )
    draws = jc.Draws(labels, burn_in=1, item_names=names)
    merged = ComponentTree(draws, means=means, covariances=covariances).merge(4)
    np.testing.assert_array_equal(merged.labels, want[[1, 2, 4, 5]])
    assert (merged.chain.tolist(), merged.item_names) == ([0, 0, 1, 1], tuple(names))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance": "euclid"}, "Unknown `distance`"),
        ({"covariances": None}, "both needed"),
        ({"means": MEANS[1:]}, "each of the 6 draws"),
        ({"means": MEANS * np.nan}, "`means` must be finite"),
        ({"covariances": COVARIANCES[..., :1]}, "`covariances` must have shape"),
        ({"covariances": COVARIANCES + 9 * np.eye(2)[::-1]}, "positive definite.* in draw 0"),
        ({"mixing_weights": -SHARES}, "`mixing_weights` must be finite and above 0"),
        ({"data": DATA[1:]}, r"`data` must have shape \(30, 2\)"),
        ({"strays": 1}, "`strays` must be"),
        ({"draws": LABELS * 2}, "numbered 0 to 6"),
        ({"draws": LABELS.clip(1)}, "Give `first_label`"),
        ({"draws": jc.Draws(LABELS, missing=LABELS[-1, 0])}, "absent"),
    ],
)
def test_bad_components_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ComponentTree(**{"draws": LABELS, **PARTS, **changes})


@pytest.mark.parametrize(
    ("epsilon", "message"),
    [
        (-1, "at least 0"),
        (np.nan, "finite"),
        ([1, 2], "one number"),
        ("adjusted_rand", "reference"),
    ],
)
def test_a_bad_epsilon_is_refused(tree, epsilon, message):
    with pytest.raises(ValueError, match=message):
        tree.merge(epsilon)


def test_draws_that_never_agree_get_a_warning(tree):
    with pytest.warns(UserWarning, match="No epsilon gives a stable clustering"):
        tree.merge(grid=GRID)
