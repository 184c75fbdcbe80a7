"""An exploration as one HTML page that needs no other file and no network."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imsave

from ppl.contract import Array
from ppl.errors import Error
from ppl.frontends.display.markup import render
from ppl.frontends.display.text import short_names
from ppl.frontends.explore.exploration import Exploration
from ppl.frontends.plots.heatmap import COLORS, group_labels
from ppl.frontends.plots.rows import draw_data
from ppl.frontends.plots.traces import draw_traces
from ppl.inference import DUPLICATE, LEVEL, MIN_OVERLAP, THRESHOLD, clusters, dependence_matrix, symmetric

_STRONGEST, _DISAGREEING, _APART = 18, 3, 20
_MAX_SEARCHED = 60_000
_HEATMAP_OF_A_WIDE_TABLE, _FROM_EACH_GROUP = 150, 10
_OVERVIEW_LABELS = 48  # as many as fit beside the whole heatmap
_LABEL_WIDTH = 48
# Text stays text, so the browser finds a font for any script. The salt makes the page repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "ppl", "font.size": 8.5, "axes.labelcolor": "#444"}


def check_destination(path: Path, source: Path) -> None:
    """Fail now, not after the fit."""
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


def write_report(found: Exploration, title: str, path: Path) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        page = _page(found, title)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as cause:
        raise _unwritable(path, cause) from None


def _unwritable(path: Path, cause: OSError) -> Error:
    return Error(f"Cannot write the report to '{path}': {cause.strerror}.")


def _page(found: Exploration, title: str) -> str:
    strongest, apart = found.highlights(_STRONGEST), found.pairs[found.pairs["rows"] == 0]
    searched = pd.concat([strongest, found.pairs.drop(strongest.index)])[:_MAX_SEARCHED]
    return render(
        "report.html",
        title=title,
        version=version("cmi-ppl"),
        found=found,
        limits={
            "threshold": THRESHOLD,
            "level": LEVEL,
            "duplicate": DUPLICATE,
            "few_rows": MIN_OVERLAP,
        },
        heatmap=_heatmap(found),
        strongest=_cards(found, strongest),
        nonlinear=_cards(found, found.nonlinear(_DISAGREEING)),
        fragile=_cards(found, found.fragile(_DISAGREEING)),
        missed=_cards(found, found.missed(_DISAGREEING)),
        apart=apart[:_APART].to_dict("records"),
        apart_count=len(apart),
        searched=_compact(searched, found.all_missed),
        columns=found.schema.assign(values=found.schema["name"].map(_counts(found))).to_dict("records"),
        traces=_picture(lambda ax: draw_traces(ax, found.fitted, None), 7, 2.8),
    )


def _counts(found: Exploration) -> Callable[[str], str]:
    cells = found.fitted.cells
    return lambda name: f"{np.count_nonzero(~np.isnan(cells[name])):,}" if name in cells else ""


def _cards(found: Exploration, pairs: pd.DataFrame) -> list[dict[str, Any]]:
    def plot(pair: dict[str, Any]) -> str | None:
        # Labels are easier to read along the vertical axis.
        names = sorted([pair["name0"], pair["name1"]], key=lambda name: name in found.fitted.spec.domains)
        return _picture(lambda ax: draw_data(ax, found.fitted, names), 3.7, 2.9) if pair["rows"] else None

    return [pair | {"plot": plot(pair)} for pair in pairs.to_dict("records")]


def _picture(draw: Callable[[Any], Any], width: float, height: float) -> str:
    figure = Figure((width, height), layout="constrained")
    ax = draw(figure.subplots())
    for points in ax.collections:
        points.set_rasterized(True)
    figure.savefig(
        image := io.BytesIO(), format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Type"])
    )
    return f"data:image/svg+xml;base64,{_base64(image.getvalue())}"


def _heatmap(found: Exploration) -> dict[str, Any] | None:
    """One pixel for each pair. The page scales it, and writes the names beside it."""
    names, matrix = _matrix(found)
    if not names:
        return None
    groups = clusters(matrix)
    order = np.concatenate(groups)
    ordered, short = matrix[np.ix_(order, order)], list(short_names(names, _LABEL_WIDTH).values())
    return {
        "names": [names[index] for index in order],
        "labels": [short[index] for index in order],
        "overview": group_labels(short, groups, matrix, len(names) / _OVERVIEW_LABELS)
        if len(names) > _OVERVIEW_LABELS
        else {},
        "image": _pixels(ordered),
        "scale": _pixels(np.linspace(0, 1, 64)[None]),
        "percents": _base64(np.rint(100 * ordered).astype(np.uint8).tobytes()),
    }


def _matrix(found: Exploration) -> tuple[list[str], Array]:
    if found.has_all_pairs:
        first, second, probability = (
            found.pairs[key].to_numpy() for key in ("first", "second", "probability")
        )
        return list(found.names), symmetric(len(found.names), first, second, probability)
    names = [name for group in found.groups for name in group[:_FROM_EACH_GROUP]][:_HEATMAP_OF_A_WIDE_TABLE]
    if not names:
        return names, np.empty((0, 0))
    return names, dependence_matrix(found.fitted.ensemble, found.fitted.generator.positions(names))


def _pixels(values: Array) -> str:
    imsave(image := io.BytesIO(), values, cmap=COLORS, vmin=0, vmax=1, format="png", origin="upper")
    return f"data:image/png;base64,{_base64(image.getvalue())}"


def _compact(pairs: pd.DataFrame, missed: pd.DataFrame) -> list[list[int]]:
    """Whole numbers keep the page small: hundredths, and -1 for what is undefined."""
    numbers = pairs[["probability", "mi", "low", "high", "r_squared", "rank_r_squared"]]
    hundredths = (100 * numbers).round().clip(upper=1e6).fillna(-1)
    rows = pairs[["first", "second", "rows"]].join(hundredths).assign(missed=pairs.index.isin(missed.index))
    return rows.to_numpy(np.int64).tolist()


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
