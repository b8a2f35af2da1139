"""The best clustering of a set of MCMC draws, and how sure it is.

Names load on first use, so that importing the package costs nothing and touches no JAX state.
`__init__.pyi` is the one list of them, for this loader and for type checkers alike.
"""

import lazy_loader

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "plot"]  # `import *` must work without matplotlib


def __dir__() -> list[str]:
    from importlib.util import find_spec

    return [*__all__, "plot"] if find_spec("matplotlib") else list(__all__)
