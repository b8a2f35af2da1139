"""A table of expression, with its genes in rows."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._data.kinds import scale_of
from jaxclust._data.matrices import dense_part
from jaxclust._data.table import DataTable, as_table, titles
from jaxclust._io.formats import opened_annotated
from jaxclust._io.source import is_file, name_of
from jaxclust._runtime.checks import counted, true_or_false
from jaxclust._runtime.errors import InputError, Option, Place

LEAST_GENES = 20

LEAST_SAMPLES = 8
"""With fewer, unrelated genes match each other as well as a module's do."""

_ABOUT_GENES = re.compile(
    r"(?i)(gene|transcript|exon|effective|entrez)?[ ._]?"
    r"(length|width|gc([ ._]?content)?|id|entrez(gene)?|chr|chrom|chromosome|strand)"
)
"""The headings of numbers that are often kept beside the samples."""

_MOST_JUDGED = 500
"""The way round is judged on at most this many rows and columns, evenly spaced."""


def expression_table(data: Any, name: str, genes_in_rows: bool | None) -> DataTable:
    """The numbers of `data`, with a row for each gene and a column for each sample."""
    if genes_in_rows is not None:
        genes_in_rows = true_or_false(genes_in_rows, "genes_in_rows")
    elif is_annotated(data):
        genes_in_rows = False
    table = _expression_only(as_table(data, name), genes_in_rows is not False)
    place = Place(name_of(data) if is_file(data) else None)
    if genes_in_rows is False:
        genes, samples = table.column_names or None, table.item_names or ()
        table = DataTable(table.values.T, genes, samples, table.notes)
    n, m = table.values.shape
    if genes_in_rows is None and _seems_turned(table.values):
        raise InputError(
            "genes_in_columns",
            f"The table has {counted(n, 'row')} and {counted(m, 'column')}, and its genes seem to "
            "be the columns. If so, pass ",
            Option("genes_in_rows", False),
            ". If the rows are indeed genes, pass ",
            Option("genes_in_rows", True),
            ".",
            place=place,
        )
    if m < LEAST_SAMPLES:
        raise InputError(
            "few_samples",
            f"The table has {counted(m, 'sample')}, and modules need at least {LEAST_SAMPLES}: "
            "with fewer, unrelated genes correlate by chance. Add samples, or test each gene for "
            "differential expression instead.",
            place=place,
        )
    return table


def is_annotated(data: Any) -> bool:
    """Whether `data` is an AnnData or its file, in which the genes are always the columns."""
    if isinstance(data, str | os.PathLike):
        with opened_annotated(os.fspath(data)) as annotated:
            return annotated is not None and annotated.item_names("obs") is not None
    return hasattr(data, "var_names")


def _expression_only(table: DataTable, genes_in_rows: bool) -> DataTable:
    """`table` without its columns of text, or of numbers that describe the genes."""
    names = np.array(table.column_names, object)
    about = np.array([genes_in_rows and bool(_ABOUT_GENES.fullmatch(name)) for name in names], bool)
    about |= np.array([name in table.levels for name in names], bool)
    if not about.any():
        return table
    note = f"left out {titles(table, np.flatnonzero(about))}, as not expression"
    values, notes = table.values[:, ~about], (*table.notes, note)
    return replace(table, values=values, column_names=(*names[~about],), notes=notes, levels={})


def _seems_turned(values: Any) -> bool:
    """Genes outnumber samples, and differ in level far more than samples do.

    Log ratios have no levels, so there only a very wide table gives itself away.
    """
    n, m = values.shape
    if m <= n or not n:
        return False
    rows, columns = (slice(None, None, -(-size // _MOST_JUDGED)) for size in (n, m))
    part = dense_part(values, rows, columns)
    if scale_of(values) != "plain":
        part = np.log(part.clip(0) + np.quantile(values_above_zero(part), 0.05))
    known = np.ma.masked_invalid(part)
    of_rows, of_columns, total = known.mean(axis=1).var(), known.mean(axis=0).var(), known.var()
    is_very_wide = m >= max(1000, 5 * n)
    return bool(of_columns > total / 2 or (is_very_wide and of_rows < max(of_columns, total / 10)))


def values_above_zero(values: np.ndarray) -> np.ndarray:
    """The positive values, or a single 1 if there are none."""
    positive = values[values > 0]
    return positive if positive.size else np.ones(1)
