"""Pickles made by earlier releases look for `Shrinkage` here."""

from jaxclust._similarity.shrinkage import Shrinkage

__all__ = ["Shrinkage"]
