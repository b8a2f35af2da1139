"""What programs can rely on: the names, signatures and flags in public.txt.

After adding to them, record the change with `python -m tests.test_public`.
"""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

from jaxclust._cli.main import COMMANDS

RECORD = Path(__file__).with_name("public.txt")
MODULES = [
    "jaxclust",
    *(f"jaxclust.{m}" for m in ("mcclust", "models", "ops", "plot", "priors", "tl")),
]
RESULTS = """Agglomeration Bound ChainComparison Components Core CredibleBall Estimate Family
Bootstrap Chips HalfComparison Modes
Interrupted Merged Optimum Posterior Prior Profiles RandomEffects Relabelled Relabelling Separation
Search DataTable ClusterTree Clustering ConsensusCDF Shrinkage Similarity Summary"""
"""Classes that a program gets or subclasses, and never calls."""
OPERATORS = ("__contains__", "__getitem__", "__iter__", "__len__", "__matmul__", "__rmatmul__")
SHARED_DEFAULTS = {"seed": 0, "level": 0.95} | dict.fromkeys(
    ["memory_limit", "devices", "progress", "item_names", "weights", "init", "ax"]
)


def public(module):
    module = import_module(module)
    values = {name: getattr(module, name) for name in sorted(module.__all__) if name[0] != "_"}
    return {name: value for name, value in values.items() if not inspect.ismodule(value)}


def public_bases(cls):
    everything = [value for module in MODULES for value in public(module).values()]
    return [base for base in cls.__mro__[1:] if base in everything]


def members(cls):
    """Methods by name, and None for each field, property or attribute that a docstring lists."""
    found = {}
    for base in (base for base in cls.__mro__ if base.__module__.startswith("jaxclust")):
        for block in re.findall(r"^Attributes:\n((?: .*\n?)+)", inspect.getdoc(base), re.MULTILINE):
            found |= dict.fromkeys(re.findall(r"^    (\w+):", block, re.MULTILINE))
        for name in vars(base):
            value = getattr(cls, name, None)
            found[name] = value if inspect.isfunction(value) or inspect.ismethod(value) else None
    if dataclasses.is_dataclass(cls):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    return {name: found[name] for name in sorted(found) if name[0] != "_" or name in OPERATORS}


def own_members(cls):
    """Those that no public base class has."""
    inherited = {name for base in public_bases(cls) for name in members(base)}
    return {name: value for name, value in members(cls).items() if name not in inherited}


def names():
    """Each public name, with what a program calls there, or None."""
    for module in MODULES:
        for name, value in public(module).items():
            yield f"{module}.{name}", None if name in RESULTS.split() else value
            if inspect.isclass(value):
                yield from ((f"{module}.{name}.{k}", v) for k, v in own_members(value).items())


def arguments(function):
    given = inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty) for p in given if p.name != "self"]


def flags(command):
    module = import_module(f"jaxclust._cli.{command.replace('-', '_')}")
    module.add_arguments(parser := argparse.ArgumentParser())
    for action in sorted(parser._actions[1:], key=lambda action: action.option_strings[-1:]):
        name = " ".join(action.option_strings) or action.metavar + "..." * bool(action.nargs)
        facts = {
            "required": action.required and action.option_strings,
            "switch": action.nargs == 0,
            f"one of {' '.join(action.choices or ())}": action.choices,
            f"default {action.default}": action.default is not None and action.nargs != 0,
        }
        yield "; ".join([f"jaxclust {command} {name}", *filter(facts.get, facts)])


def listing():
    lines = [name + (str(inspect.Signature(arguments(f))) if f else "") for name, f in names()]
    for module in MODULES:
        for name, value in public(module).items():
            if hasattr(value, "_make"):  # a program may unpack a named tuple
                lines.append(f"{module}.{name} unpacks as {', '.join(value._fields)}")
            elif inspect.isclass(value) and (bases := public_bases(value)):
                lines.append(f"{module}.{name} extends {bases[0].__name__}")
    return lines + [line for command in sorted(COMMANDS) for line in flags(command)]


def test_nothing_public_has_gone_or_changed():
    changed = sorted(set(RECORD.read_text().splitlines()) - set(listing()))
    assert not changed, "Programs rely on these:\n" + "\n".join(changed)


def test_nothing_is_public_by_accident():
    new = sorted(set(listing()) - set(RECORD.read_text().splitlines()))
    assert not new, "Hide these, or run `python -m tests.test_public`:\n" + "\n".join(new)


def test_shared_arguments_have_one_form():
    for name, function in names():
        if function is None or ".mcclust." in name:  # which follows R
            continue
        given = {p.name: p for p in arguments(function)}
        for key in given.keys() & SHARED_DEFAULTS.keys():
            assert given[key].kind == given[key].KEYWORD_ONLY, (name, key)
            assert given[key].default == SHARED_DEFAULTS[key], (name, key)
        leading = [key for key in given if key in ("labels", "draws", "data", "loss")]
        assert leading == sorted(leading, key=["labels", "draws", "data", "loss"].index), name


@pytest.mark.parametrize("module", MODULES)
def test_each_function_has_an_example(module):
    functions = {name: f for name, f in public(module).items() if inspect.isfunction(f)}
    assert [name for name, f in functions.items() if ">>>" not in (f.__doc__ or "")] == []


if __name__ == "__main__":
    RECORD.write_text("\n".join(listing()) + "\n")
