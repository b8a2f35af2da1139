"""`write_report`."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from jaxclust._checks import warn
from jaxclust._io.write import PathLike, atomic_write, check_output
from jaxclust._report.findings import Findings, check_comparison
from jaxclust._report.page import page
from jaxclust._uncertainty.chains import ChainComparison
from jaxclust._uncertainty.halves import HalfComparison
from jaxclust._uncertainty.measurements import Measurements
from jaxclust._uncertainty.subject import Subject

_NO_FIGURES = 'The report has no figures, since they need matplotlib: pip install "jaxclust[plot]"'


def write_report(
    path: PathLike,
    labels: Any,
    draws: Any,
    *,
    data: Any = None,
    title: str = "Clustering report",
    chains: ChainComparison | HalfComparison | None = None,
    memory_limit: float | None = None,
) -> list[str]:
    """Write one self-contained web page on how sure a clustering is, whole or not at all.

    The verdict and any warnings come first, then the figures, the clusters and the least certain
    items. Without matplotlib the figures are left out, with a warning.

    Args:
        path: The .html file.
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels, several chains or a `Draws`.
        data: (n, d) measurements, for a figure of the clusters' profiles.
        title: The page's heading.
        chains: What `compare_chains` gave for these labels and draws, to save running it again.
            For independent runs, what `compare_halves` gave.
        memory_limit: Bytes of working memory; by default half of the machine's.

    Returns:
        The page's warnings, as sentences.

    >>> write_report("report.html", [0, 0, 1, 1], 20 * [[0, 0, 1, 1], [0, 0, 0, 1]])
    []
    """
    check_output(path)
    subject = Subject.of(labels, draws)
    measured = None if data is None else Measurements.of(data, subject)
    check_comparison(chains, subject.draws)
    if find_spec("matplotlib") is None:
        warn(_NO_FIGURES)
        found, shown = Findings.of(labels, subject, chains, memory_limit), []
    else:
        with ThreadPoolExecutor(1) as pool:  # importing it takes as long as the sums
            pool.submit(import_module, "matplotlib.figure")
            found = Findings.of(labels, subject, chains, memory_limit)
        from jaxclust._report.figures import pictures

        shown = pictures(found, measured)
    text = page(str(title), found, shown, [] if shown else [_NO_FIGURES])
    with atomic_write(path) as file:
        file.write(text)
    return found.warnings()
