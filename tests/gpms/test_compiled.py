"""A kernel is compiled once, says so, and is compiled again only if its folder changes."""

import importlib
import inspect
import os
import pkgutil
import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted

import gpms
from gpms.compiled import for_one_call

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


def test_compiled_functions_use_no_code_from_another_folder():
    """The cache watches only a kernel's own folder and gpms/numerics, so other code could go stale."""
    uses = []
    for found in pkgutil.walk_packages(gpms.__path__, "gpms."):
        for function in filter(is_jitted, vars(importlib.import_module(found.name)).values()):
            scope = function.py_func.__globals__
            for used in map(scope.get, function.py_func.__code__.co_names):
                origin = used.__name__ if inspect.ismodule(used) else getattr(used, "__module__", "")
                if origin.startswith("gpms.") and not origin.startswith("gpms.numerics."):
                    uses.append((scope["__name__"], origin))
    assert uses
    assert not [pair for pair in uses if len({module.rpartition(".")[0] for module in pair}) > 1]


def test_a_generator_for_one_call_follows_its_source_and_never_repeats_it():
    def two_calls(seed):
        source = np.random.default_rng(seed)
        return np.array([for_one_call(source).random(3), for_one_call(source).random(3), source.random(3)])

    assert np.array_equal(two_calls(0), two_calls(0))
    assert np.unique([two_calls(0), two_calls(1)]).size == 18
