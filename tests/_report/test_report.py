import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._report import figures

RAW, TRUTH = jc.simulate_draws(n_draws=60, n_items=50, n_clusters=3)
SAMPLE = Path(__file__).parents[1] / "samples" / "report_v1.html"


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
def bare(monkeypatch, path):
    """Writes a report as if matplotlib were absent, which is quick."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    def write(labels, draws, **options):
        with pytest.warns(UserWarning, match="no figures"):
            return jc.write_report(path, labels, draws, **options), Page(path)

    return write


def test_the_page_stands_alone_in_order_and_escapes_names(path):
    names = [f"<script>alert({i})</script>&" for i in range(50)]
    labels = np.array(["<i>$a", "b$$", '"c'])[TRUTH]
    draws = jc.Draws([np.arange(50), *RAW], item_names=names)
    warnings = jc.write_report(path, labels, draws, title="</title><script>", data=RAW.T[:, :4])
    page = Page(path)
    assert not page.all("script") + page.all("i") + page.all("link")
    assert [image["src"][:22] for image in page.all("img")] == ["data:image/png;base64,"] * 7
    least = jc.summarize(labels, draws).items.sort("support").item[0]
    assert "Burn-in" in warnings[0]
    wanted = [warnings[0], "Figures", "Clusters", "The least certain items", least]
    places = [page.texts.index(text) for text in wanted]
    assert places == sorted(places)


@pytest.mark.parametrize("absent", [0, 0.3])
def test_a_sample_of_the_items_is_mapped(path, monkeypatch, absent):
    monkeypatch.setattr(figures, "_MAPPED", 20)
    raw = np.where(np.random.default_rng(0).random(RAW.shape) < absent, -1, RAW)
    jc.write_report(path, TRUTH, jc.Draws(raw, missing=-1, weights=np.arange(1, 61)))
    text = " ".join(Page(path).texts)
    assert "20 items taken at random" in text
    assert "not checked: the draws have unequal weights" in text
    assert ("A draw lacks" in text) == bool(absent)


def test_the_verdict_gives_the_right_figures(bare):
    draws = 15 * [[0, 0, 0, 0, 0, 0, 1, 1, 1, 2]] + 30 * [[0, 0, 0, 0, 0, 0, 1, 1, 1, 1]]
    warnings, page = bare(draws[0], jc.Draws(draws, weights=[1] * 15 + [3] * 30))
    text = " ".join(page.texts)
    assert "10 items in 3 clusters. Of these, 2 are stable, and hold 90% of the items." in text
    assert "90% of the items are in their cluster" in text
    assert "95% of the draws have 2 to 3 clusters" in text
    assert [w[:49] for w in warnings] == ["Do not rely on cluster 2, with 10% of the items. "]


def test_independent_runs_get_halves_and_no_talk_of_chains(bare):
    sweep = [np.arange(48) // size for size in range(2, 26)]
    assert "--independent" in " ".join(bare(sweep[10], sweep)[0])
    page = bare(TRUTH, jc.Draws(RAW, independent=True))[1]
    assert "Two halves of the runs agree" in " ".join(page.texts)
    page = bare(sweep[10], jc.Draws(sweep, independent=True))[1]
    assert not re.search("posterior|chain|burn|mixing|credible", " ".join(page.texts).lower())


def test_tables_are_cut_so_that_the_page_stays_small(bare, path):
    names = ["x" * 1000 + str(i) for i in range(3000)]
    draws = jc.Draws([np.arange(3000) // 2, np.arange(3000) // 3], item_names=names)
    assert "the 500 largest of 1,500" in " ".join(bare(np.arange(3000) // 2, draws)[1].texts)
    assert path.stat().st_size < 150_000


def test_the_layout_is_that_of_the_sample(bare):
    page, sample = bare(TRUTH, RAW)[1], Page(SAMPLE)
    assert page.all("meta") == sample.all("meta")
    for heading in re.findall(r"<(?:h2|th)>(.*?)<", SAMPLE.read_text(encoding="utf-8")):
        assert heading in page.texts


def test_bad_input_leaves_an_old_page_alone(path):
    path.write_text("old")
    with pytest.raises(ValueError, match="`data` must have a row for each of 50"):
        jc.write_report(path, TRUTH, RAW, data=np.zeros((49, 2)))
    with pytest.raises(ValueError, match="`chains` must be"):
        jc.write_report(path, TRUTH, RAW, chains=jc.compare_chains(TRUTH, RAW[:30]))
    assert path.read_text() == "old"
