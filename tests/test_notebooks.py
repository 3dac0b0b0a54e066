from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_ships_with_figures_and_runs_at_reduced_size(path, request, tmp_path, monkeypatch):
    def figures():
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, as_version=4)
    assert figures() > 0
    if any("ETAS_JAX_DATA" in cell.source for cell in notebook.cells):
        monkeypatch.setenv("ETAS_JAX_DATA", str(request.getfixturevalue("shared").resolve()))
    monkeypatch.setenv("ETAS_JAX_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert figures() > 0
