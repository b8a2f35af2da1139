"""The methods that have names. `jaxclust --help` lists them, so this imports no JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxclust._runtime.checks import one_of

if TYPE_CHECKING:
    from jaxclust._search.driver import SearchMethod

_HOMES = {
    "greedy": ("greedy", "Greedy"),
    "draws": ("best_draw", "BestDraw"),
    "average": ("linkage", "AverageLinkage"),
    "complete": ("linkage", "CompleteLinkage"),
    "lau_green": ("lau_green", "LauGreen"),
    "anneal": ("anneal", "Anneal"),
    "relax": ("relax", "Relax"),
    "exact": ("exact", "Exact"),
}
"""Each name's module and class. Only the one in use is imported, since some are slow to load."""

NAMES = tuple(_HOMES)


def as_method(method: Any) -> "SearchMethod":
    """The method that a name or an object stands for."""
    from jaxclust._search.driver import SearchMethod

    if isinstance(method, SearchMethod):
        return method
    if hasattr(method, "search") and not isinstance(method, type):
        from jaxclust._search import own

        if isinstance(method, own.Method):
            return own.Adapter(method)
        raise TypeError(f"`method` must subclass jaxclust.Method, got {method!r}.")
    if isinstance(method, type):
        raise TypeError(f"`method` is a class: call it, as in {method.__name__}().")
    module, name = _HOMES[one_of(method, "method", NAMES)]
    return getattr(import_module(f"jaxclust._search.{module}"), name)()
