"""A kernel is compiled once, says so, and is compiled again only if its folder changes."""

import os
import subprocess
import sys

import pytest

MODULE = """
__name__ = "gpms.example"
from gpms.compiled import kernel
from constant import FACTOR

@kernel
def scale(x):
    return FACTOR * x
"""
SCRIPT = "import sys, example; sys.modules['gpms.example'] = example; print(example.scale(2))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "example.py").write_text(MODULE)

    def run(factor, **variables):
        (tmp_path / "constant.py").write_text(f"FACTOR = {factor}")
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT],
            cwd=tmp_path,
            env=environment | variables,
            capture_output=True,
            check=True,
        )
        return int(done.stdout), done.stderr.count(b"Compiling")

    return run


def test_the_cache_is_used_until_a_neighboring_file_changes(run):
    assert [run(3), run(3), run(40)] == [(6, 1), (6, 0), (80, 1)]


def test_having_nowhere_to_write_is_no_error(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where folders are needed stops even the superuser
    assert run(3, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (6, 1)
