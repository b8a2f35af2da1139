"""From data to draws: mixture models, and their samplers."""

from jaxclust.models._blocked import Blocked
from jaxclust.models._collapsed import Collapsed
from jaxclust.models._family import Family
from jaxclust.models._normal_gamma import Diagonal, Spherical
from jaxclust.models._normal_wishart import Full
from jaxclust.models._posterior import Components, Posterior
from jaxclust.models._sample import sample

__all__ = [
    "Blocked",
    "Collapsed",
    "Components",
    "Diagonal",
    "Family",
    "Full",
    "Posterior",
    "Spherical",
    "sample",
]
