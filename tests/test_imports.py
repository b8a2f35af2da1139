"""Imports run one way, and cost a program nothing that it did not ask for."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "jaxclust"
PARTS = {path.stem for path in PACKAGE.glob("*.py") if path.stem != "__init__"} | {
    path.parent.name for path in PACKAGE.glob("*/__init__.py")
}


def layers():
    """The parts, in the order of the first column of the table in the docs."""
    section = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    return re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE)))


def imported_parts(source):
    """Those that `source` imports anywhere. A top-level name may load any part but the faces."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "Import by the full name."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, part, *_ in (f"{name}.".split(".") for name in names):
            if package == "jaxclust":
                yield part if part in PARTS else "mcclust"


def python(program):
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_part_has_one_place_among_the_layers():
    assert sorted(layers()) == sorted(PARTS)


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        ("import numpy, jaxclust._io.text", ["_io"]),
        ("def f():\n    from jaxclust._search.driver import Run", ["_search"]),
        ("from jaxclust import ops, estimate", ["ops", "mcclust"]),
        ("import jaxclust as jc", ["mcclust"]),
    ],
)
def test_every_way_to_import_is_seen(source, parts):
    assert list(imported_parts(source)) == parts


def test_a_part_imports_only_those_before_it():
    order = layers()
    backwards = {
        f"{path.relative_to(ROOT)} imports {part}"
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path.read_text())
        if order.index(part) > order.index(Path(path.relative_to(PACKAGE).parts[0]).stem)
    }
    assert not backwards


def test_importing_everything_leaves_jax_untouched():
    python("""
import importlib, os, pkgutil
import jax
settings, environment = dict(jax.config.values), dict(os.environ)

import jaxclust
for module in pkgutil.walk_packages(jaxclust.__path__, "jaxclust."):
    importlib.import_module(module.name)
assert jaxclust.plot.heatmap and "plot" in dir(jaxclust)

assert {name: jax.config.values[name] for name in settings} == settings
assert dict(os.environ) == environment
jax.config.update("jax_num_cpu_devices", 3)  # refused once any array has been made
assert len(jax.devices("cpu")) == 3
""")


def test_the_package_loads_nothing_and_reading_needs_no_jax():
    python("""
import sys
import jaxclust as jc
assert "numpy" not in sys.modules
jc.read_draws(jc.simulate_draws(n_draws=5, n_items=20)[0]), jc.Estimate
assert "jax" not in sys.modules
""")


def test_only_plot_needs_matplotlib():
    python("""
import inspect, sys
sys.modules["matplotlib"] = None
import jaxclust
from jaxclust import *
inspect.getmembers(jaxclust)  # as help() does
try:
    jaxclust.plot
except ImportError as error:
    assert "jaxclust[plot]" in str(error)
else:
    sys.exit("plot loaded")
""")
