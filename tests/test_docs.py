"""The examples in the docs run, page by page and in order, and their links lead somewhere."""

import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

import matplotlib
import pytest

import ppl
from ppl.frontends.api.examples import PENGUINS
from ppl.interpreter.catalog import generator
from tests.queries import short_fit

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(python|sql)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    return EXAMPLE.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, db, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(generator, "DEFAULT_MODELS", 4)
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    shutil.copy(PENGUINS, tmp_path)
    db.load("penguins", PENGUINS)
    with short_fit():
        for language, code in examples(page):
            if language == "sql":
                db.execute(code)
            else:
                exec(compile(code, page.name, "exec"), vars(module))
    for value in vars(module).values():
        if isinstance(value, ppl.Connection):
            value.close()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
