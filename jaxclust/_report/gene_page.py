"""The report on gene modules, as one page that can fetch and run nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._genes.p_values import SIGNIFICANT
from jaxclust._genes.result import GeneModules
from jaxclust._genes.samples import sample_table
from jaxclust._io.write import PathLike, atomic_write
from jaxclust._report import gene_charts, markup
from jaxclust._report.style import STYLE
from jaxclust._runtime.checks import bad_value, counted, offering
from jaxclust._runtime.errors import Option
from jaxclust._uncertainty.table import Table

FORMAT_VERSION = 1

_MOST_TRAITS, _MOST_HUBS, _MOST_FINDINGS = 8, 12, 3

_STYLE = """
.module h3 { font-size: 1rem; margin: 0 } .module h3 small { font-weight: 400 }
.module p { font-size: .85rem; margin: .1rem 0; overflow-wrap: anywhere }
.module:target { outline: 2px solid #0072B2; outline-offset: 4px }
a { color: #0b4f82 } .index th { text-align: left } .index .words { font-size: .85rem }
"""

Tests = Mapping[str, Table]
"""The tables of "traits", "enrichment" and "preservation", where they were made."""


def write_module_report(
    path: PathLike,
    modules: GeneModules,
    *,
    traits: Any = None,
    gene_sets: Any = None,
    preservation: Table | None = None,
    title: str = "Gene modules",
) -> None:
    """Write one web page on gene modules: their profiles, hubs, traits and gene sets.

    Args:
        path: The .html file.
        modules: The result of `gene_modules`.
        traits: A table of the samples, as `GeneModules.traits` takes.
        gene_sets: A GMT file or a dict, as `GeneModules.enrichment` takes.
        preservation: The table that `GeneModules.preservation` gave.
        title: The page's heading.

    >>> from jaxclust import gene_modules, simulate_expression
    >>> counts, _, activity = simulate_expression()
    >>> write_module_report("report.html", gene_modules(counts), traits={"dose": activity[0]})
    """
    if not isinstance(modules, GeneModules):
        raise bad_value("modules", "the result of `gene_modules`", type(modules))
    if preservation is not None and not (
        isinstance(preservation, Table) and len(preservation) == modules.n_modules
    ):
        raise bad_value("preservation", "the table of `modules.preservation`", type(preservation))
    tests = {} if preservation is None else {"preservation": preservation}
    if traits is not None:
        traits = sample_table(traits, "traits", modules.sample_names, modules.eigengenes.shape[1])
        with offering(lambda option: Option("traits")):
            tests["traits"] = modules.traits(traits)
    if gene_sets is not None:
        tests["enrichment"] = modules.enrichment(gene_sets)
    with atomic_write(path) as file:
        file.write(gene_page(title, modules, traits, tests))


def gene_page(title: str, result: GeneModules, traits: DataTable | None, tests: Tests) -> str:
    """The whole document. `traits` has a row for each sample."""
    found = {name: table[table.adjusted_p < SIGNIFICANT] for name, table in tests.items()}
    parts = [markup.paragraphs([result._headline()], "headline")]
    sections = {}
    if result.n_modules:
        parts.append(markup.paragraphs([_verdict(result, found)], "verdict"))
        shown = [*dict.fromkeys(tests["traits"].trait.tolist())] if traits is not None else []
        sections = {
            "Modules across the samples": _overview(result, traits, shown[:_MOST_TRAITS]),
            "Modules at a glance": _index(result, tests, found),
            "Traits": shown and _traits(result, traits, tests["traits"], shown[: 4 * _MOST_TRAITS]),
            "Each module": _cards(result, traits, found),
        }
    sections["What was done"] = markup.paragraphs(result.notes, "done")
    parts += [f"<h2>{name}</h2>\n{part}" for name, part in sections.items() if part]
    return markup.document(title, "\n".join(parts), FORMAT_VERSION, "gene-modules", STYLE + _STYLE)


def _verdict(result: GeneModules, found: Tests) -> str:
    said = {
        "traits": "linked to a trait",
        "enrichment": "enriched for a gene set",
        "preservation": "preserved in the other samples",
    }
    least, most = result.sizes[-1], result.sizes[0]
    text = (
        "A module is a set of genes that rise and fall together, that runs on different parts of "
        "the samples agree on, and that is tighter than chance allows."
    )
    text += f" These have {least:,} to {most:,} genes." * bool(least < most)
    counts = {said[name]: len({*found[name].module.tolist()}) for name in said if name in found}
    listed = "; ".join(f"{n:,} {'is' if n == 1 else 'are'} {what}" for what, n in counts.items())
    return text + f" At an adjusted p-value below {SIGNIFICANT}, {listed}." * bool(listed)


def _overview(result: GeneModules, traits: DataTable | None, shown: list[str]) -> str:
    caption = (
        "Each row is the median of a module's standardized genes, and each column a sample, in the "
        "order of the table. Modules that are alike stand together."
    )
    chart = gene_charts.overview(result, traits, shown)
    return markup.figures(markup.figure("Profiles", caption, chart, wide=True))


def _traits(result: GeneModules, traits: DataTable | None, tests: Table, shown: list[str]) -> str:
    caption = (
        "The correlation of each eigengene with a number, or with the category that is named. For "
        "three or more categories it is eta, which has no sign. A dot marks an adjusted p-value "
        f"below {SIGNIFICANT}."
    )
    if result.n_modules > gene_charts.MOST_LINKED:
        caption += f" These are the {gene_charts.MOST_LINKED} modules with the lowest p-values."
    chart = gene_charts.trait_grid(result, traits, tests, shown)
    return markup.figures(markup.figure("Effects", caption, chart, wide=True))


def _index(result: GeneModules, tests: Tests, found: Tests) -> str:
    numbers, table = range(result.n_modules), result.modules
    columns = {name: table[name] for name in ("module", "size", "support")}
    more = {"module": [f'<a href="#m{k}">Module {k}</a>' for k in numbers]}
    more["hubs"] = [_hubs(result, k, 3, 14) for k in numbers]
    for name, column in (("traits", "trait"), ("enrichment", "gene_set")):
        if name in found:
            best = {row.module: getattr(row, column) for row in found[name][::-1]}
            more[f"top_{column}"] = [markup.name(best.get(k, ""), 42) for k in numbers]
    if "preservation" in tests:
        more["preserved"] = [_preserved(row) for row in tests["preservation"]]
    note = (
        "Support is the share of the runs that put a gene in its module, on average. Hubs are the "
        "genes that follow the module most closely. Only significant findings are named."
    )
    listed = markup.table(Table(columns), **more)
    return f'{markup.paragraphs([note])}<div class="index">{listed}</div>'


def _preserved(row: Any) -> str:
    if np.isnan(row.z):
        return "too few genes"
    return f"{'yes' if row.adjusted_p < SIGNIFICANT else 'not shown'} (z = {row.z:.1f})"


def _cards(result: GeneModules, traits: DataTable | None, found: Tests) -> str:
    note = (
        "The line is the median of the module's standardized genes, and the band holds 80% of "
        "them. The p-values are adjusted."
    )
    note += " A gene marked with a minus runs against the rest." * (not result.signed)
    if result.eigengenes.shape[1] > gene_charts.MOST_POINTS:
        note += " Neighbouring samples are averaged."
    cards = [_card(result, row, traits, found) for row in result.modules]
    return markup.paragraphs([note]) + markup.figures(*cards)


def _card(result: GeneModules, row: Any, traits: DataTable | None, found: Tests) -> str:
    def findings(name: str) -> list[Any]:
        table = found.get(name)
        return [] if table is None else [*table[table.module == row.module][:_MOST_FINDINGS]]

    links, sets = findings("traits"), findings("enrichment")
    lines = {
        "Hubs": _hubs(result, row.module, _MOST_HUBS, 30),
        "Traits": "; ".join(map(_link, links)),
        "Gene sets": "; ".join(
            f"{markup.name(each.gene_set)} <small>({each.overlap:,} of its {each.set_size:,} "
            f"genes, {_p(each.adjusted_p)})</small>"
            for each in sets
        ),
    }
    size = f"{counted(row.size, 'gene')}; the eigengene explains {row.explained:.0%}"
    return (
        f'<figure class="module" id="m{row.module}">'
        + f"<h3>Module {row.module} <small>{size}</small></h3>"
        + gene_charts.profile(result, row.module, traits, links[0].trait if links else None)
        + "".join(f"<p><b>{name}:</b> {text}</p>" for name, text in lines.items() if text)
        + "</figure>"
    )


def _hubs(result: GeneModules, module: int, most: int, letters: int) -> str:
    hubs = result.hubs(module, most)
    return ", ".join("&minus;" * (hub.kme < 0) + markup.name(hub.gene, letters) for hub in hubs)


def _link(test: Any) -> str:
    where = f", highest in {markup.name(test.highest_in, 30)}" * bool(test.highest_in)
    figures = f"{test.measure} = {test.effect:.2f}, {_p(test.adjusted_p)}"
    return f"{markup.name(test.trait, 40)}{where} <small>({figures})</small>"


def _p(value: float) -> str:
    return f"p = {value:.2g}" if value > 1e-99 else "p &lt; 1e-99"
