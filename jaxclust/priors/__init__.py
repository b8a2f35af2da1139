"""Priors on partitions, their hyperpriors, and the counts of partitions."""

from jaxclust.priors._cohesions import FactorialCohesion
from jaxclust.priors._counting import bell_number, stirling_first, stirling_second
from jaxclust.priors._hyperpriors import Gamma, PairBeta, Wishart
from jaxclust.priors._prior import Prior
from jaxclust.priors._urns import DirichletProcess, FiniteDirichlet, PitmanYor

__all__ = [
    "DirichletProcess",
    "FactorialCohesion",
    "FiniteDirichlet",
    "Gamma",
    "PairBeta",
    "PitmanYor",
    "Prior",
    "Wishart",
    "bell_number",
    "stirling_first",
    "stirling_second",
]
