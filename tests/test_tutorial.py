"""The tutorial notebook, run in a Jupyter kernel."""

import json

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.data import ROOT


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_its_cards_and_plots(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    nbformat.validate(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    (tmp_path / "executed.ipynb").write_text(json.dumps(notebook))
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    shown = {cell.source.splitlines()[-1]: cell.outputs for cell in cells}
    assert "Base points" in shown["draft"][-1].data["text/html"]
    for name in ("credit_limit", "roc", "strategy"):
        assert "image/png" in shown[f'draft.plot("{name}")'][-1].data
    warned = [out.text for cell in cells for out in cell.outputs if out.get("name") == "stderr"]
    assert warned == []
