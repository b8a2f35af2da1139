"""Each notebook runs from top to bottom, and is fit to be read as it is stored.

To store new outputs in the notebooks, run `python -m tests.test_notebooks [NOTEBOOK ...]`.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

CLAIMS = {
    "1-gene-clustering": """
assert found.n_modules == 6 and jc.adjusted_rand(found.labels + 1, truth + 1) > 0.95
assert {(row.module, row.trait) for row in links[:2]} == {(1, "disease"), (3, "age")}
assert enriched.gene_set[enriched.adjusted_p < 1e-6].tolist() == ["response to interferon"]
assert (preserved.adjusted_p < 0.01).tolist() == [True, True, False, True, True, True]
assert (folder / "report.html").is_file()
""",
    "2-batch-evaluation": """
assert jax.device_count() > 1
assert len(same) == 12 and all(same) and len(summary) == 108 and (summary.status == "ok").all()
cells = means.set_index(["separation", "loss", "method"]).sort_index()
assert np.ptp(cells.ari_mean[4]) < 0.02 and cells.n_clusters_mean[2].idxmin()[0] == "vi"
losses = cells.expected_loss_mean.unstack()
assert (losses.greedy - losses.min(axis=1)).max() < 1e-3
overlapping = cells.loc[2, "vi"]
assert overlapping.expected_loss_mean["mine:Descent"] > overlapping.expected_loss_mean["greedy"]
assert overlapping.n_clusters_mean["mine:Descent"] > overlapping.n_clusters_mean["greedy"]
assert all(np.ptp(cells.ari_mean[s]) < 2 * cells.ari_se[s].max() for s in (2, 3, 4))
""",
    "3-estimator-research": """
assert excess.idxmax() == "best draw" and excess[table.converged].max() < 1e-3
assert hard[-1] < best.expected_loss + 0.03 < hard[0]
""",
    "4-single-cells": """
assert single < halves and halves > 0.9 and adata.uns["jaxclust"]["n_runs"] == 50
assert "CD79A" in open("report.html", encoding="utf-8").read()
""",
}
"""What the prose says of the results, as a last cell."""

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def execute(notebook, folder):
    """Run it in `folder` with this interpreter, whatever kernels the user has installed."""
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    variables = {
        "PYTHONPATH": str(ROOT),
        "IPYTHONDIR": str(folder / "ipython"),
        "XDG_CACHE_HOME": str(folder / "cache"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "OMP_NUM_THREADS": "1",  # scikit-learn's threads spin while other tests hold the cores
    }
    client = NotebookClient(
        notebook, manager, startup_timeout=300, record_timing=False, coalesce_streams=True
    )
    client.execute(cwd=folder, env=os.environ | variables, cleanup_kc=True)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def n_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_every_notebook_is_found():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)


def test_the_recipe_of_the_docs_is_the_one_that_runs():
    (recipe,) = re.findall(r"```python\n(rng.*?)\n```", (ROOT / "docs/scanpy.md").read_text(), re.S)
    assert recipe in [cell.source for cell in nbformat.read(NOTEBOOKS[3], as_version=4).cells]


@each_notebook
def test_runs_and_bears_out_its_prose(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = n_figures(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    execute(notebook, tmp_path)
    assert n_figures(notebook) == stored > 0


@each_notebook
def test_is_stored_whole_small_and_without_local_paths(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert path.stat().st_size < 400_000
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        output.get("data", {}).pop("image/png", None)
    assert not re.findall(r"""[\s"'(=]/\w+/\S*|site-packages""", nbformat.writes(notebook))


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            execute(notebook, Path(folder))
        nbformat.write(notebook, path)
