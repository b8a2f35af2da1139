"""Which column of a table of measurements names its rows, and what in it measures nothing."""

import re
from fnmatch import fnmatchcase

import numpy as np

from jaxclust._data.reading.cells import TableCells
from jaxclust._io import headings
from jaxclust._io.dialect import amount
from jaxclust._io.doubts import TOTAL
from jaxclust._io.sheet import Reading
from jaxclust._runtime.checks import some

_UNASSIGNED = re.compile(
    r"(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
"""The counts of reads in no gene, which HTSeq and STAR put among the genes."""
_ABOUT_GENES = re.compile(
    r"chr(om(osome)?)?(_name)?|seqnames?|(chrom|tx|gene)?[_. ]?(start|end|stop)(_position)?|strand"
    r"|((gene|transcript|exon|eff|effective)[_. ]?)?(length|width)|gc([_. ]?content)?",
    re.IGNORECASE,
)
_WHO = re.compile(
    r"(sample|subject|patient|participant|respondent|customer)([_. ]?(id|no|nr|number|#)\.?)?"
    r"|(case|record|person|student|employee|user|account|serial)[_. ]?(id|no|nr|number|#)\.?"
    r"|mrn|seqn|[ep]id",
    re.IGNORECASE,
)
_GENE_WORDS = re.compile(
    r"(external_gene|gene|hgnc|hugo|mgi)[_. ]?(name|symbol|(bio)?type|description)|biotype",
    re.IGNORECASE,
)
_ALIGNMENTS = re.compile(r".*\.(bam|sam|cram)", re.IGNORECASE)


def is_identifier(title: str) -> bool:
    """Whether a heading is one of names. Under a plural, such as `cells`, numbers are counts."""
    is_plural = re.fullmatch("[a-z]+s", title, re.IGNORECASE)
    return bool((headings.IDENTIFIER.fullmatch(title) and not is_plural) or _WHO.fullmatch(title))


def without_units(cells: TableCells, reading: Reading) -> TableCells:
    """`cells` without a first row that is more of the header: words above columns of numbers."""
    sheet = cells.sheet
    if reading.as_is or len(sheet.values) < 4 or not np.isnan(sheet.values[0]).all():
        return cells
    above = [words[0] for words in cells.words.values() if words[0] and not words[1:].any()]
    above = [word for word in above if not amount(word) and word not in np.ravel(reading.missing)]
    n_measured = int((~np.isnan(sheet.values)).any(axis=0).sum())
    name = sheet.rows[0] if sheet.rows else sheet.written(0)[0]
    is_named = name.lower() not in ("", "unit", "units") and bool(sheet.rows or cells.is_text(0))
    if is_named or not above or 2 * len(above) < n_measured or (len(above) == 1 == cells.width):
        return cells
    reading.notes.append(f"skipped {sheet.where(0)}, a second header ({some(above, 3)})")
    return cells.below_first_row()


def with_item_names(cells: TableCells, reading: Reading) -> TableCells:
    """`cells` without the columns that name or number the rows."""
    if reading.as_is or reading.row_names is False or cells.width < 2:
        return cells
    if not cells.sheet.rows and (key := _key(cells, reading)) is not None:
        if key not in cells.words and cells.sheet.columns and cells.sheet.columns[key]:
            reading.notes.append(f"column {cells.sheet.title(key)} names the rows")
        cells = cells.keyed_by(key)
    sheet = cells.sheet
    is_counted = sheet.rows and not sheet.corner and headings.is_count(sheet.rows)
    if not is_counted or reading.row_names or cells.width < 2:
        return cells
    # Names come before the row numbers that R and pandas add.
    spoken = [*reading.exclude, *reading.columns]
    for key in sorted(cells.words, key=lambda column: not is_identifier(sheet.title(column))):
        title = sheet.title(key)
        is_free = not any(fnmatchcase(own, x) for own in (title, sheet.number(key)) for x in spoken)
        is_likely = headings.ITEM.fullmatch(title) or (key == 0 and len(sheet.values) > 5)
        if is_free and (is_likely or (key == 0 and is_identifier(title))) and _names(cells, key):
            reading.notes.append(f"column {title} names the rows")
            return cells.keyed_by(key)
    return cells


def _key(cells: TableCells, reading: Reading) -> int | None:
    sheet = cells.sheet
    title, header = sheet.title(0), sheet.columns or []
    if reading.row_names or (any(header) and header[0] in ("", "item", "Unnamed: 0")):
        return 0
    if reading.categories and title in reading.columns:
        return None  # a few rows may each have a category of their own
    if _names(cells, 0, 1):
        return 0
    if (key := headings.key_column(header)) and _names(cells, key):
        return key
    if cells.is_text(0):
        return 0 if headings.KEY.fullmatch(title) or _names(cells, 0, 0.51) else None
    if 0 in cells.words or not _are_whole(first := sheet.values[:, 0]) or np.isnan(first).any():
        return None
    least = 0.51 if is_identifier(title) else 1 if title.lower() == "index" else 2
    is_named = len(np.unique(first)) >= least * len(first)
    return 0 if is_named or (len(first) > 5 and headings.is_count(first)) else None


def _names(cells: TableCells, column: int, distinct: float = 0.9) -> bool:
    """Whether a column is of words, in every row, of which that share are `distinct`."""
    if not cells.is_text(column):
        return False
    written = cells.sheet.written(column)
    amounts = [amount(text) for text in written[:50]]
    is_amount = 2 * sum(map(bool, amounts)) > len(amounts)
    is_time = all(found and found[1] in ("h", "hr", "min") for found in amounts)
    if is_amount and not is_time and not is_identifier(cells.sheet.title(column)):
        return False
    return ("" not in written or column == 0) and len(set(written)) >= distinct * len(written)


def _are_whole(values: np.ndarray) -> bool:
    values = values[~np.isnan(values)]
    return bool(len(values) and (np.isfinite(values) & (values == abs(values).round())).all())


def annotations(cells: TableCells, reading: Reading) -> np.ndarray:
    """A mask of the columns that describe the rows, such as a gene's name, number or place."""
    sheet, turned = cells.sheet, reading.items_in_rows is False
    titles = sheet.titles(slice(None))
    text = np.array([cells.is_text(column) for column in range(len(titles))])
    about = np.array([bool(_ABOUT_GENES.fullmatch(title)) for title in titles])
    starts = {title.lower()[:3] for title in np.array(titles)[about]}
    of_genes = bool(sheet.annotations) or {"chr", "sta", "end"} <= starts
    found = np.isin(titles, sheet.annotations) | about & (of_genes or turned)
    if of_genes or (turned and 2 * text.sum() <= len(titles) + 1):
        found |= text
    found |= text & [bool(_GENE_WORDS.fullmatch(title)) for title in titles]
    files = np.array([bool(_ALIGNMENTS.fullmatch(title)) for title in titles])
    if of_genes and files.any():
        found[: files.argmax()] = True  # featureCounts' extra attributes
    for column in (c for c, title in enumerate(titles) if is_identifier(title)):
        values = sheet.values[:, column]
        values = values[~np.isnan(values)]
        found[column] |= _are_whole(values) and len(np.unique(values)) >= 0.9 * len(values) > 5
    return found & (not found.all())


def unassigned(names: list[str] | None, n: int) -> np.ndarray:
    """A mask of those of n rows or columns that count the reads in no gene."""
    found = np.array([bool(_UNASSIGNED.fullmatch(name)) for name in names or [""] * n])
    if found.any():
        found |= np.array(names) == "ambiguous"  # as early versions of HTSeq call it
    return found & (not found.all())


def totals(names: list[str] | None, values: np.ndarray) -> np.ndarray:
    """A mask of the rows that are named like a total, and are the sum or the mean of the others."""
    found = np.array([bool(TOTAL.fullmatch(name)) for name in names or [""] * len(values)])
    if not found.any() or (~found).sum() < 3:
        return np.zeros_like(found)
    own, sums = values[found], np.nansum(values[~found], axis=0)
    means = sums / np.maximum((~np.isnan(values[~found])).sum(axis=0), 1)
    close = np.isclose(own, sums, 0.001, 0.005) | np.isclose(own, means, 0.001, 0.005)
    found[found] = close.any(axis=1) & (close | np.isnan(own)).all(axis=1)
    return found
