"""Check, renumber and weight the labels. Nothing here needs JAX."""

from jaxclust._draws.candidates import (
    as_candidates,
    as_clustering,
    as_stack,
    by_size,
    first_seen,
    item_order,
)
from jaxclust._draws.draws import Draws, as_draws
from jaxclust._io.item_names import match_names

__all__ = [
    "Draws",
    "as_candidates",
    "as_clustering",
    "as_draws",
    "as_stack",
    "by_size",
    "first_seen",
    "item_order",
    "match_names",
]
