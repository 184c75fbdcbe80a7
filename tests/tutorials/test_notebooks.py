"""The notebooks hold the scripts' cells, so running the scripts runs them. One also runs in a kernel."""

import subprocess
import sys

import jupytext
import nbformat
import pytest

from tests.tutorials.folder import TUTORIALS

NAMES = sorted({path.stem for pattern in ("*.py", "*.ipynb") for path in TUTORIALS.glob(pattern)})


def cells(notebook):
    return [(cell.cell_type, cell.source) for cell in notebook.cells]


@pytest.mark.parametrize("name", NAMES)
def test_notebook_is_its_script_without_outputs(name):
    notebook = nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert cells(notebook) == cells(jupytext.read(TUTORIALS / f"{name}.py")), (
        "Run: jupytext --to ipynb --update tutorials/*.py"
    )
    assert not any(cell.get("outputs") for cell in notebook.cells)


@pytest.mark.parametrize("name", NAMES)
def test_index_lists_it(name):
    index = (TUTORIALS / "README.md").read_text(encoding="utf-8")
    assert f"({name}.py)" in index and f"({name}.ipynb)" in index


def test_first_look_runs_in_a_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PPL_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # keeps the user's profile and kernels out
        monkeypatch.setenv(variable, str(tmp_path))
    source, executed = TUTORIALS / "1_first_look.ipynb", tmp_path / "executed.ipynb"
    execute = [sys.executable, "-c", "from nbclient.cli import main; main()"]
    subprocess.run([*execute, source, f"--output={executed}"], check=True)

    code = [cell for cell in nbformat.read(executed, as_version=4).cells if cell.cell_type == "code"]
    pictures = sum("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    assert pictures == sum("plt.show()" in cell.source for cell in code)
    assert code[-1].source.startswith("%%ppl")
    heading, _, probability = code[-1].outputs[-1].data["text/plain"].split()
    assert heading == "related" and float(probability) > 0.5
