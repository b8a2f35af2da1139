"""The manual's recipe for R, where there is an R whose reticulate can load NumPy 2."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxclust as jc

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def rscript(code, folder):
    (folder / "script.R").write_text(code)
    env = os.environ | {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    words = ["Rscript", "script.R"]
    return subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True)


def test_the_recipe_gives_what_python_does(tmp_path):
    recent = 'stopifnot(packageVersion("reticulate") >= "1.46")'
    if not shutil.which("Rscript") or rscript(recent, tmp_path).returncode:
        pytest.skip("needs R with reticulate 1.46 or later")
    (recipe,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/coming-from-r.md").read_text(), re.S)
    done = rscript(f'{recipe}\ncat(labels, file = "labels.txt")', tmp_path)
    assert done.returncode == 0, done.stderr
    draws, _ = jc.simulate_draws(n_draws=100, n_items=60, n_clusters=3)
    labels = jc.estimate(draws, "vi", max_clusters=5, seed=1).labels + 1
    assert [*map(int, (tmp_path / "labels.txt").read_text().split())] == labels.tolist()
