"""`ModuleTree`: modules joined by the likeness of their eigengenes."""

from dataclasses import dataclass

import numpy as np

from jaxclust._draws import by_size
from jaxclust._runtime.checks import bad_value, counted, whole_number
from jaxclust._search.hierarchy.tree import Tree
from jaxclust._uncertainty.items.cluster_tree import linkage_of


@dataclass(frozen=True, eq=False, repr=False)
class ModuleTree:
    """Coarser modules, by average linkage on the correlations of the K eigengenes.

    Attributes:
        linkage: (K - 1, 4) the joins, as `scipy.cluster.hierarchy` has them. A height is 1 less the
            mean correlation between the two sides' eigengenes, weighted by the modules' sizes.
        order: (K,) the modules, such that those which are joined are neighbours.
    """

    linkage: np.ndarray
    _labels: np.ndarray

    @property
    def order(self) -> np.ndarray:
        return Tree(self.linkage).order if len(self.linkage) else np.arange(self._labels.max() + 1)

    def cut(self, n_modules: int) -> np.ndarray:
        """A label for every gene, with exactly `n_modules` modules. 0 is the largest, -1 none."""
        most = int(self._labels.max()) + 1
        if (wanted := whole_number(n_modules, "n_modules", 1)) > most:
            raise bad_value("n_modules", f"at most the {most:,} that were found", n_modules)
        labels, is_placed = self._labels.copy(), self._labels >= 0
        if wanted < most:
            labels[is_placed] = by_size(Tree(self.linkage).cut(wanted)[labels[is_placed]])
        return labels

    def __repr__(self) -> str:
        return f"<ModuleTree of {counted(int(self._labels.max()) + 1, 'module')}>"


def module_tree(labels: np.ndarray, eigengenes: np.ndarray, signed: bool) -> ModuleTree:
    if len(eigengenes) < 2:
        return ModuleTree(np.zeros((0, 4)), labels)
    likeness = (eigengenes @ eigengenes.T).clip(-1, 1)
    sizes = np.bincount(labels[labels >= 0]).astype(float)
    # `linkage_of` takes distances below 1, so they are shrunk for it.
    linkage = linkage_of((1 - (likeness if signed else abs(likeness))) / 4, sizes, None)
    return ModuleTree(linkage * [1, 1, 4, 1], labels)
