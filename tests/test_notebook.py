"""The notebook runs from top to bottom, with its training cut short."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tour.ipynb"


@pytest.mark.slow
def test_the_rule_and_the_agent_both_beat_the_papers_policy(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that plots go into the notebook
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    cells[0].source += "\ntraining_steps = 1_500_000\nimport torch\ntorch.set_num_threads(1)"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in cells for output in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    costs = {name: float(cost) for name, cost in re.findall(r"(\w+) +F = +([\d.]+)", printed)}
    assert max(costs["patient"], costs["PPO"]) < costs["analytic"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
