"""A MkDocs hook that generates the reference, from the public names and the commands' help."""

import contextlib
import inspect
import io
import os
from importlib import import_module
from typing import Any
from unittest import mock

from mkdocs.structure.files import File, Files

import jaxclust
from jaxclust._cli.main import COMMANDS, main

TOPICS = {
    "Draws and tables": ("_draws", "_data"),
    "Estimates": ("_search",),
    "Losses and similarity": ("_losses", "_similarity"),
    "Uncertainty and the report": ("_uncertainty", "_report"),
    "Clustering a table": ("_cluster", "_consensus", "_fit"),
    "Gene modules": ("_genes",),
}
"""The page of each top-level name, by the part of the package that defines it."""

MODULES = ("ops", "models", "priors", "plot", "tl", "mcclust")


def _entries(module: Any) -> dict[str, Any]:
    """The module's functions, and then its classes."""
    names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name.lower()))
    values = {name: getattr(module, name) for name in names}
    return {name: value for name, value in values.items() if callable(value)}


def _page(title: str, prefix: str, entries: dict[str, Any], preface: str = "") -> str:
    """A table of the names with their first lines, and then each in full."""
    rows, blocks = ["| Name | What it is |", "| --- | --- |"], []
    for name, value in entries.items():
        path = f"{value.__module__}.{value.__qualname__}"
        summary = " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
        rows.append(f"| [`{name}`](#{path}) | {summary.replace('|', '&#124;')} |")
        options = f"heading: {prefix}.{name}\n      toc_label: {name}"
        blocks.append(f"::: {path}\n    options:\n      {options}")
    return "\n\n".join([f"# {title}", preface, "\n".join(rows), *blocks])


def _help(command: str) -> str:
    with (
        mock.patch.dict(os.environ, COLUMNS="96"),
        contextlib.redirect_stdout(io.StringIO()) as out,
    ):
        main([command, "--help"])
    return f"## jaxclust {command}\n\n```text\n{out.getvalue()}```"


def pages() -> dict[str, str]:
    """The text of each page, by its title."""
    title_of = {part: title for title, parts in TOPICS.items() for part in parts}
    topics: dict[str, dict[str, Any]] = {title: {} for title in TOPICS}
    for name, value in _entries(jaxclust).items():
        topics[title_of[value.__module__.split(".")[1]]][name] = value
    texts = {title: _page(title, "jaxclust", entries) for title, entries in topics.items()}
    for module in (import_module(f"jaxclust.{name}") for name in MODULES):
        title, preface = module.__name__, module.__doc__.partition("\n\n>>>")[0]
        texts[title] = _page(title, title, _entries(module), preface)
    return texts | {"Command line": "\n\n".join(["# Command line", *map(_help, COMMANDS)])}


def on_files(files: Files, config: Any) -> Files:
    section = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    for title, text in pages().items():
        name = f"reference/{title.lower().replace(' ', '-')}.md"
        files.append(File.generated(config, name, content=text))
        section.append({title: name})
    return files
