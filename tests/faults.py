"""Expect an error or a warning by its fields, whatever its words."""

from contextlib import contextmanager

import pytest

from jaxclust._runtime.errors import InputError, InputWarning


def check(fault, cause, options, place):
    assert fault.cause == cause
    named = [(option.name, repr(option.value)) for option in fault.options]
    for name, value in options:
        assert (name, repr(value)) in named
    assert {field: getattr(fault.place, field) for field in place} == place


@contextmanager
def refused(cause, *options, **place):
    """Each of `options` is a name and the value advised for it, or None."""
    with pytest.raises(InputError) as caught:
        yield caught
    check(caught.value, cause, options, place)


@contextmanager
def warned(cause, *options, **place):
    with pytest.warns(InputWarning) as caught:
        yield caught
    (warning,) = (each.message for each in caught)
    check(warning, cause, options, place)
