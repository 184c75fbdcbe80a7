"""Lay out the report's network of direct relations, which the page draws as SVG."""

import textwrap
from typing import Any

import numpy as np

from ppl.frontends.display.terminal import display_width
from ppl.frontends.display.text import short_names
from ppl.frontends.explore.direct import SURE, DirectCheck
from ppl.frontends.explore.heatmap import shade
from ppl.frontends.plots.network import layout

_LABEL_WIDTH, _LINE_WIDTH = 48, 18  # characters; squarer boxes pack more tightly
_FONT_SIZE = 13  # pixels
_CHARACTER_WIDTH, _LINE_HEIGHT, _PADDING = 0.62, 1.15, 0.8  # in units of the font size, as in `layout`
_MIN_STROKE, _MAX_STROKE = 1, 5  # pixels


def build_network(check: DirectCheck) -> dict[str, Any] | None:
    """Place a box for each column that has a direct relation, and a line for each relation, in pixels."""
    edges = check.edges
    if edges.empty:
        return None
    names, ends = np.unique(edges[["name0", "name1"]].to_numpy(object).ravel(), return_inverse=True)
    ends = ends.reshape(-1, 2)
    labels = {
        name: textwrap.wrap(short, _LINE_WIDTH) or [short]
        for name, short in short_names(names, _LABEL_WIDTH).items()
    }
    extents = np.array([(max(map(display_width, labels[name])), len(labels[name])) for name in names])
    boxes = extents * (_CHARACTER_WIDTH, _LINE_HEIGHT) + _PADDING
    joined = np.zeros((len(names), len(names)), bool)
    joined[ends[:, 0], ends[:, 1]] = True
    centers, size = (np.rint(_FONT_SIZE * part).astype(int).tolist() for part in layout(joined, boxes))
    sizes = np.rint(_FONT_SIZE * boxes).astype(int).tolist()
    return {
        "size": size,
        "font": _FONT_SIZE,
        "leading": _LINE_HEIGHT,
        "nodes": [
            {"name": name, "label": labels[name], "center": center, "size": box}
            for name, center, box in zip(names, centers, sizes, strict=True)
        ],
        "lines": [
            {
                "ends": pair_ends,
                "width": round(float(_MIN_STROKE + (_MAX_STROKE - _MIN_STROKE) * shade(pair.mi)), 1),
                "is_sure": pair.direct >= SURE,
            }
            for pair, pair_ends in zip(edges.itertuples(), ends.tolist(), strict=True)
        ],
    }
