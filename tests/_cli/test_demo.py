from pathlib import Path

SMALL = "demo --items 200 --draws 40 --clusters 3 --effort quick"


def test_the_demo_ends_with_a_report_and_writes_over_no_file(command):
    for name in ("jaxclust-demo.html", "mine.csv"):
        Path(name).write_text("mine")
    ran = command(SMALL)
    assert "jaxclust-demo-2.html" in ran.err.splitlines()[-1]
    assert "in 3 clusters" in Path("jaxclust-demo-2.html").read_text(encoding="utf-8")
    for flag in ("-o", "--save-draws"):
        assert command(f"{SMALL} {flag} mine.csv").status != 0
    assert Path("jaxclust-demo.html").read_text() == Path("mine.csv").read_text() == "mine"


def test_the_demo_counts_its_six_clusters_and_the_border_items_apart(command):
    clusters, _, border, *_ = command("demo --effort quick --no-report").out.splitlines()
    assert (clusters.split()[1], border.split()[:3]) == ("6,", ["Border", "items", "17,"])
