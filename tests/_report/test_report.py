import re
import sys
import warnings
from base64 import b64decode
from html.parser import HTMLParser
from io import BytesIO
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.metrics import adjusted_rand_score

import jaxclust as jc
from jaxclust._report.layout.colours import COLOURS, SUPPORT, ramp, rgb
from tests.faults import refused

RAW, TRUTH = jc.simulate_draws(n_draws=60, n_items=50, n_clusters=3)
SAMPLE = Path(__file__).parents[1] / "samples" / "report_v3.html"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts += [text] * bool(text.strip())

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture
def write(path):
    return lambda *given, **options: (jc.write_report(path, *given, **options), Page(path))


def test_the_page_stands_alone_in_order_and_escapes_names(path):
    names = [f"<script>alert({i})</script>&" for i in range(50)]
    labels = np.array(["<i>$a", "b$$", '"c'])[TRUTH]
    draws = jc.Draws([np.arange(50), *RAW], item_names=names)
    data = pd.DataFrame(RAW.T[:, :9] + TRUTH[:, None], names, names[:9])
    more = {"annotation": np.array(names)[TRUTH], "notes": names[0]}
    warnings = jc.write_report(path, labels, draws, title="</title><script>", data=data, **more)
    page = Page(path)
    assert not page.all("script") + page.all("i") + page.all("link")
    assert {image["href"][:22] for image in page.all("image")} == {"data:image/png;base64,"}
    least = jc.summarize(labels, draws).items.sort("support").item[0]
    assert "Burn-in" in warnings[0]
    wanted = [warnings[0], "Map", "Clusters", "The least certain items", least]
    places = [page.texts.index(text) for text in wanted]
    assert places == sorted(places)


@pytest.mark.parametrize("absent", [0, 0.3])
def test_weights_and_absent_items_are_noted(path, absent):
    raw = np.where(np.random.default_rng(0).random(RAW.shape) < absent, -1, RAW)
    jc.write_report(path, TRUTH, jc.Draws(raw, missing=-1, weights=np.arange(1, 61)))
    text = " ".join(Page(path).texts)
    assert "not checked: the draws have unequal weights" in text
    assert ("A draw lacks" in text) == bool(absent)


def test_the_verdict_gives_the_right_figures(write):
    draws = 15 * [[0, 0, 0, 0, 0, 0, 1, 1, 1, 2]] + 30 * [[0, 0, 0, 0, 0, 0, 1, 1, 1, 1]]
    warnings, page = write(draws[0], jc.Draws(draws, weights=[1] * 15 + [3] * 30))
    text = " ".join(page.texts)
    assert "10 items in 3 clusters. Of the clusters, 2 recur from draw to draw, with 90%" in text
    assert "90% of the items are in their cluster" in text
    assert "95% of the draws have 2 to 3 clusters" in text
    assert [w[:49] for w in warnings] == ["Do not rely on cluster 2, with 10% of the items. "]


@pytest.mark.slow
def test_independent_runs_get_halves_and_no_talk_of_chains(write):
    sweep = [np.arange(48) // size for size in range(2, 26)]
    assert "--independent" in " ".join(write(sweep[10], sweep)[0])
    page = write(TRUTH, jc.Draws(RAW, independent=True))[1]
    assert "Two halves of the runs agree" in " ".join(page.texts)
    page = write(sweep[10], jc.Draws(sweep, independent=True))[1]
    assert not re.search("posterior|chain|burn|mixing|credible", " ".join(page.texts).lower())


def test_tables_are_cut_so_that_the_page_stays_small(write, path):
    names = ["x" * 1000 + str(i) for i in range(3000)]
    draws = jc.Draws([np.arange(3000) // 2, np.arange(3000) // 3], item_names=names)
    assert "the 500 largest of 1,500" in " ".join(write(np.arange(3000) // 2, draws)[1].texts)
    assert path.stat().st_size < 400_000


def test_an_annotation_is_matched_by_name_and_its_gaps_are_left_out(write):
    names = [f"cell{i}" for i in range(50)]
    classes = pd.Series(np.array(["B", "NK", "T"])[(TRUTH + (np.arange(50) < 9)) % 3], names)
    given = classes.astype("category").mask(np.arange(50) >= 45)[::-1]
    page = write(TRUTH, jc.Draws(RAW, item_names=names), annotation=given)[1]
    text = " ".join(page.texts)
    assert f"annotation is {adjusted_rand_score(TRUTH[:45], classes[:45]):.2f}." in text
    assert "leaves out 5 items without a class" in text
    cells = page.texts[page.texts.index("Class") + 1 :]
    expected = pd.crosstab(classes[:45], TRUTH[:45])[[*map(int, cells[:3])]]
    for name, counts in expected.iterrows():  # a count of 0 is an empty cell
        assert cells[cells.index(name) + 1 :][: (counts > 0).sum()] == [
            str(count) for count in counts if count
        ]


def test_a_wide_table_shows_only_its_markers(write):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 700))).add_prefix("gene")
    data[["gene5", "gene50", "gene500"]] += 9 * np.eye(3)[TRUTH]
    texts = write(TRUTH, RAW, data=data)[1].texts
    assert texts.count("gene5") == texts.count("gene50") == texts.count("gene500") == 1
    assert len({text.strip() for text in texts if text.startswith("gene")}) < 45
    best = next(iter(jc.markers(TRUTH, data)))
    assert (f"{best.column} ", f"{best.effect_size:+.1f}") in pairwise(texts)


def test_the_map_has_each_item_at_its_place_in_its_colour(write):
    places = np.column_stack([np.arange(50) % 10, np.arange(50) // 10]).astype(float)
    places[11] = np.nan
    page = write(TRUTH, RAW, coordinates=places)[1]
    assert "leaves out 1 item" in " ".join(page.texts)
    support = jc.summarize(TRUTH, RAW).items.support
    ranks = np.argsort(np.argsort(-np.bincount(TRUTH), kind="stable"))[TRUTH]
    wanted = rgb(COLOURS)[ranks], ramp(SUPPORT, 21)[(20 * support).round().astype(int)]
    for image, colours in zip(page.all("image"), wanted, strict=False):
        pixels = np.array(Image.open(BytesIO(b64decode(image["href"][22:]))).convert("RGB"))
        x, y = 20 + np.arange(50) % 10 * 840 // 9, -20 - np.arange(50) // 10 * 840 // 9
        colours[11] = 255
        assert np.array_equal(pixels[y, x], colours)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 2), (30, 1), (900, 600)])
def test_odd_shapes_give_a_whole_page(write, path, n, k):
    labels, data = np.arange(n) % k, np.random.default_rng(0).normal(size=(n, 9))
    data[:, 0], data[:, 1] = np.nan, 7
    more = {"annotation": labels, "coordinates": np.zeros((n, 2))} if n > 1 else {}
    with warnings.catch_warnings(action="error"):
        texts = write(labels, [labels], data=data, **more)[1].texts
    assert ("Profiles." in texts) is (n // k >= 5)
    assert not re.search(r"[ ML\"]-?(nan|inf)\b", path.read_text(encoding="utf-8"))


def test_the_page_needs_no_matplotlib(write, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("matplotlib", "jaxclust.plot"))]:
        monkeypatch.setitem(sys.modules, name, None)
    texts = write(TRUTH, RAW, notes=["Logs were taken", "Ten components were kept."])[1].texts
    assert {"Similarity.", "Logs were taken. Ten components were kept."} <= set(texts)


def nested(rng, spacing):
    """Twelve clusters, in fours that lie `spacing` apart along a line."""
    labels = np.arange(360) % 12
    centres = np.arange(12) % 4 + np.arange(12) // 4 * spacing
    return labels, 10 * centres[labels, None] + rng.normal(size=(360, 2))


def test_both_levels_show_where_clusters_nest_and_agreement_proves_nothing(write):
    for spacing, is_nested in [(12, True), (4, False)]:
        labels, data = nested(np.random.default_rng(0), spacing)
        texts = write(labels, jc.Draws(4 * [labels], independent=True), data=data)[1].texts
        assert ("Broader groups" in texts) is is_nested
        assert ("nest in 3 broader groups" in " ".join(texts)) is is_nested
        assert "not that nothing was missed" in " ".join(texts)


@pytest.mark.slow
def test_profiles_show_the_values_that_were_clustered(path):
    rng, pages = np.random.default_rng(0), []
    counts = rng.poisson(np.tile(rng.gamma(1, 20, (2, 40)), (60, 1)) * rng.gamma(4, 1, (120, 1)))
    with warnings.catch_warnings(action="ignore"):  # of so few runs
        result = jc.cluster(counts, counts=True, n_runs=4)
    for labels, data in [(result, counts), (result.labels, result.prepared(counts))]:
        jc.write_report(path, labels, result.draws, data=data)
        pages.append(re.findall('<td class="list">.*?</td>', path.read_text(encoding="utf-8")))
    jc.write_report(path, result.labels, result.draws, data=counts)
    raw = re.findall('<td class="list">.*?</td>', path.read_text(encoding="utf-8"))
    assert sorted(pages[0]) == sorted(pages[1]) != sorted(raw)


def test_the_page_holds_no_row_of_the_data(path):
    """No figure changes with the values of an item that is alone in its cluster."""
    labels, pages = np.repeat([0, 1, 2], [30, 30, 1]), []
    for own, word in [([1.0, -1.0], "Ann Lee"), ([-1.0, 1.0], "Bob Ray")]:
        values = np.r_[np.tile(2.0 * labels[:60, None] - 1, 8), [4 * own]]
        frame = pd.DataFrame(values).assign(who=30 * ["x"] + 30 * ["y"] + [word])
        jc.write_report(path, labels, [labels], data=frame)
        text = path.read_text(encoding="utf-8")
        assert word not in text
        pages.append(re.findall("<svg.*?</svg>", text))
    assert sum("A cluster&#x27;s profile" in figure for figure in pages[0]) == 2
    assert pages[0] == pages[1]


def test_the_layout_is_that_of_the_sample(write):
    page, sample = write(TRUTH, RAW)[1], Page(SAMPLE)
    assert page.all("meta") == sample.all("meta")
    for heading in re.findall(r"<(?:h2|th)>(.*?)<", SAMPLE.read_text(encoding="utf-8")):
        assert heading in page.texts


def test_bad_input_leaves_an_old_page_alone(path):
    path.write_text("old")
    with refused("row_count"):
        jc.write_report(path, TRUTH, RAW, data=np.zeros((49, 2)))
    with refused("map_columns"):
        jc.write_report(path, TRUTH, RAW, coordinates=np.zeros(50))
    with refused("row_count", ("annotation", None)):
        jc.write_report(path, TRUTH, RAW, annotation=TRUTH[1:])
    with pytest.raises(ValueError, match="`chains` must be"):
        jc.write_report(path, TRUTH, RAW, chains=jc.compare_chains(TRUTH, RAW[:30]))
    with pytest.raises(ValueError, match="`summary` must be"):
        jc.write_report(path, TRUTH, RAW, summary=jc.summarize(np.arange(50) % 2, RAW))
    assert path.read_text() == "old"


def test_a_summary_that_is_given_is_not_made_again(path, monkeypatch):
    jc.write_report(path, TRUTH, RAW)
    page, summary = path.read_text(encoding="utf-8"), jc.summarize(TRUTH, RAW)
    monkeypatch.delattr("jaxclust._report.findings.summary_of")
    jc.write_report(path, TRUTH, RAW, summary=summary)
    assert path.read_text(encoding="utf-8") == page


@pytest.mark.parametrize("independent", [False, True])
def test_several_modes_are_named_and_drawn(write, independent):
    items = np.arange(40)
    raw = np.array([items // 10, items // 10 % 2])[[0] * 22 + [1] * 18]
    warnings, page = write(raw[0], jc.Draws(raw, independent=independent))
    (said,) = (warning for warning in warnings if "2 distinct modes" in warning)
    assert "(45%, 2 clusters) moves 20 items: it joins items of clusters 0, 2, and of 1, 3." in said
    assert {"Several answers", "Mode 1: 45%"} <= set(page.texts)
    assert bool(re.search("posterior|chain", " ".join(page.texts).lower())) is not independent


def test_an_estimate_from_a_chain_is_resampled_and_one_mode_is_not_named(write):
    raw = np.where(np.random.default_rng(0).random((30, 50)) < 0.05, 3, TRUTH)
    text = " ".join(write(jc.estimate(raw), raw)[1].texts)
    assert "10 resamples of the draws all give the same clustering" in text
    assert "Several answers" not in text
