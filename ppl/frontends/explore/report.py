"""Write an exploration as one HTML page that needs no other file and no network."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from ppl.analysis import DUPLICATE, LEVEL, MIN_OVERLAP, THRESHOLD
from ppl.errors import Error
from ppl.frontends.display.markup import render
from ppl.frontends.explore.direct import DOUBTFUL, SURE
from ppl.frontends.explore.exploration import Exploration
from ppl.frontends.explore.heatmap import build_heatmap
from ppl.frontends.explore.images import svg_uri
from ppl.frontends.explore.network import build_network
from ppl.frontends.plots.rows import draw_data
from ppl.frontends.plots.traces import draw_traces

# These limits keep the page short and its file small.
_MAX_STRONGEST = 18  # plots of the strongest pairs
_MAX_DISAGREEMENTS = 3  # plots for each way in which correlation and the posterior disagree
_MAX_WITHOUT_OVERLAP = 20  # listed pairs that have no row in common
_MAX_SEARCHED = 60_000  # pairs that the search box covers
# Text stays text, so the browser finds a font for any script. The salt makes the page repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "ppl", "font.size": 8.5, "axes.labelcolor": "#444"}


def check_destination(path: Path, source: Path) -> None:
    """Raise `Error` before the fit if `path` is unwritable, is the table, or is another kind of file."""
    try:
        existed = path.exists()
        if existed and source.exists() and path.samefile(source):
            raise Error(f"The report would overwrite the table '{source}'. Give it another name.")
        if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
            raise Error(
                f"The report would overwrite '{path}', which is not an .html file. Give it another name."
            )
        path.open("a").close()
        if not existed:
            os.remove(path.resolve())
    except OSError as cause:
        raise _unwritable(path, cause) from None


def write_report(exploration: Exploration, title: str, path: Path) -> None:
    """Write the report to `path`, with its plots, data, style and script embedded."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        page = _page(exploration, title)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as cause:
        raise _unwritable(path, cause) from None


def _unwritable(path: Path, cause: OSError) -> Error:
    return Error(f"Cannot write the report to '{path}': {cause.strerror}.")


def _page(exploration: Exploration, title: str) -> str:
    strongest, apart = (
        exploration.highlights(_MAX_STRONGEST),
        exploration.pairs[exploration.pairs["rows"] == 0],
    )
    searched = pd.concat([strongest, exploration.pairs.drop(strongest.index)])[:_MAX_SEARCHED]
    check = exploration.direct
    verdicts, wordings = pd.factorize(
        searched.index.map(lambda pair: check.verdicts.get(pair, "")).where(~searched["doubtful"], DOUBTFUL)
    )
    return render(
        "report.html",
        title=title,
        version=version("cmi-ppl"),
        exploration=exploration,
        limits={
            "threshold": THRESHOLD,
            "level": LEVEL,
            "duplicate": DUPLICATE,
            "few_rows": MIN_OVERLAP,
            "sure": SURE,
        },
        heatmap=build_heatmap(exploration),
        network=build_network(check),
        strongest=_cards(exploration, strongest),
        nonlinear=_cards(exploration, exploration.nonlinear(_MAX_DISAGREEMENTS)),
        fragile=_cards(exploration, exploration.fragile(_MAX_DISAGREEMENTS)),
        apart=apart[:_MAX_WITHOUT_OVERLAP].to_dict("records"),
        apart_count=len(apart),
        searched=_compact(searched.assign(verdict=verdicts)),
        wordings=wordings.tolist(),
        descriptions=exploration.descriptions,
        columns=exploration.schema.assign(
            values=exploration.schema["name"].map(_value_counter(exploration))
        ).to_dict("records"),
        traces={
            exploration.kinds[member.name]: svg_uri(
                partial(draw_traces, generator=member, parameter=None), 7, 2.8
            )
            for member in exploration.fitted.generator.members
            if member.learns
        },
    )


def _value_counter(exploration: Exploration) -> Callable[[str], str]:
    cells = exploration.fitted.cells
    return lambda name: f"{np.count_nonzero(~np.isnan(cells[name])):,}" if name in cells else ""


def _cards(exploration: Exploration, pairs: pd.DataFrame) -> list[dict[str, Any]]:
    def plot(pair: dict[str, Any]) -> str | None:
        # Labels are easier to read along the vertical axis.
        names = sorted(
            [pair["name0"], pair["name1"]], key=lambda name: name in exploration.fitted.spec.domains
        )
        return (
            svg_uri(lambda ax: draw_data(ax, exploration.fitted, names), 3.7, 2.9) if pair["rows"] else None
        )

    return [
        pair
        | {
            "plot": plot(pair),
            "model": exploration.kinds.get(pair["member"]),
            "verdict": DOUBTFUL if pair["doubtful"] else exploration.direct.verdicts.get(index),
        }
        for index, pair in pairs.to_dict("index").items()
    ]


def _compact(pairs: pd.DataFrame) -> list[list[int]]:
    """Encode the pairs as whole numbers, to keep the page small: hundredths, and -1 if undefined."""
    numbers = pairs[["probability", "mi", "low", "high", "r_squared", "rank_r_squared"]]
    hundredths = (100 * numbers).round().clip(upper=1e6).fillna(-1)
    rows = pairs[["first", "second", "rows"]].join(hundredths)
    return rows.join(pairs["verdict"]).to_numpy(np.int64).tolist()
