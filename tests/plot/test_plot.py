import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import jaxclust as jc
from jaxclust import plot
from jaxclust._report.layout.order import by_tree
from jaxclust._uncertainty.items.scaling import classical_scaling
from jaxclust._uncertainty.subject import Subject
from tests import dense
from tests.faults import refused

RAW, TRUTH = jc.simulate_draws(n_draws=40, n_items=90, n_clusters=4)
WEIGHTS = np.arange(1.0, 41)
DRAWS = jc.Draws(RAW, weights=WEIGHTS)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("pixels", [1, 7, 90, 91])
def test_each_pixel_is_the_mean_of_its_block(ax, pixels):
    sure = jc.summarize(TRUTH, DRAWS).items.support
    order = np.lexsort((-sure, np.argsort(by_tree(Subject.of(TRUTH, DRAWS)))[TRUTH]))
    bins = np.eye(min(pixels, 90))[np.arange(90) * min(pixels, 90) // 90]
    bins /= bins.sum(axis=0)
    expected = bins.T @ dense.psm(RAW[:, order], WEIGHTS) @ bins
    assert plot.heatmap(TRUTH, DRAWS, pixels=pixels, ax=ax) is ax
    assert_allclose(ax.images[0].get_array(), expected, atol=1e-13)


def test_the_heatmap_has_the_pixels_of_its_axes():
    ax = Figure((2, 1), dpi=50).add_axes((0, 0, 1, 1))
    assert plot.heatmap(TRUTH, DRAWS, ax=ax).images[0].get_array().shape == (50, 50)


@pytest.mark.parametrize("absent", [0, 0.2])
@pytest.mark.parametrize("labels", [TRUTH, 0 * TRUTH])
def test_the_map_is_the_classical_scaling(absent, labels):
    raw = np.where(np.random.default_rng(0).random(RAW.shape) < absent, -1, RAW)
    centring = np.eye(90) - 1 / 90
    values, vectors = np.linalg.eigh(-centring @ (1 - dense.psm(raw, WEIGHTS, -1)) @ centring / 2)
    expected = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1])
    points = classical_scaling(jc.psm(jc.Draws(raw, weights=WEIGHTS, missing=-1)), labels)
    assert_allclose(points * np.sign((points * expected).sum(axis=0)), expected, atol=1e-3)


def test_a_columns_area_is_its_clusters_mean_support(ax):
    clusters = jc.summarize(TRUTH, DRAWS).clusters
    areas = []
    for path in plot.confidence(TRUTH, DRAWS, ax=ax).collections[-1].get_paths():
        x, y = path.vertices.T
        areas.append(np.trapezoid(y, x) / np.ptp(x))
    assert_allclose(areas, clusters.support[np.argsort(-clusters.size, kind="stable")])


def test_traces_have_a_line_for_each_chain(ax):
    lines = plot.traces(TRUTH, [RAW[:30], RAW[30:]], "vi", ax=ax).lines
    assert [len(line.get_xdata()) for line in lines] == [30, 10]
    assert_allclose(lines[1].get_ydata(), [dense.between(TRUTH, d, "vi") for d in RAW[30:]])


def test_profiles_match_rows_by_name_and_skip_gaps(ax):
    labels = pd.Series(["x", "x", "y"], index=list("abc"))
    data = pd.DataFrame({"t0": [9, 1, 3], "t1": [np.nan, np.nan, 4]}, index=list("cba"))
    lines = plot.profiles(labels, data, ax=ax).lines
    assert_array_equal([line.get_ydata() for line in lines], [[2, 4], [9, np.nan]])
    with refused("row_count"):
        plot.profiles(labels, [[1], [2]], ax=ax)


def test_profiles_follow_a_cycle(ax):
    rng = np.random.default_rng(0)
    labels = rng.integers(12, size=400)
    data = np.cos(2 * np.pi * (np.arange(20) / 20 - labels[:, None] / 12))
    rows = plot.profiles(labels, data + rng.normal(0, 0.1, data.shape), ax=ax).get_yticklabels()
    assert {*np.diff([int(row.get_text()) for row in rows]) % 12} in ({1}, {11})
    with pytest.raises(ValueError, match="`tree` must be"):
        plot.profiles(labels, data, tree=jc.cluster_tree(TRUTH, DRAWS), ax=ax)


def test_profiles_of_a_wide_table_are_of_its_markers(ax):
    data = np.random.default_rng(0).normal(size=(90, 765))
    data[:, 100:104] += 9 * np.eye(4)[TRUTH]
    ticks = plot.profiles(TRUTH, data, tree=jc.cluster_tree(TRUTH, DRAWS), ax=ax).get_xticklabels()
    assert {100, 101, 102, 103} <= {int(tick.get_text()) for tick in ticks}
    assert len(ticks) <= 40


def test_your_own_map_is_coloured_by_support(ax):
    places = np.column_stack([np.arange(90), np.arange(90) % 7])
    dots = plot.item_map(TRUTH, DRAWS, coordinates=places, color="support", ax=ax).collections[0]
    items = dots.get_offsets()[:, 0].astype(int)
    assert sorted(items) == list(range(90))
    assert_array_equal(dots.get_array(), jc.summarize(TRUTH, DRAWS).items.support[items])


@pytest.mark.parametrize("coordinates", ["islands", "scaling"])
def test_forty_clusters_have_their_own_colours_and_names(ax, coordinates):
    labels = np.arange(1200) % 40
    plot.item_map(labels, [labels], coordinates=coordinates, ax=ax).figure.draw_without_rendering()
    assert len({line.get_color() for line in ax.lines}) == 40
    assert sorted(int(text.get_text()) for text in ax.texts) == list(range(40))
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (90, 3), (1200, 520)])
def test_every_figure_draws_with_ticks_that_do_not_collide(n, k):
    raw = dense.noisy_draws(0, 5, n, k, noise=0.05)
    labels = [f"$\\x{label}$" for label in np.arange(n) % k]  # not to be read as a formula
    for name in ("heatmap", "item_map", "confidence", "n_clusters", "traces", "profiles"):
        ax = Figure().add_subplot()
        second = np.random.default_rng(0).normal(size=(n, 5)) if name == "profiles" else raw
        assert getattr(plot, name)(labels, second, ax=ax) is ax
        ax.figure.draw_without_rendering()
        for ticks in (ax.get_xticklabels(), ax.get_yticklabels()):
            boxes = [tick.get_window_extent() for tick in ticks if not tick.get_rotation()]
            assert all(box.count_overlaps(boxes) <= 1 for box in boxes), name


def test_a_sweep_links_clusters_by_the_items_that_they_share(ax):
    frame = pd.DataFrame(
        {
            "res_10": list("ppqqqqrrrs"),
            "res_0.5": [0] * 10,
            "res_2": pd.Categorical([*"aaaaabbbb", None]),
            "res_score": np.linspace(0, 1, 10),
        }
    )
    plot.sweep(frame, "res", min_share=0.3, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["res_0.5", "res_2", "res_10"]
    name = {text.get_position(): text.get_text() for text in ax.texts}
    links = [name[tuple(a)] + name[tuple(b)] for a, b in ax.collections[0].get_segments()]
    assert links == ["0a", "0b", "ap", "aq", "br"]  # b brings a quarter of q, and s had no cluster
    assert len(name) == 7
    with pytest.raises(ValueError, match="`keys` finds no column 'leiden'"):
        plot.sweep(frame, "leiden", ax=ax)
