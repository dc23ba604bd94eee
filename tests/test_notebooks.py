"""Every notebook runs from top to bottom, and is stored with clean outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def execute(notebook, folder):
    # With no folders to search, "python3" is this interpreter and never a user's own kernel.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    client = NotebookClient(notebook, km=manager, timeout=600, record_timing=False)
    return client.execute(cwd=str(folder), cleanup_kc=True)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_notebook_runs_and_draws_its_figures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    executed = execute(notebook, tmp_path)
    assert figures(executed) == stored > 0
    assert not [
        output for output in outputs(executed) if "FluxcalWarning" in output.get("text", "")
    ]


@each_notebook
def test_notebook_is_stored_executed_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert "widgets" not in notebook.metadata
    for output in outputs(notebook):
        data = output.get("data", {})
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert not [kind for kind in data if "widget" in kind]
        text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
        assert not re.search(r"(?<![\w.<])/(tmp|home|root|work|Users|var)/|[A-Z]:\\", text)
