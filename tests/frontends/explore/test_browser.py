"""The report's script and layout, in a real browser that opens the page from a file."""

import io
import os
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from ppl.errors import Concern
from ppl.frontends.explore import report
from ppl.frontends.explore.exploration import Exploration
from tests.frontends.table import HOSTILE, PRICE

playwright = pytest.importorskip("playwright.sync_api")

BROWSERS = ("chromium", "chromium-browser", "google-chrome")  # .ci/run looks for the same names
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip(f"There is no browser on PATH. Install one of: {', '.join(BROWSERS)}.")
    # Chromium refuses to start its sandbox as root.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=OFFLINE, chromium_sandbox=not is_root)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport={"width": 1100, "height": 1200}, offline=True)


@pytest.fixture
def visit(tab):
    """Opens a file. The test fails if the page logs, throws, opens a dialog or loads anything else."""
    problems = []
    listeners = {
        "console": lambda message: problems.append(message.text),
        "pageerror": lambda error: problems.append(error.message),
        "dialog": lambda dialog: (problems.append(dialog.message), dialog.dismiss()),
        "request": lambda request: request.is_navigation_request() or problems.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def visit(path):
        tab.goto(path.as_uri())
        return tab

    yield visit
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert problems == []


def write(exploration, folder):
    """Write the report with few plots, which take most of the time and have no script."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "_MAX_STRONGEST", 2)
        report.write_report(exploration, HOSTILE, folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="module")
def found(fitted):
    return Exploration.from_population(fitted, "p", [Concern(HOSTILE)])


@pytest.fixture(scope="module")
def small(found, tmp_path_factory):
    return write(found, tmp_path_factory.mktemp("small"))


def cell(page, first, second):
    """Where the pair lies in the heatmap, going by the labels that a reader sees."""
    box = page.locator("#cells").bounding_box()
    row, column = (
        page.locator(axis).get_by_text(name, exact=True).bounding_box()
        for axis, name in ((".down", first), (".across", second))
    )
    return {"x": column["x"] + column["width"] / 2 - box["x"], "y": row["y"] + row["height"] / 2 - box["y"]}


def pair_of(found, first, second):
    [pair] = [pair for pair in found.pairs.itertuples() if {pair.name0, pair.name1} == {first, second}]
    return pair


def results(page):
    return [row.split("\t") for row in page.locator("#results tr").all_inner_texts()]


def test_the_switch_colors_the_cells_by_strength_or_by_probability(visit, small, found):
    page = visit(small)
    pairs = [pair_of(found, *names) for names in [("x", HOSTILE), ("day", "kind"), ("x", "day")]]
    places = [cell(page, pair.name0, pair.name1) for pair in pairs]
    strengths, probabilities = [1 - np.exp(-2 * p.mi) for p in pairs], [p.probability for p in pairs]
    assert probabilities[1] - strengths[1] > 0.2

    def check(shades, ticks):
        pixels = imread(io.BytesIO(page.locator("#cells").screenshot()))
        seen = [pixels[int(place["y"]), int(place["x"]), :3] for place in places]
        # One step of the color map is at most 3 of a channel's 255.
        np.testing.assert_allclose(seen, matplotlib.colormaps["Blues"](shades)[:, :3], atol=4 / 255)
        assert page.locator(".scale:visible small").all_inner_texts() == ticks

    check(strengths, strength_ticks := ["0", "0.1", "0.25", "0.5", "1"])
    page.get_by_role("radio", name="probability").check()
    check(probabilities, ["0", "0.5", "1"])
    page.get_by_role("radio", name="strength").check()
    check(strengths, strength_ticks)


def test_pointing_reads_a_cell_and_clicking_looks_it_up(visit, small, found):
    page = visit(small)
    for first, second in [("x", HOSTILE), ("day", PRICE), ("early", "late")]:
        pair, place = pair_of(found, first, second), cell(page, first, second)
        page.locator("#cells").hover(position=place)
        numbers = f"MI {pair.mi:.2f}, probability {pair.probability:.2f}"
        assert page.inner_text("#readout") == f"{numbers}: {first} with {second}"
        page.locator("#cells").click(position=place)
        [row] = results(page)
        assert row[:4] == [pair.name0, pair.name1, f"{pair.probability:.2f}", f"{pair.mi:.2f}"]
        assert page.url.endswith("#pairs")
    assert "0 (never together)" in row
    page.locator("#cells").click(position=cell(page, "day", "day"))
    assert page.inner_text("#matches") == "6 pairs"


def test_the_search_filters_and_shows_more(visit, small):
    page = visit(small)
    assert page.inner_text("#matches") == "21 pairs" and len(results(page)) == 15
    page.click("#more")
    assert len({tuple(row[:2]) for row in results(page)}) == 21 and page.is_hidden("#more")
    # The letter x is also in the name that holds markup, and the quotes leave that one out.
    for query, count in [("x", 11), ('"x"', 6), ("DAY kin", 1), ("\\nota", 6), ("(.*", 0), ("", 15)]:
        page.fill("#search", query)
        assert len(results(page)) == count, query


def test_markup_in_names_stays_text(visit, small):
    page = visit(small)
    page.locator("#cells").click(position=cell(page, HOSTILE, HOSTILE))
    assert [HOSTILE in row[:2] for row in results(page)] == [True] * 6
    assert page.inner_text("h1") == page.inner_text("#readout") == HOSTILE
    assert HOSTILE in page.locator(".notes li").all_inner_texts()
    assert page.locator("[onerror]").count() == 0 and page.locator("script").count() == 2
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")


def test_a_wide_heatmap_zooms_in_to_name_every_column(visit, small, found, tmp_path, monkeypatch):
    monkeypatch.setattr("ppl.frontends.explore.heatmap._MAX_OVERVIEW_LABELS", 6)
    page = visit(write(found, tmp_path))
    assert page.locator(".down span:visible").count() == 0 < page.locator(".hubs span:visible").count()
    page.check("#zoom")
    assert page.locator(".down span:visible").count() == 7 and page.is_hidden(".hubs")
    page.locator("#cells").hover(position=cell(page, "kind", "day"))
    assert page.inner_text("#readout").endswith(": kind with day")


def test_the_network_picks_out_a_column_and_looks_it_up(visit, known, tmp_path, monkeypatch):
    monkeypatch.setattr("ppl.frontends.explore.network._FONT_SIZE", 80)  # too large for the page
    page = visit(write(known.with_direct_check(), tmp_path))
    assert "add --check-all" in page.inner_text("main")
    assert page.locator("#explained li").all_inner_texts() == [f"mud and {HOSTILE}: explained by rain"]
    assert page.locator("#network line").count() == 2 and page.locator("[onerror]").count() == 0
    assert page.locator("#network svg").bounding_box()["width"] < 1100
    page.check("#enlarge")
    assert page.locator("#network svg").bounding_box()["width"] > 1100

    def faded():
        return page.locator("g.faded title").all_text_contents(), page.locator("line.faded").count()

    page.locator("#network g", has_text="mud").hover()
    assert faded() == ([HOSTILE], 1)
    assert page.inner_text("#neighbors") == "mud is directly related to: rain"
    page.hover("h1")
    assert faded() == ([], 0)
    page.locator("#network g", has_text="onerror").click()
    assert {({*row[:2]} - {HOSTILE}).pop(): row[-1] for row in results(page)} == {
        "rain": "direct",
        "mud": "explained by rain",
        "crop": "not checked",
        "coin": "not checked",
    }
