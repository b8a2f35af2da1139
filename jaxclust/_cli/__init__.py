"""The command line. Each command is a module with `add_arguments(parser)` and `run(args)`.

Command modules import JAX and NumPy inside `run`, so that `--help` answers at once.
"""

from jaxclust._cli.main import main

__all__ = ["main"]
