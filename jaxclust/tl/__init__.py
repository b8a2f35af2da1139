"""Tools in the manner of `scanpy.tl`: each takes an AnnData, and writes its result into it.

They need only the AnnData itself: `pip install "jaxclust[anndata]"`, or scanpy.
"""

from jaxclust.tl._cluster import cluster
from jaxclust.tl._consensus import consensus
from jaxclust.tl._gene_modules import gene_modules
from jaxclust.tl._report import report

__all__ = ["cluster", "consensus", "gene_modules", "report"]
