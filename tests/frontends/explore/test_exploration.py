import base64
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.errors import Concern
from ppl.frontends.explore.exploration import Exploration
from ppl.frontends.explore.report import write_report
from ppl.frontends.explore.summary import format_summary
from tests.frontends.table import HOSTILE, PRICE, fit

COPIES = [
    f"a very long name that says a great deal and differs only at its end, {unit}" for unit in "abcdefg"
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.data = [], "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags and self.tags[-1][1].get("id") == "data":
            self.data = self.data or json.loads(data)
        elif self.lasttag not in ("script", "style"):
            self.text += data


def named(pairs):
    return [{pair.name0, pair.name1} for pair in pairs.itertuples()]


@pytest.fixture(scope="module")
def found(fitted):
    return Exploration.from_population(fitted, "p", [Concern("<b>a warning</b>")])


@pytest.fixture(scope="module")
def crowded():
    """Seven copies of one column make 21 pairs, each stronger than the only other relation."""
    rng, n = np.random.default_rng(1), 120
    shared, rain = rng.normal(size=(2, n))
    frame = pd.DataFrame({name: shared + rng.normal(0, 0.05, n) for name in COPIES})
    with ppl.connect() as db:
        fit(db, frame.assign(rain=rain, crop=rain + rng.normal(0, 0.6, n)))
        yield db


def test_groups_and_the_relation_that_correlation_misses(found):
    # Six models cannot settle where a column of noise belongs.
    groups = {frozenset(group) - {"early", "late"} for group in found.groups} - {frozenset()}
    assert groups == {frozenset([PRICE, "day", "kind"]), frozenset(["x", HOSTILE])}
    assert {"x", HOSTILE} in named(found.nonlinear(3))
    assert found.duplicates == []


def test_it_says_which_kind_of_model_answered(found, tmp_path):
    [parabola] = found.pairs[found.pairs["name0"].eq("x") & found.pairs["name1"].eq(HOSTILE)]["member"]
    assert parabola == "p_log_linear"
    counts = found.likely["member"].value_counts()
    sentence = f"log_linear {counts['p_log_linear']}"
    assert sentence in " ".join(format_summary(found, "t").split())
    write_report(found, "t", tmp_path / "report.html")
    assert "by log_linear" in Page(tmp_path / "report.html").text
    warned = replace(
        found,
        warnings=[
            Concern(" was still improving.", generator="p_factors"),
            Concern(" differ on 'p_best'.", generator="p_best", opening="The chains of "),
        ],
    )
    assert warned.notes[-2:] == [
        "The sparse_factors fit was still improving.",
        "The chains of the fit differ on 'p_best'.",
    ]


def test_near_duplicates_do_not_crowd_out_the_rest(crowded):
    found = Exploration.from_population(crowded, "p", [])
    assert list(map(set, found.duplicates)) == [set(COPIES)]
    assert len(shown := named(found.highlights(20))) == 2 and {"rain", "crop"} in shown


@pytest.mark.parametrize("width", [80, 120, 250])
def test_the_text_fits_the_terminal_and_tells_long_names_apart(crowded, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    found = Exploration.from_population(crowded, "p", [])
    text, best = format_summary(found, "t\x1b[2J"), found.highlights(20).iloc[0]
    assert max(map(len, text.splitlines())) <= width and "\x1b" not in text
    table = text[: text.index("probability:")]
    assert best["name0"][-10:] in table and best["name1"][-10:] in table and f"{best['mi']:.2f}" in table


def test_a_correlation_that_the_ranks_do_not_share_is_fragile(db):
    rng = np.random.default_rng(2)
    a, b, c, noise = rng.normal(size=(4, 100))
    a[0] = b[0] = 100
    few = np.where(np.arange(100) < 3, c, np.nan)
    db.load("t", pd.DataFrame({"a": a, "b": b, "c": c, "d": c + noise / 4, "few": few}))
    clauses = "; ".join(f"{name} ~ normal(0, 1)" for name in ("a", "b", "c", "d", "few"))
    db.execute(
        f"CREATE POPULATION p FOR t (SET STATTYPES OF (*) TO numerical); CREATE GENERATOR g FOR p ({clauses})"
    )
    found = Exploration.from_population(db, "p", [])
    assert named(found.fragile(5)) == [{"a", "b"}]
    assert "No two columns" in format_summary(found, "t")


def test_the_report_stands_alone_and_keeps_text_as_text(found, tmp_path):
    write_report(found, HOSTILE, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    links = [
        value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert sum(tag == "script" for tag, _ in page.tags) == 2
    assert not any("onerror" in attributes for _, attributes in page.tags)
    for text in (HOSTILE, PRICE, "<b>a warning</b>", "early with late: overlap of 0 rows"):
        assert text in page.text
    drawings = "".join(base64.b64decode(link.split(",")[1]).decode() for link in links if "svg+xml" in link)
    assert "$up_$" in drawings and "<img " not in drawings

    names, on_map = page.data["names"], page.data["mapNames"]
    percents = np.frombuffer(base64.b64decode(page.data["percents"]), np.uint8).reshape(7, 7)
    listed = {(names[first], names[second]): rest for first, second, *rest in page.data["pairs"]}
    assert len(listed) == 21
    for pair in found.pairs.itertuples():
        rows, probability, mi, *_ = listed[pair.name0, pair.name1]
        assert (rows, probability, mi) == (pair.rows, round(100 * pair.probability), round(100 * pair.mi))
        assert percents[on_map.index(pair.name0), on_map.index(pair.name1)] == probability


def test_a_wide_table_keeps_its_promising_pairs(crowded, monkeypatch, tmp_path):
    monkeypatch.setattr("ppl.analysis.pairs._MAX_PAIRS", 30)
    found = Exploration.from_population(crowded, "p", [])
    assert not found.has_all_pairs and list(map(set, found.groups)) == [set(COPIES), {"rain", "crop"}]
    write_report(found, "wide", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "most promising pairs" in page.text and len(page.data["mapNames"]) == 9
