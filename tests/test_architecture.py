"""The rules of the code base: which way imports run, what is documented, and how things are named."""

import ast
import doctest
import graphlib
import importlib
import re
import subprocess
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import ppl

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "frontends": {"interpreter", "language", "analysis", "inference", "data"},
    "interpreter": {"language", "analysis", "inference", "data"},
    "analysis": {"inference"},
    "testing": {"data"},
    "language": set(),
    "inference": set(),
    "data": set(),
}
ENTRANCES = {"__init__.py", "__main__.py"}
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
DEFINITIONS = (ast.ClassDef, *FUNCTIONS)
# `.render_crosscat` is a command of BayesDB, which gets a hint.
MODELS = re.compile(
    r"(?i)(?<!render_)crosscat|dpmm|sparse_?factors|(?:smooth|linear)_?regression|log_?linear"
)
PUBLISHED = ["README.md", "CONTRIBUTING.md", "docs/**/*", "benchmarks/**/*", "tutorials/**/*"]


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
    for path, tree in product():
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert not names & {"eval", "exec", "pickle"}, path


def test_public_names():
    assert ppl.__all__ == ["Connection", "Error", "Model", "Posterior", "Warning", "connect", "penguins"]


def test_importing_loads_no_heavy_library():
    script = "import sys, ppl, gpms; print(*{'numba', 'scipy', 'matplotlib', 'IPython'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def product():
    return sources("ppl/**/*.py") + sources("gpms/**/*.py")


def module_name(path):
    return ".".join(path.with_suffix("").parts).removesuffix(".__init__")


def in_scope(node):
    """The nodes of a module or class, also those under `if` or `try`, but not those inside a definition."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, DEFINITIONS):
            yield from in_scope(child)


def exports(path, tree):
    for node in tree.body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            yield from (f"{module_name(path)}.{name}" for name in ast.literal_eval(node.value))


def imports_past_a_layers_init(files):
    """A module inside another layer is private, unless that layer's `__all__` offers it as a whole."""
    private = {module_name(path) for path, _ in files} - {name for file in files for name in exports(*file)}
    for path, tree in files:
        layer = path.parts[1]
        if path.parts[0] == "ppl" and layer in MAY_IMPORT:
            for module in imports(tree):
                crosses = module[0] == "ppl" and len(module) > 2 and module[1] in MAY_IMPORT.keys() - {layer}
                if crosses and (len(module) > 3 or ".".join(module) in private):
                    yield f"{path.as_posix()}: {'.'.join(module)}"


def imported_modules(files):
    """Each module with those of the product that it imports, also inside functions or only for types."""
    known = {module_name(path) for path, _ in files}
    for path, tree in files:
        nearest = (
            {".".join(parts[:end]) for end in range(len(parts) + 1)} & known for parts in imports(tree)
        )
        yield module_name(path), {max(found, key=len) for found in nearest if found}


def a_cycle(edges):
    graph = defaultdict(set)
    for importer, imported in edges:
        graph[importer] |= {imported} - {importer}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield " and ".join(sorted(set(error.args[1])))


def cycles_among_files(files):
    return a_cycle((module, other) for module, others in imported_modules(files) for other in others)


def cycles_among_packages(files):
    """Within each folder, its files and its folders, each taken as a whole, import in one direction."""

    def siblings(one, other):
        one, other = one.split("."), other.split(".")
        apart = [depth + 1 for depth, (a, b) in enumerate(zip(one, other, strict=False)) if a != b]
        return [(".".join(one[: apart[0]]), ".".join(other[: apart[0]]))] if apart else []

    return a_cycle(
        edge for module, others in imported_modules(files) for one in others for edge in siblings(module, one)
    )


def models_named_by_the_core(files):
    """Only a docstring's example may name one."""
    for path, tree in files:
        for node in ast.walk(tree):
            is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if (
                path.parts[0] == "ppl"
                and isinstance(node, ast.stmt)
                and not is_docstring
                and not hasattr(node, "body")
            ):
                yield from (f"{path.as_posix()}: {name}" for name in MODELS.findall(ast.unparse(node)))


def undocumented_modules(files):
    return (path.as_posix() for path, tree in files if not ast.get_docstring(tree))


def undocumented_definitions(files):
    classes = defaultdict(list)
    for _, tree in files:
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                classes[node.name].append(node)

    def ancestors(owner):
        for base in getattr(owner, "bases", ()):
            for parent in classes.get(ast.unparse(base).partition("[")[0].rpartition(".")[2], ()):
                if parent is not owner:
                    yield from (parent, *ancestors(parent))

    def visit(owner, prefix):
        # A name counts once, so that a property's setter and a function's overloads need no docstring.
        documented = {
            node.name
            for scope in (owner, *ancestors(owner))
            for node in in_scope(scope)
            if isinstance(node, DEFINITIONS) and ast.get_docstring(node)
        }
        for node in in_scope(owner):
            if (
                isinstance(node, DEFINITIONS)
                and not node.name.startswith("_")
                and node.name not in documented
            ):
                yield prefix + node.name
            if isinstance(node, ast.ClassDef):
                yield from visit(node, f"{prefix}{node.name}.")

    for path, tree in files:
        yield from visit(tree, f"{path.as_posix()}: ")


def shared_class_names(files):
    places = defaultdict(list)
    for path, tree in files:
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(path.as_posix())
    return (f"{name}: {', '.join(paths)}" for name, paths in places.items() if len(paths) > 1)


def limits_not_named_max_or_min(files):
    for path, tree in files:
        for node in in_scope(tree):
            is_assigned = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
            name = node.id if is_assigned else node.name if isinstance(node, DEFINITIONS) else ""
            if re.search(r"(?<![A-Z])(MOST|FEWEST|LEAST)(_|$)", name):
                yield f"{path.as_posix()}: {name}"


def mentions_of_the_shared_folder(root):
    paths = sorted(path for pattern in PUBLISHED for path in root.glob(pattern))
    return [
        path.relative_to(root).as_posix()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts and b"../shared" in path.read_bytes()
    ]


# Each rule, with files that keep it in several ways and break it in others, and what it must report.
EXAMPLES = {
    imports_past_a_layers_init: (
        {
            "ppl/data/codec.py": "from ppl.data.store import packing\nfrom ppl.errors import Error",
            "ppl/data/__init__.py": "__all__ = ['Codec', 'dates']",
            "ppl/data/dates.py": "",
            "ppl/frontends/good.py": "from ppl.data import Codec, dates\nimport ppl.data",
            "ppl/frontends/a.py": "def f():\n from ppl.data.codec import Codec",
            "ppl/frontends/b.py": "from ppl.data import codec",
            "ppl/testing/c.py": "import ppl.data.codec",
        },
        [
            "ppl/frontends/a.py: ppl.data.codec.Codec",
            "ppl/frontends/b.py: ppl.data.codec",
            "ppl/testing/c.py: ppl.data.codec",
        ],
    ),
    cycles_among_files: (
        {
            "ppl/a.py": "from ppl import b",
            "ppl/b.py": "def f():\n from ppl.a import x",
            "ppl/c.py": "import ppl.a",
        },
        ["ppl.a and ppl.b"],
    ),
    cycles_among_packages: (
        {
            "ppl/a/one.py": "from ppl.b.one import x\nfrom ppl.a.two import y",
            "ppl/a/two.py": "",
            "ppl/b/one.py": "",
            "ppl/b/two.py": "from ppl.a import two",
        },
        ["ppl.a and ppl.b"],
    ),
    models_named_by_the_core: (
        {"ppl/a.py": "def f():\n 'Fits dpmm.'\n return 'p_crosscat'", "gpms/b.py": "name = 'dpmm'"},
        ["ppl/a.py: crosscat"],
    ),
    undocumented_modules: (
        {"ppl/good.py": "'Doc.'", "ppl/a.py": "# A comment.", "gpms/b/__init__.py": ""},
        ["ppl/a.py", "gpms/b/__init__.py"],
    ),
    undocumented_definitions: (
        {
            "ppl/good.py": "class Base:\n 'Doc.'\n def run(self):\n  'Doc.'\n  def nested(): ...\n"
            "class Middle(Base): 'Doc.'\ndef _private(): ...",
            "gpms/a.py": "class Child(Middle):\n def run(self): ...\n def stop(self): ...\n"
            "class _Unrelated:\n def run(self): ...\nif True:\n def function(): ...",
        },
        ["gpms/a.py: Child", "gpms/a.py: Child.stop", "gpms/a.py: _Unrelated.run", "gpms/a.py: function"],
    ),
    shared_class_names: (
        {"ppl/a.py": "class Table: ...\nclass Chain: ...", "gpms/b.py": "class Table: ..."},
        ["Table: ppl/a.py, gpms/b.py"],
    ),
    limits_not_named_max_or_min: (
        {"ppl/a.py": "_MOST_ROWS = MAX_ROWS = ALMOST_ONE = 1\nFEWEST_ROWS, b = 1, 2\n_AT_LEAST_N: int = 3"},
        ["ppl/a.py: _MOST_ROWS", "ppl/a.py: FEWEST_ROWS", "ppl/a.py: _AT_LEAST_N"],
    ),
}


@pytest.mark.parametrize("rule", EXAMPLES, ids=lambda rule: rule.__name__)
def test_the_source_has_no(rule):
    violations = list(rule(product()))
    assert not violations, "\n".join(violations)


@pytest.mark.parametrize("rule", EXAMPLES, ids=lambda rule: rule.__name__)
def test_each_rule_reports_its_violations_and_nothing_else(rule):
    files, expected = EXAMPLES[rule]
    assert list(rule([(Path(name), ast.parse(text)) for name, text in files.items()])) == expected


def test_nothing_published_points_outside_the_project():
    assert mentions_of_the_shared_folder(ROOT) == []


@pytest.mark.parametrize(
    "name", ["README.md", "CONTRIBUTING.md", "docs/guide/a.md", "benchmarks/a.py", "tutorials/a.ipynb"]
)
def test_a_path_outside_the_project_is_reported(name, tmp_path):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("The chains have shared data.")
    assert mentions_of_the_shared_folder(tmp_path) == []
    (tmp_path / name).write_text("The data are in ../shared/data.")
    assert mentions_of_the_shared_folder(tmp_path) == [name]


def test_doctest_finds_every_example():
    """It silently skips the methods of a class that sets `__module__`, unless `__test__` lists the class."""
    written, found = set(), set()
    for path, tree in sources("ppl/**/*.py"):
        nodes = (node for node in ast.walk(tree) if isinstance(node, (ast.Module, *DEFINITIONS)))
        if examples := {text for node in nodes if ">>>" in (text := ast.get_docstring(node) or "")}:
            written |= {text.partition("\n")[0] for text in examples}
            module = importlib.import_module(module_name(path))
            found |= {test.docstring.partition("\n")[0] for test in doctest.DocTestFinder().find(module)}
    assert written and written <= found
