"""Figures of how sure a clustering is. They need matplotlib: `pip install "jaxclust[plot]"`.

Each function takes a clustering (an `Estimate` or plain labels) and the draws, draws on `ax` or on
a new figure, and returns the axes. The 40 largest clusters have their own colours. The first eight
are those of Okabe and Ito, which colour-blind readers can tell apart.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError('Figures need matplotlib: pip install "jaxclust[plot]"') from error

from jaxclust.plot._consensus import consensus_cdf, pac
from jaxclust.plot._draws import n_clusters, traces
from jaxclust.plot._effects import effects_density, group_effects
from jaxclust.plot._heatmap import heatmap
from jaxclust.plot._items import confidence, item_map
from jaxclust.plot._merging import epsilon_scores
from jaxclust.plot._modes import chips, modes
from jaxclust.plot._profiles import profiles
from jaxclust.plot._sweep import sweep
from jaxclust.plot._time_courses import agglomeration_path, time_courses
from jaxclust.plot._tree import tree

__all__ = [
    "agglomeration_path",
    "chips",
    "confidence",
    "consensus_cdf",
    "effects_density",
    "epsilon_scores",
    "group_effects",
    "heatmap",
    "item_map",
    "modes",
    "n_clusters",
    "pac",
    "profiles",
    "sweep",
    "time_courses",
    "traces",
    "tree",
]
