"""The report as HTML."""

from collections.abc import Sequence
from html import escape

import numpy as np

from jaxclust._report import charts, classes, data, groups, markup, modes
from jaxclust._report.findings import STABLE, Findings
from jaxclust._report.layout.colours import COLOURS, colour
from jaxclust._report.layout.maps import islands
from jaxclust._report.layout.nesting import broader_groups
from jaxclust._report.layout.order import MOST_CLUSTERS, Arrangement, ranking
from jaxclust._report.layout.profiles import ShownProfiles
from jaxclust._report.maps import Map
from jaxclust._runtime.checks import counted
from jaxclust._uncertainty.chains.comparison import R_HAT, ChainComparison
from jaxclust._uncertainty.chains.traces import TRACES
from jaxclust._uncertainty.meaning.annotation import Annotation
from jaxclust._uncertainty.table import Table

FORMAT_VERSION = 3

_ITEMS = 50
"""The least certain items that are listed."""


def _maps(found: Findings, drawn: Map, is_own: bool) -> str:
    subject = found.subject
    caption = "The items, at the coordinates that were given."
    if not is_own:
        caption = (
            "A diagram, in which only neighbours mean anything. Each cluster is a disc, beside "
            "those with which it trades items. An item in doubt moves towards its runner-up."
        )
    if lost := int(np.isnan(drawn.points).any(axis=1).sum()):
        caption += f" It leaves out {counted(lost, 'item')} without any."
    if subject.n_clusters > len(COLOURS):
        caption += f" All but the {len(COLOURS)} largest clusters are grey."
    names, ranks = drawn.names(subject), ranking(subject.sizes)[1][subject.labels]
    return markup.figures(
        markup.figure("Map by cluster", caption, drawn.by_group("Map by cluster", ranks, names)),
        markup.figure(
            "Map by support",
            f"The share of the {found.noun}s in which each item lies in its cluster. Dark items "
            "could belong elsewhere.",
            drawn.by_support(found.summary.items.support, names),
        ),
    )


def _clusters(found: Findings, known: Annotation | None, broad: np.ndarray | None) -> str:
    table, noun = found.summary.clusters, found.noun
    largest = ranking(table.size)[0][:MOST_CLUSTERS]
    note = (
        "Support is the mean over a cluster's items. Cohesion is how often two of its items are "
        f"together. Jaccard stability is how closely a {noun}'s best match resembles it; from "
        f"{STABLE} the cluster is said to recur."
    )
    if len(table) > MOST_CLUSTERS:
        note += f" These are the {MOST_CLUSTERS} largest of {len(table):,}."
    names = [markup.name(name) for name in table.cluster[largest].tolist()]
    for place in np.flatnonzero(np.isin(largest, found.summary.border)):
        names[place] += " <small>border items</small>"
    more = {"cluster": [markup.swatch(colour(rank)) + name for rank, name in enumerate(names)]}
    if broad is not None:
        more["group"] = [*map(groups.title, broad[largest].tolist())]
    if known is not None:
        more["commonest_class"] = classes.commonest(known, len(table))[largest].tolist()
    return markup.paragraphs([note]) + markup.table(table[largest], **more)


def _items(found: Findings) -> str:
    table, noun = found.summary.items, found.noun
    unsure = table[(table.support < 1) | (table.runner_up_membership > 0)]
    if not len(unsure):
        return markup.paragraphs([f"No {noun} puts any item with another cluster."])
    note = (
        f"An item's support is the share of the {noun}s in which it lies in the one group matched "
        "to its cluster. Its runner-up is the other cluster that it joins most. Items of a very "
        f"small cluster score low whenever a {noun} merges it into a larger one."
    )
    least = unsure.sort("support")[:_ITEMS]
    rivals = np.where(least.runner_up_membership > 0, least.runner_up.astype(object), "")
    return markup.paragraphs([note]) + markup.table(Table(least.to_dict() | {"runner_up": rivals}))


def _chains(check: ChainComparison) -> str:
    columns = check.diagnostics.to_dict()
    columns["trace"] = np.array([TRACES[name].capitalize() for name in columns["trace"]])
    columns["ess"] = columns["ess"].round().astype(int)
    note = f"R-hat is near 1 when all parts of the chains look alike; above {R_HAT} they do not."
    tables = [Table(columns), *[check.chains[:MOST_CLUSTERS]] * (len(check.chains) > 1)]
    return markup.paragraphs([note]) + "\n".join(map(markup.table, tables))


def _halves(table: Table) -> str:
    note = "Each half was summarised alone. If they disagree, more runs may change the answer."
    columns = {"runs" if key == "n_draws" else key: table[key] for key in table.columns}
    return markup.paragraphs([note]) + markup.table(Table(columns))


def page(
    title: str,
    found: Findings,
    notes: Sequence[str],
    arranged: Arrangement,
    profiles: ShownProfiles | None,
    is_prepared: bool,
    coordinates: np.ndarray | None,
    known: Annotation | None,
) -> str:
    """The whole document."""
    subject, (headline, *verdict) = found.subject, found.verdict()
    order, broad = arranged.order, broader_groups(arranged, subject.sizes, found.summary.border)
    verdict[:0] = [] if broad is None else [groups.verdict(broad)]
    verdict += [classes.verdict(known)] if known else []
    items = found.summary.items
    drawn = Map.of(*islands(subject, items, broad) if coordinates is None else [coordinates])
    details = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in found.details().items()
    )
    doubts = [charts.similarity(found, order), charts.support(found), charts.n_clusters(found)]
    sections = {
        "What was done": markup.paragraphs([" ".join(notes)], "done") if notes else "",
        "Map": _maps(found, drawn, coordinates is not None),
        "Several answers": modes.section(found),
        "Broader groups": broad is not None and groups.section(broad, subject, order, drawn),
        "Clusters": _clusters(found, known, broad),
        "Against the annotation": known and classes.section(known, subject, order, drawn),
        "What sets the clusters apart": profiles and data.section(profiles, is_prepared, broad),
        "How sure it is": markup.figures(*doubts, *charts.traces(found)),
        "The least certain items": _items(found),
        "Chains": found.chains and _chains(found.chains),
        "Halves of the runs": found.halves and _halves(found.halves.halves),
        "Details": f"<dl>{details}</dl>",
    }
    body = "\n".join(f"<h2>{name}</h2>\n{part}" for name, part in sections.items() if part)
    top = [
        markup.paragraphs([headline], "headline"),
        markup.paragraphs([" ".join(verdict)], "verdict"),
        markup.paragraphs(found.warnings(), "warning"),
        markup.paragraphs(found.notes()),
    ]
    return markup.document(title, "\n".join([*top, body]), FORMAT_VERSION)
