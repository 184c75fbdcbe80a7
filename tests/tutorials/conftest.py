import runpy
import sys
import warnings

import matplotlib.pyplot as plt
import pytest

import ppl
from tests.tutorials.folder import TUTORIALS


@pytest.fixture
def run_tutorial(monkeypatch):
    """Runs a script with small fits, and returns its variables."""
    shown, connections = [], []

    def show():
        plt.gcf().draw_without_rendering()
        shown.append(plt.gcf())
        plt.close()

    def run(name, *arguments):
        script = str(TUTORIALS / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ppl.Warning)  # the small fits are rightly called too short
            variables = runpy.run_path(script, run_name="__main__")
        connections.append(variables["db"])
        assert shown and not plt.get_fignums(), "every figure must be shown"
        return variables

    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.setenv("PPL_QUICK", "1")
    yield run
    for connection in connections:
        connection.close()
