"""Test each module for more genes of a known set than chance would give it."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxclust._genes.names import matched_genes
from jaxclust._genes.p_values import SIGNIFICANT, adjusted, hypergeometric_tail
from jaxclust._uncertainty.table import Table


def enrichment_tests(
    genes: Sequence[str], labels: np.ndarray, sets: Mapping[str, Sequence[str]]
) -> Table:
    """The table of `GeneModules.enrichment`, for the `genes` that were clustered."""
    position = matched_genes(genes, set[str]().union(*sets.values()), "gene_sets")
    found = {name: {position[g] for g in listed if g in position} for name, listed in sets.items()}
    members = {name: np.array(sorted(rows)) for name, rows in found.items() if rows}
    sizes = np.bincount(labels[labels >= 0])
    overlaps = np.array(
        [np.bincount(labels[rows] + 1, minlength=len(sizes) + 1)[1:] for rows in members.values()]
    )
    which, module = overlaps.nonzero()
    overlap, set_size = overlaps[which, module], np.array([*map(len, members.values())])[which]
    p_values = hypergeometric_tail(overlap, len(genes), sizes[module], set_size)
    adjusted_p = adjusted(p_values, overlaps.size)

    names, shared = np.array([*members], object)[which], np.full(len(which), "", object)
    for i in np.flatnonzero(adjusted_p < SIGNIFICANT):
        rows = members[names[i]]
        shared[i] = " ".join(genes[row] for row in rows[labels[rows] == module[i]])
    columns = {
        "module": module,
        "gene_set": names,
        "overlap": overlap,
        "module_size": sizes[module],
        "set_size": set_size,
        "fold": overlap * len(genes) / (sizes[module] * set_size),
        "p_value": p_values,
        "adjusted_p": adjusted_p,
        "genes": shared,
    }
    return Table(columns).sort("p_value")
