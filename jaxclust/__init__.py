"""The best clustering of a set of MCMC draws, and how sure it is.

Names load on first use, so that importing the package costs nothing and touches no JAX state.
`__init__.pyi` is the one list of them, for this loader and for type checkers alike.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
