"""Agglomerative clustering on 1 - PSM, and the loss of every cut."""

from jaxclust._search.hierarchy.cuts import best_cut, cut_losses
from jaxclust._search.hierarchy.linkage import link
from jaxclust._search.hierarchy.tree import Tree

__all__ = ["Tree", "best_cut", "cut_losses", "link"]
