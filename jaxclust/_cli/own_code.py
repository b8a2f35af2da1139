"""Load the loss or the method that a command line names as MODULE:NAME or FILE.py:NAME.

Only flags lead here. A manifest or a stored file may hold such a name, but only as a label.
"""

import ast
import copy
import hashlib
import os
import sys
import traceback
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from jaxclust._runtime.checks import naming


class Code(NamedTuple):
    value: Any
    digest: str  # of its module's source, and of the user's other modules that it imports


def is_own(name: str) -> bool:
    return ":" in name


def loss(name: str) -> Any:
    """The `Loss` at `name`, which results then call by that name."""
    from jaxclust._losses import Loss

    if not isinstance(value := _instance(name), Loss):
        raise TypeError(
            f"{name} must be a jaxclust.Loss, got {value!r:.60}. Wrap a formula, as in "
            "my_loss = jaxclust.Loss(formula, family='pairs')."
        )
    renamed = copy.copy(value)
    object.__setattr__(renamed, "name", name)
    return renamed


def method(name: str) -> Any:
    """The method at `name`: a `Method`, or one of ours with options."""
    from jaxclust._search import driver, own

    if not isinstance(value := _instance(name), own.Method | driver.SearchMethod):
        raise TypeError(
            f"{name} must be a subclass of jaxclust.Method or an object of one, got {value!r:.60}."
        )
    return value


def _instance(name: str) -> Any:
    value = load(name).value
    with naming(name):
        return value() if isinstance(value, type) else value


@cache
def load(name: str) -> Code:
    """Import what `name` stands for, from Python's path or else the working folder."""
    place, _, attribute = name.rpartition(":")
    file = Path(place).expanduser().resolve() if place.endswith(".py") else None
    module_name, folder = (file.stem, str(file.parent)) if file else (place, os.getcwd())
    if not all(word.isidentifier() for word in (attribute, *([] if file else place.split(".")))):
        raise ValueError(f"{name!r} must be MODULE:NAME or FILE.py:NAME, such as mine:my_loss.")
    if file and not file.is_file():
        raise ValueError(f"{name}: there is no file {place}.")
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that a file there hides no library
    module = _import(module_name, name)
    source = getattr(module, "__file__", None)
    if file and (source is None or Path(source).resolve() != file):
        raise ValueError(f"{name}: Python has another module {module_name!r}. Rename your file.")
    if not hasattr(module, attribute):
        raise ValueError(f"{name}: {source or place} defines no {attribute!r}.")
    digest = hashlib.sha256()
    for _, text in sorted(_sources(module_name).items()):
        digest.update(hashlib.sha256(text.replace(b"\r\n", b"\n")).digest())
    return Code(getattr(module, attribute), digest.hexdigest()[:12])


def _import(module: str, name: str) -> Any:
    # Cached bytecode is judged by its source's size and second, so it can outlive a quick edit.
    was, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return import_module(module)
    except Exception as error:  # the user's code may raise anything
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ValueError(
                f"{name}: there is no module {error.name!r} in the working folder or on "
                "PYTHONPATH. Give its file, as in path/to/mine.py:NAME."
            ) from None
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        where = f" in {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
        raise ValueError(f"{name}: {type(error).__name__}{where}: {error}") from error
    finally:
        sys.dont_write_bytecode = was


def _sources(module: str) -> dict[str, bytes]:
    """The contents of `module` and of all that it imports, short of installed libraries."""
    found, waiting, home = dict[str, bytes](), [module], module.partition(".")[0]
    while waiting:
        for name, path in _files(waiting.pop(), home):
            if name not in found:
                found[name] = path.read_bytes()
                package = name if path.stem == "__init__" else name.rpartition(".")[0]
                waiting += _imports(found[name], package) if path.suffix == ".py" else []
    return found


def _files(module: str, home: str) -> Iterator[tuple[str, Path]]:
    """The names and files of `module` and its parents, if they are the user's. None is run."""
    name, *rest = module.split(".")
    if name in ("jaxclust", "__main__", *sys.stdlib_module_names) or not (spec := find_spec(name)):
        return
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = [Path(spec.origin)] if spec.origin else []
    places = {part for path in files + folders for part in path.parts}
    if name != home and places & {"site-packages", "dist-packages"}:
        return
    yield from ((name, file) for file in files if file.is_file())
    for part in rest:
        name, folders = f"{name}.{part}", [folder / part for folder in folders]
        files = [file for at in folders for file in (at / "__init__.py", at.with_suffix(".py"))]
        yield from ((name, file) for file in files if file.is_file())


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Each name that may be a module which `source` imports, inside a function too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
