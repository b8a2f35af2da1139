"""Consensus clustering: a user's clusterer on subsamples, and how clearly its runs agree."""

from jaxclust._consensus.runs import base_runs

__all__ = ["base_runs"]
