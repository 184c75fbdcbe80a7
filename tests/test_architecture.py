"""Imports run one way, the public surface is what the docs say, and no text is run as Python."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import ppl

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "frontends": {"interpreter", "language", "inference", "data"},
    "interpreter": {"language", "inference", "data"},
    "testing": {"data"},
    "language": set(),
    "inference": set(),
    "data": set(),
}
ENTRANCES = {"__init__.py", "__main__.py"}


@cache
def sources(pattern):
    paths = [
        path
        for path in sorted(ROOT.glob(pattern))
        if not {"tests", "build"} & set(path.relative_to(ROOT).parts)
    ]
    assert paths
    return [(path.relative_to(ROOT), ast.parse(path.read_text(encoding="utf-8"))) for path in paths]


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_core_imports_downwards_and_no_model():
    for path, tree in sources("ppl/**/*.py"):
        layer = path.parts[1]
        allowed = {"frontends"} if layer in ENTRANCES else {layer, *MAY_IMPORT.get(layer, ())}
        for module in imports(tree):
            assert module[0] != "gpms", path
            assert module[0] != "ppl" or len(module) < 2 or module[1] not in MAY_IMPORT.keys() - allowed, path


@pytest.mark.parametrize("pattern", ["gpms/**/*.py", "plugins/**/*.py"])
def test_models_use_only_the_public_interface(pattern):
    for path, tree in sources(pattern):
        assert all(module[:2] == ["ppl", "plugin"] for module in imports(tree) if module[0] == "ppl"), path


def test_nothing_is_evaluated_or_unpickled():
    for path, tree in sources("ppl/**/*.py") + sources("gpms/**/*.py"):
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert not names & {"eval", "exec", "pickle"}, path


def test_public_names():
    assert ppl.__all__ == ["Connection", "Error", "Model", "Posterior", "Warning", "connect", "penguins"]


def test_importing_loads_no_heavy_library():
    script = "import sys, ppl, gpms; print(*{'numba', 'scipy', 'matplotlib', 'IPython'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
