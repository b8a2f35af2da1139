"""`GeneModules`: the modules, the questions that can be put to them, and their file."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxclust._cluster.workers import Workers
from jaxclust._genes.design import design_of
from jaxclust._genes.enrichment import enrichment_tests
from jaxclust._genes.expression import expression_table
from jaxclust._genes.gene_sets import as_gene_sets, write_gmt
from jaxclust._genes.names import matched_genes
from jaxclust._genes.preservation import preservation_tests
from jaxclust._genes.profiles import profiles_of
from jaxclust._genes.samples import sample_table
from jaxclust._genes.scaling import chosen_scale
from jaxclust._genes.traits import trait_tests
from jaxclust._genes.tree import ModuleTree, module_tree
from jaxclust._io import store
from jaxclust._io.write import PathLike
from jaxclust._runtime.checks import bad_value, counted, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._uncertainty.table import Printed, Table

FORMAT_VERSION = 1

_IN_HEADER = ("gene_names", "sample_names", "signed", "notes")
"""The other fields are the arrays of the file. Their names are part of its format."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GeneModules(Printed):
    """The result of `gene_modules`: K modules of n genes, in m samples.

    Attributes:
        labels: (n,) each gene's module. 0 is the largest, and -1 is no module.
        eigengenes: (K, m) the first principal component of each module's standardized genes. It
            has unit length and rises with their mean, as WGCNA's does.
        bands: (K, 3, m) the 10th, 50th and 90th percentiles of each module's standardized genes.
        genes: A `Table` with a row for each gene: `gene` (its name, or its position), `module`,
            `support` (the share of the runs that put it in its module; 0 if it has none), `kme`
            (its correlation with its eigengene; NaN if it has none), the `nearest` module (by
            kME, even for a gene in none), `nearest_kme`, and `left_out` ("faint", "flat" or "gaps"
            for a gene that was not clustered).
        modules: A `Table` with a row for each module: `module`, `size`, `explained` (the share of
            its genes' variance that the eigengene explains), their mean `support`, and the `hub`,
            which is the gene of highest kME.
        tree: A `ModuleTree`, whose `cut` gives fewer, coarser modules.
        gene_names: n names, or None.
        sample_names: m names, or None.
        signed: Whether a gene and its opposite were kept apart.
        notes: Each step that was taken, as a sentence.
    """

    labels: np.ndarray
    eigengenes: np.ndarray
    bands: np.ndarray
    gene_names: tuple[str, ...] | None
    sample_names: tuple[str, ...] | None
    signed: bool
    notes: tuple[str, ...]
    _support: np.ndarray
    _kme: np.ndarray
    _nearest: np.ndarray
    _nearest_kme: np.ndarray
    _left_out: np.ndarray
    _explained: np.ndarray
    _basis: np.ndarray  # (m, q), of the mean and the covariates
    _replicates: np.ndarray  # (m,), the first of each sample's technical replicates

    @property
    def n_modules(self) -> int:
        return len(self.eigengenes)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0])

    @cached_property
    def genes(self) -> Table:
        names = np.array(self.gene_names, object) if self.gene_names else range(len(self.labels))
        columns = {"gene": names, "module": self.labels, "support": self._support}
        columns |= {"kme": self._kme, "nearest": self._nearest, "nearest_kme": self._nearest_kme}
        return Table(columns | {"left_out": self._left_out})

    @cached_property
    def modules(self) -> Table:
        numbers = np.arange(self.n_modules)
        support = np.bincount(self.labels + 1, self._support)[1:] / self.sizes
        hubs = self.genes.gene[[self._members(module)[0] for module in numbers.tolist()]]
        columns = {"module": numbers, "size": self.sizes, "explained": self._explained}
        return Table(columns | {"support": support, "hub": hubs})

    @cached_property
    def tree(self) -> ModuleTree:
        return module_tree(self.labels, self.eigengenes, self.signed)

    def hubs(self, module: int, n_genes: int | None = 10) -> Table:
        """The rows of `genes` with the highest kME in a module. `n_genes=None` gives them all."""
        if whole_number(module, "module", 0) >= self.n_modules:
            raise bad_value("module", f"below {self.n_modules:,}, the number of modules", module)
        most = None if n_genes is None else whole_number(n_genes, "n_genes", 1)
        return self.genes[self._members(module)[:most]]

    def traits(self, samples: Any) -> Table:
        """Test each eigengene against each trait of the samples, beyond any covariates.

        Args:
            samples: A file, a data frame or a dict of columns, with a row for each sample. Rows
                are matched by name, or by position if either table has none. Text is categories.

        Returns:
            A `Table` with a row for each module and trait, lowest `p_value` first. The `measure` of
            the `effect` is "r", a correlation, for numbers and for two categories (it is positive
            if the later in sorted order is higher). For more categories it is "eta", the square
            root of the share of variance between them. `highest_in` names the top category,
            `n_samples` counts those that have the trait (technical replicates as one), and
            `adjusted_p` is Benjamini and Hochberg's, over all the rows.
        """
        table = sample_table(samples, "samples", self.sample_names, len(self._basis))
        return trait_tests(self.eigengenes, table, self._basis, self._replicates, "samples")

    def enrichment(self, gene_sets: Any) -> Table:
        """Test each module for over-representation of each set, among the clustered genes.

        Args:
            gene_sets: A GMT file, or a dict from the name of each set to its genes.

        Returns:
            A `Table` with a row for each `module` and `gene_set` that share a gene, lowest
            hypergeometric `p_value` first: `overlap`, `module_size`, `set_size` (among the
            clustered genes), `fold` (the overlap over its expectation), `adjusted_p` (Benjamini and
            Hochberg's, over every pair) and, where that is below 0.05, the shared `genes`.
        """
        clustered = self.genes[self._left_out == ""]
        return enrichment_tests(
            [*map(str, clustered.gene)], clustered.module, as_gene_sets(gene_sets)
        )

    def preservation(
        self,
        other: Any,
        *,
        n_permutations: int = 1000,
        seed: int = 0,
        covariates: Any = None,
        counts: bool | None = None,
        log: bool | None = None,
        genes_in_rows: bool | None = None,
        memory_limit: float | None = None,
        devices: Any = None,
    ) -> Table:
        """Test whether each module's genes also go together in a table of other samples.

        The mean correlation of a module's genes is compared with that of random sets of as many.
        The options that are not listed below are those of `gene_modules`, for `other`.

        Args:
            other: Genes by samples. Genes are matched by name, or by position if either has none.
            n_permutations: The number of random sets. No p-value is below 1 / (this + 1).

        Returns:
            A `Table` with a row for each `module`: its `size`, `n_shared` (its genes that `other`
            measures), their mean `correlation` there, the `expected` one of random sets, `z` (how
            many standard deviations above that it lies), `kme_correlation` (between the genes' kME
            in the two tables: whether the hubs are the same), `p_value` and `adjusted_p`. A module
            with fewer than 3 shared genes has NaN.
        """
        n_permutations = whole_number(n_permutations, "n_permutations", 1)
        seed, workers = whole_number(seed, "seed", 0), Workers(devices, memory_limit)
        table = expression_table(other, "other", genes_in_rows)
        own = self._rows_of(table.item_names, table.values.shape[0])
        design = design_of(covariates, table)
        profiles = profiles_of(table, chosen_scale(table, counts, log), design, workers.limit)
        own = own[profiles.rows]
        is_shared = (own >= 0) & (self._left_out[own] == "")
        values, own = profiles.values[is_shared], own[is_shared]
        return preservation_tests(
            values, self.labels[own], self._kme[own], self.sizes, n_permutations, seed, workers
        )

    def write_gmt(self, path: PathLike) -> None:
        """Write the modules as gene sets, `module_0` and so on, each with its hubs first."""
        write_gmt(
            path,
            (
                [f"module_{k}", counted(size, "gene"), *map(str, self.hubs(k, None).gene)]
                for k, size in enumerate(self.sizes)
            ),
        )

    def save(self, path: PathLike) -> None:
        """Write a .npz file that `GeneModules.load` reads. It holds no gene's expression."""
        parts = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        header = {name: parts.pop(name) for name in _IN_HEADER}
        store.save(path, "gene_modules", FORMAT_VERSION, parts, header)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        stored, parts = store.load(path, "gene_modules", FORMAT_VERSION), {}
        for name in (field.name for field in fields(cls)):
            part = stored.metadata[name] if name in _IN_HEADER else stored.arrays[name.lstrip("_")]
            parts[name] = tuple(part) if isinstance(part, list) else part
        return cls(**parts)  # type: ignore[arg-type]

    def _members(self, module: int) -> np.ndarray:
        """The rows of a module's genes, hubs first."""
        rows = np.flatnonzero(self.labels == module)
        return rows[np.argsort(-abs(self._kme[rows]), kind="stable")]

    def _rows_of(self, names: tuple[str, ...] | None, n: int) -> np.ndarray:
        """For each of another table's n genes, its row here, or -1. A row is given once."""
        if names and self.gene_names and names != self.gene_names:
            position = matched_genes(self.gene_names, {*names}, "other")
            return np.array([position.pop(name, -1) for name in names])
        if n != len(self.labels):
            raise InputError(
                "gene_count",
                Option("other"),
                f" has {counted(n, 'gene')}, but the modules were found among "
                f"{len(self.labels):,}. Give the same genes in the same order, or name both sets.",
            )
        return np.arange(n)

    def _headline(self) -> str:
        among = f"{counted(len(self.labels), 'gene')}, in {counted(len(self._basis), 'sample')}"
        if not self.n_modules:
            return f"No module stands out from chance among {among}."
        verb = "holds" if self.n_modules == 1 else "hold"
        return f"{counted(self.n_modules, 'module')} {verb} {self.sizes.sum():,} of {among}."

    def _parts(self) -> list[str | Table]:
        return [self._headline(), *[self.modules] * bool(self.n_modules)]
