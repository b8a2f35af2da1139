"""Gene sets, as GMT files hold them: on each line a name, a description and genes, with tabs."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxclust._io.cells import protect, unprotect
from jaxclust._io.lines import Lines
from jaxclust._io.sheet import Reading
from jaxclust._io.source import is_file, name_of, opened
from jaxclust._io.write import PathLike, atomic_write
from jaxclust._runtime.checks import bad_value, naming, offering
from jaxclust._runtime.errors import InputError, Place

_FORM = "A GMT file has a line for each set: its name, a description and its genes, parted by tabs."


def as_gene_sets(given: Any) -> dict[str, list[str]]:
    """The genes of each set, from a GMT file or a mapping."""
    if is_file(given):
        with naming(name_of(given)), offering(lambda option: None):
            return _read_gmt(given)
    if not isinstance(given, Mapping) or any(isinstance(genes, str) for genes in given.values()):
        raise bad_value("gene_sets", "a GMT file, or a dict of lists of genes", given)
    return {str(name): [*map(str, genes)] for name, genes in given.items()}


def _read_gmt(file: Any) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    with opened(file, None) as source:
        if source.format != "text":
            raise InputError("not_gmt", f"is not text. {_FORM}")
        for line in Lines(source, Reading()):
            cells = [unprotect(cell.strip().strip('"')) for cell in line.text.split("\t")]
            if len(cells) >= 2 and cells[0]:
                name = cells[0] if cells[0] not in sets else f"{cells[0]} (line {line.number})"
                sets[name] = [cell for cell in cells[2:] if cell]
            elif not line.mark:
                text = f"line {line.number} is no gene set: {line.text[:40]!r}. {_FORM}"
                raise InputError("not_gmt", text, place=Place(line=line.number))
    if not any(sets.values()):
        raise InputError("not_gmt", f"lists no genes. {_FORM}")
    return sets


def write_gmt(path: PathLike, lines: Iterable[Iterable[str]]) -> None:
    """Write each set's name, description and genes. GMT has no quotes, so a tab becomes a space."""
    spaces = str.maketrans("\t\r\n", "   ")
    with atomic_write(path) as file:
        for line in lines:
            file.write("\t".join(protect(cell.translate(spaces)) for cell in line) + "\n")
