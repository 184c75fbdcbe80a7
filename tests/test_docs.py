"""The manual is true: its examples run and give what they claim, and its links and paths lead somewhere.

Every comment in an example reads `expect: EXPRESSION`, and is checked. CONTRIBUTING.md explains how.
"""

import ast
import io
import re
import sys
import tokenize
from pathlib import Path
from types import ModuleType

import matplotlib
import numpy as np
import pytest

import ppl
import ppl.plugin
from tests.queries import short_fit

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
CODE_GUIDES = [ROOT / "CONTRIBUTING.md", ROOT / "docs/architecture.md"]
SOURCE_FOLDERS = ("benchmarks/", "docs/", "gpms/", "plugins/", "ppl/", "tests/", "tutorials/")

BLOCK = re.compile(r"^( *)(`{3,}|~{3,})([^\n]*)\n(.*?)^\1\2", re.DOTALL | re.MULTILINE)
SQL_QUOTE_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|(--[^\n]*|/\*)""")
ANY_COMMENT = re.compile(r"(?:^|\s)(?:#|--\s|/\*)")


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(text):
    return [(language, code) for _, _, language, code in BLOCK.findall(text)]


def prose(page):
    return BLOCK.sub("", read(page))


def sql_comments(code):
    """Yield each comment with the offset at which it ends."""
    for match in SQL_QUOTE_OR_COMMENT.finditer(code):
        if match[1]:
            assert code[: match.start()].rstrip().endswith(";"), f"{match[1]} must follow a semicolon"
            yield match[1], match.end()


def python_comments(code):
    """Yield each comment with the offset at which it ends."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            assert not re.search(r"--|/\*", node.value), f"An SQL comment is not checked in {node.value}"
    lines = code.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(code).readline):
        if token.type == tokenize.COMMENT:
            yield token.string, len("\n".join(lines[: token.end[0]]))


def steps(text):
    """Split a page's examples at their comments, into (language, code, what to expect after it or None)."""
    found = []
    for language, code in blocks(text):
        if language in ("python", "sql"):
            start = 0
            for comment, end in (python_comments if language == "python" else sql_comments)(code):
                claim = re.fullmatch(r"(?:#|--) expect: (.+)", comment)
                assert claim, f"A comment in an example must read `expect: EXPRESSION`, unlike {comment}"
                found.append((language, code[start:end], claim[1]))
                start = end
            if code[start:].strip():
                found.append((language, code[start:], None))
        elif language not in ("sh", "toml"):
            assert language in ("text", "ipython"), f"A block marked {language!r} would not be run"
            assert not ANY_COMMENT.search(code), f"A block that is not run may have no comments:\n{code}"
    return found


def run_examples(text, db, variables):
    for language, code, claim in steps(text):
        if language == "python":
            exec(code, variables)
        else:
            result = db.execute(code)
        if claim:
            names = variables if language == "python" else columns_of(result)
            expression = compile(claim, "<expect>", "eval")
            shown = {name: names[name] for name in expression.co_names if name in names}
            assert shown, f"{claim} says nothing about the example"
            holds = np.asarray(eval(expression, names))
            assert holds.dtype == bool and holds.size and holds.all(), f"Expected {claim}, but got {shown}"


def columns_of(result):
    """A result of one row gives single values, so that `0 < mi < 1` works."""
    return {name: column.iloc[0] if len(result) == 1 else column for name, column in result.items()}


@each_page([page for page in PAGES if {"python", "sql"} & dict(blocks(read(page))).keys()])
def test_examples(page, db, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    db.load("penguins", ppl.penguins())
    try:
        with short_fit():
            run_examples(read(page), db, vars(module))
    finally:
        for value in vars(module).values():
            if isinstance(value, ppl.Connection):
                value.close()


@each_page(PAGES)
def test_no_comment_goes_unchecked(page):
    for _, _, claim in steps(read(page)):
        assert claim is None or compile(claim, page.name, "eval").co_names, claim


@pytest.mark.parametrize(
    ("language", "code", "complaint"),
    [
        ("python", "x = 1  # near 0", "must read"),
        ("python", "x = 1  # expect: x < 0.1", "Expected x < 0.1"),
        ("python", "x = 1  # expect: x", "Expected x"),
        ("python", "x = 1  # expect: 0 < 1", "says nothing"),
        ("python", "x = 'SELECT 1 -- near 0'", "not checked"),
        ("sql", "SELECT 1 AS x; -- near 0", "must read"),
        ("sql", "SELECT 1 AS x; /* near 0 */", "must read"),
        ("sql", "SELECT 1 AS x -- expect: x == 1", "semicolon"),
        ("sql", "SELECT 1 AS x UNION SELECT 0; -- expect: x == 1", "Expected x == 1"),
        ("sql", "SELECT 1 AS x WHERE false; -- expect: x == 1", "Expected x == 1"),
        ("text", "x  # near 0", "no comments"),
        ("py", "x = 1", "would not be run"),
        ("", "x = 1", "would not be run"),
    ],
)
def test_a_false_or_unchecked_claim_is_caught(db, language, code, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run_examples(f"```{language}\n{code}\n```\n", db, {})


@each_page(PAGES)
def test_links(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page)):
        target, _, anchor = link.partition("#")
        linked = page.parent / target if target else page
        assert linked.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def defined_names(path):
    for node in ast.walk(ast.parse(read(path))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


# accuracy.md says where its tables lie in other projects' repositories.
@each_page([page for page in PAGES if page.name != "accuracy.md"])
def test_named_files_and_functions_exist(page):
    """Other pages may name a user's files, but the guides to the code name only the project's."""
    for path, name in re.findall(r"`([\w./-]+)(?:::(\w+))?`", prose(page)):
        is_path = "/" in path or path.endswith((".py", ".md", ".yml", ".toml"))
        is_built = path.startswith((".venv/", "site/"))
        if path.startswith(SOURCE_FOLDERS) or (page in CODE_GUIDES and is_path and not is_built):
            assert (ROOT / path).exists(), path
            assert not name or name in defined_names(ROOT / path), f"{path} does not define {name}"


def test_the_api_reference_names_everything_public():
    named = set(re.findall(r"ppl\.[\w.]*\w", read(ROOT / "docs/api.md")))
    public = {f"ppl.{name}" for name in ppl.__all__}
    public |= {f"ppl.plugin.{name}" for name in ppl.plugin.__all__ if name not in ppl.__all__}
    assert public | {"ppl.testing.check_gpm"} <= named
