"""Refuse options that do not go together, before any work is done."""

from typing import Any

from jaxclust._runtime.errors import InputError, Option


def refuse(given: dict[str, Any], *reason: str | Option) -> None:
    """Refuse the first option in `given` that is neither None nor False.

    >>> refuse({"pca": None, "thin": 2}, " needs draws.")
    Traceback (most recent call last):
    jaxclust._runtime.errors.InputError: `thin` needs draws.
    """
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError("option_conflict", Option(name), *reason)


def require_draws(given: dict[str, Any]) -> None:
    """Refuse, for an agglomeration, the options in `given` that are set."""
    refuse(given, " needs draws. Add ", Option("inference", "sample"), ".")
