"""The page as Chromium lays it out. Only local files are opened, and no host can be looked up."""

import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc

pytestmark = pytest.mark.slow

NAMES = ["T細胞", "Клетки", "خلايا", "می\u200cشود", "कोशिका", "<b>&amp;", "$α_1$"]  # noqa: RUF001
LAPTOP, PHONE, A4 = 1280, 375, 718

BOXES = """return [...document.querySelectorAll(arguments[0])].map(e => {
    const box = e.getBoundingClientRect(), frame = (e.closest("svg") || e).getBoundingClientRect();
    return [box, frame].map(b => [b.left, b.top, b.right, b.bottom]) })"""
TEXTS = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
SMALLEST_TEXT = """return Math.min(...[...document.querySelectorAll("svg")].map(
    e => 12 * e.getScreenCTM().a))"""
CORNERS = """const corners = e => {
    const b = e.getBBox(), [l, r, t, u] = [b.x, b.x + b.width, b.y + 2, b.y + b.height - 2];
    return [[l, t], [r, t], [r, u], [l, u]].map(([x, y]) => new DOMPoint(x, y))
        .map(p => p.matrixTransform(e.getCTM())).map(p => [p.x, p.y]) };
return [...document.querySelectorAll("svg")].map(
    svg => [...svg.querySelectorAll("text")].map(e => [e.textContent, corners(e)]))"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (binary and (driver := shutil.which("chromedriver"))):
        pytest.skip("Chromium is absent")
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("page") / "report.html"
    clusters = np.repeat(np.arange(40), np.arange(60, 20, -1))
    names = np.array(NAMES + [f"c{k}" for k in range(len(NAMES), 40)])
    shape = 24, len(clusters)
    draws = np.where(rng.random(shape) < 0.03, rng.integers(40, size=shape), clusters)
    values = rng.normal(size=(len(clusters), 200)) + 4 * np.eye(200)[clusters]
    jc.write_report(
        path,
        names[clusters],
        draws,
        data=pd.DataFrame(values, columns=NAMES + [f"MT-GENE{i}" for i in range(193)]),
        annotation=[f"CD4+/CD45RA+/CD25- Naive T {k // 3}" for k in clusters],
        title=" ".join(NAMES),
    )
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in "headless=new", "no-sandbox", "disable-background-networking", "hide-scrollbars":
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.get(path.as_uri())
        yield chromium


@pytest.mark.parametrize("width", [LAPTOP, PHONE, A4])
def test_everything_fits_and_can_be_read(browser, width):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print" * (width == A4)})
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script(SMALLEST_TEXT) >= (7 if width == A4 else 9)
    text, frame = np.array(browser.execute_script(BOXES, "text")).transpose(1, 0, 2)
    cut_off = ((text - frame) * [1, 1, -1, -1] < -3).any(axis=1)
    assert np.array(browser.execute_script(TEXTS, "text"))[cut_off].tolist() == []
    if width == A4:  # paper cannot scroll
        assert np.array(browser.execute_script(BOXES, "table, svg"))[:, 0, 2].max() <= width


def test_forty_names_on_the_map_do_not_collide(browser):
    boxes = np.array(browser.execute_script(BOXES, "[aria-label='Map by cluster'] text"))[:, 0]
    overlap = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    assert np.array_equal((overlap > 2).all(axis=2), np.eye(40, dtype=bool))


def overlap(one, other):
    """Whether two turned rectangles do: no direction of a side parts them."""
    sides = np.r_[np.diff(one[:3], axis=0), np.diff(other[:3], axis=0)]
    a, b = one @ sides.T, other @ sides.T
    return not ((a.max(axis=0) <= b.min(axis=0)) | (b.max(axis=0) <= a.min(axis=0))).any()


@pytest.mark.parametrize(("n_clusters", "n_columns"), [(3, 12), (130, 70)])
def test_no_label_overlaps_another(browser, tmp_path, n_clusters, n_columns):
    rng, home = np.random.default_rng(0), browser.current_url
    clusters = np.arange(1560) % n_clusters
    draws = np.where(rng.random((24, 1560)) < 0.03, 0, clusters)
    values = rng.normal(size=(1560, n_columns)) + 3 * rng.normal(size=(130, n_columns))[clusters]
    data = pd.DataFrame(1e5 * values, columns=[f"WEEK {k} AMOUNT" for k in range(n_columns)])
    names = [f"Memory B {k}" for k in clusters]
    jc.write_report(tmp_path / "page.html", names, draws, data=data)
    browser.get((tmp_path / "page.html").as_uri())
    figures = browser.execute_script(CORNERS)
    browser.get(home)
    pairs = (pair for texts in figures for pair in combinations(texts, 2))
    assert [(a[0], b[0]) for a, b in pairs if overlap(np.array(a[1]), np.array(b[1]))] == []


def test_text_stays_text_and_nothing_is_fetched(browser):
    for place in ".names text", "[aria-label=Profiles] text", "td":
        assert set(NAMES) <= set(browser.execute_script(TEXTS, place))
    assert browser.title == " ".join(NAMES)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []
