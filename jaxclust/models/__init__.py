"""From data to draws: mixture models, and their samplers."""

from jaxclust.models._blocked import Blocked
from jaxclust.models._categorical import Bernoulli, Categorical
from jaxclust.models._collapsed import Collapsed
from jaxclust.models._counts import NegativeBinomial
from jaxclust.models._family import Family
from jaxclust.models._joined import Joined
from jaxclust.models._merging.merged import Merged
from jaxclust.models._merging.tree import ComponentTree
from jaxclust.models._normal_gamma import Diagonal, Spherical
from jaxclust.models._normal_wishart import Full
from jaxclust.models._posterior import Components, Posterior
from jaxclust.models._random_effects.fit import random_effects
from jaxclust.models._random_effects.result import RandomEffects
from jaxclust.models._sample import sample
from jaxclust.models._time_courses.agglomeration import Agglomeration, agglomerate
from jaxclust.models._time_courses.bases import fourier_basis, spline_basis, wavelet_basis
from jaxclust.models._time_courses.profiles import (
    Profiles,
    Separation,
    cluster_profiles,
    separation,
)
from jaxclust.models._time_courses.regression import ProportionalRegression, Regression

__all__ = [
    "Agglomeration",
    "Bernoulli",
    "Blocked",
    "Categorical",
    "Collapsed",
    "ComponentTree",
    "Components",
    "Diagonal",
    "Family",
    "Full",
    "Joined",
    "Merged",
    "NegativeBinomial",
    "Posterior",
    "Profiles",
    "ProportionalRegression",
    "RandomEffects",
    "Regression",
    "Separation",
    "Spherical",
    "agglomerate",
    "cluster_profiles",
    "fourier_basis",
    "random_effects",
    "sample",
    "separation",
    "spline_basis",
    "wavelet_basis",
]
