"""`write_report`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._io.readers.annotated import as_annotated
from jaxclust._io.write import PathLike, atomic_write, check_output
from jaxclust._report.data import FEWEST
from jaxclust._report.findings import Findings, check_comparison, check_summary
from jaxclust._report.layout.maps import own_map
from jaxclust._report.layout.order import Arrangement
from jaxclust._report.layout.profiles import ShownProfiles
from jaxclust._report.page import page
from jaxclust._report.sources import data_in, side_of
from jaxclust._runtime.checks import whole_number
from jaxclust._runtime.errors import InputError
from jaxclust._uncertainty.chains.comparison import ChainComparison
from jaxclust._uncertainty.chains.halves import HalfComparison
from jaxclust._uncertainty.items.summary import Summary
from jaxclust._uncertainty.meaning.annotation import Annotation
from jaxclust._uncertainty.meaning.rows import table_for, with_indicators
from jaxclust._uncertainty.subject import Subject


def write_report(
    path: PathLike,
    labels: Any,
    draws: Any,
    *,
    data: Any = None,
    coordinates: Any = None,
    annotation: Any = None,
    notes: str | Sequence[str] = (),
    title: str = "Clustering report",
    chains: ChainComparison | HalfComparison | None = None,
    summary: Summary | None = None,
    n_resamples: int | None = None,
    memory_limit: float | None = None,
) -> list[str]:
    """Write one self-contained web page on how sure a clustering is, whole or not at all.

    The verdict and any warnings come first, then a map, the clusters, what sets them apart, and
    where the doubt lies. Rows that have names are matched to the items by name. The page holds
    no row of `data`, but it names the 50 least certain items, and draws every item on the map.

    Args:
        path: The .html file.
        labels: (n,) labels, an `Estimate` or a `Clustering`. The last brings its tree, and shows
            `data` as it was clustered.
        draws: (M, n) labels, several chains or a `Draws`.
        data: (n, d) measurements, dense or sparse, for the clusters' profiles and markers. If
            it is an AnnData, the next two may be names in it, and its UMAP is the default map.
        coordinates: (n, 2) places of the items on your own map, such as a UMAP or a tissue slide.
            Without them the map is a diagram of the clusters.
        annotation: (n,) known classes, to set against the clusters. None, NaN, "" and -1 mark an
            item without one.
        notes: Sentences on what was done to the data, for the page's reader.
        title: The page's heading.
        chains: What `compare_chains` gave for these labels and draws, to save running it again.
            For independent runs, what `compare_halves` gave.
        summary: What `summarize` gave for them, likewise.
        n_resamples: For `bootstrap`, which says whether more draws would change the answer; 0 for
            none. By default 10, for an `Estimate` from small chains.
        memory_limit: Bytes of working memory; by default half of the machine's.

    Returns:
        The page's warnings, as sentences.

    >>> write_report("report.html", [0, 0, 1, 1], 40 * [[0, 0, 1, 1]])
    []
    """
    check_output(path)
    subject = Subject.of(labels, draws)
    if source := as_annotated(data):
        side = side_of(source, len(subject.labels))
        data, coordinates, annotation = data_in(
            source, side, None, coordinates, annotation
        ).values()
    table = None if data is None else table_for(data, subject)
    points = None if coordinates is None else own_map(coordinates, subject)
    known = None if annotation is None else Annotation.of(annotation, subject)
    check_comparison(chains, subject.draws)
    check_summary(summary, subject)
    resamples = None if n_resamples is None else whole_number(n_resamples, "n_resamples", 0)
    found = Findings.of(labels, subject, chains, memory_limit, resamples, summary)
    linkage, profiles, is_prepared = _own_linkage(labels, subject), None, False
    if table is not None:
        table, is_prepared = _as_clustered(labels, table)
        if (shown := with_indicators(table, FEWEST)).values.shape[1]:
            profiles = ShownProfiles.of(subject, shown, linkage)
    arranged = profiles.arranged if profiles else Arrangement.of(subject, None, linkage)
    notes = _sentences(notes)
    text = page(str(title), found, notes, arranged, profiles, is_prepared, points, known)
    with atomic_write(path) as file:
        file.write(text)
    return found.warnings()


def _own_linkage(labels: Any, subject: Subject) -> Any:
    """That of the tree which a `Clustering` brings, if its leaves are these clusters."""
    tree = getattr(labels, "tree", None)
    return tree.linkage if tree and np.array_equal(tree._leaves, subject.labels) else None


def _as_clustered(labels: Any, table: DataTable) -> tuple[DataTable, bool]:
    """The table as a `Clustering` prepared it, if it is the one that was clustered; and whether."""
    if hasattr(labels, "prepared"):
        with suppress(InputError):
            return labels.prepared(table), True
    return table, False


def _sentences(notes: str | Sequence[str]) -> list[str]:
    """The notes that say anything, each ending as a sentence does."""
    texts = [str(note).strip() for note in ([notes] if isinstance(notes, str) else notes)]
    return [text + "." * (text[-1].isascii() and text[-1] not in ".!?") for text in texts if text]
